-- Every detection, observed or injected, with nothing to tell which.
CREATE OR REPLACE VIEW detections AS
SELECT
    detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err, flags, chip, cell, x, y, healpix, night,
    trail_length_arcsec, trail_angle_deg
FROM observed_detections
UNION ALL
SELECT
    detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err, flags, chip, cell, x, y, healpix, night,
    trail_length_arcsec, trail_angle_deg
FROM synthetic_detections;
