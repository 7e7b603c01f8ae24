SELECT s.exposure_id, s.mag, s.efficiency
FROM efficiency_samples AS s
JOIN exposures AS e USING (exposure_id)
WHERE e.night = $key
ORDER BY ALL;
