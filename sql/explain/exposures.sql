SELECT exposure_id, source_id, mjd_utc, night, obs_code, band, limit_mag, ra, dec, path AS file, file_row
FROM exposures
LEFT JOIN source_files USING (file_id)
WHERE exposure_id IN (SELECT exposure_id FROM detections WHERE detection_id IN (SELECT unnest($detections::BIGINT[])))
ORDER BY mjd_utc, exposure_id
