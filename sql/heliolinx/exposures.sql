SELECT mjd_utc, ra, dec, obs_code, night
FROM exposures
WHERE exposure_id IN (SELECT exposure_id FROM bin_exposures WHERE bin_id = $key)
ORDER BY mjd_utc, obs_code
