-- The ranges let the scan skip row groups; the exposures trim it to where the orbits may pass.
SELECT * EXCLUDE (n_detections)
FROM tracklets
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND log_false_density <= $max_log_false_density
    AND first_exposure_id IN (SELECT exposure_id FROM new_exposures)
