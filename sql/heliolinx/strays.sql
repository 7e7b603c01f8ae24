-- The first detection that matches none, and how many do not.
SELECT place, mjd_utc, ra, dec, count(*) OVER () AS n_strays
FROM new_detections
ANTI JOIN matches USING (place)
ORDER BY place
LIMIT 1
