-- These statements read the store for `pysso precover`, which changes nothing in it.

-- name: precover/detections
-- Returns the observed detections of `new_exposures` whose `healpix >> $shift` is in `new_pixels`, from $first_night to
-- $last_night and from $first_healpix to $last_healpix.
SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err
FROM observed_detections
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND exposure_id IN (SELECT exposure_id FROM new_exposures)
    AND healpix >> $shift IN (SELECT pixel FROM new_pixels);

-- name: precover/calibrations
-- Returns a row of `exposure_calibrations` for each of `new_exposures`, with whether the stated camera was refuted. It
-- is all nulls unless the store $is_calibrated.
SELECT c.*, b.camera_source
FROM new_exposures
JOIN exposures AS e USING (exposure_id)
LEFT JOIN (FROM exposure_calibrations WHERE $is_calibrated) AS c USING (exposure_id)
LEFT JOIN (FROM calibrations WHERE $is_calibrated) AS b USING (obs_code, band)
ORDER BY e.exposure_id;

-- name: precover/samples
-- Returns the efficiency samples of `new_exposures`.
SELECT exposure_id, mag, efficiency FROM efficiency_samples SEMI JOIN new_exposures USING (exposure_id) ORDER BY ALL;
