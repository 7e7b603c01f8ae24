-- The detections in some tiles: see tiles_along.
SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err
FROM unmasked_detections
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND (night::BIGINT << 32) + (floor((dec + 90) * $tiles_deg)::BIGINT << 16) + floor(ra * $tiles_deg)::BIGINT
        IN (SELECT tile FROM new_tiles)
    AND exposure_id IN (SELECT exposure_id FROM new_exposures)
