SELECT * EXCLUDE (file_id, file_row)
FROM exposures
WHERE night = $key
ORDER BY exposure_id
