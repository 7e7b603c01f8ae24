-- Derived exposures, pointed at the middle of their detections.
UPDATE exposures
SET ra = centres.ra, dec = centres.dec, healpix = centres.healpix
FROM centres
WHERE exposures.exposure_id = centres.exposure_id;
