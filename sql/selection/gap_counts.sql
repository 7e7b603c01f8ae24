-- How often an object missed live silicon, and how often it did so again in its next exposure of the night.
WITH crossings AS (
    SELECT c.object_id, c.night, e.mjd_tdb, exposure_id, c.outcome IN ('off_camera', 'bad_cell') AS missed
    FROM synthetic_crossings AS c
    JOIN exposures AS e USING (exposure_id)
),
pairs AS (
    SELECT missed, lead(missed) OVER (PARTITION BY object_id, night ORDER BY mjd_tdb, exposure_id) AS missed_next
    FROM crossings
)
SELECT count(*) AS n_pairs, count(*) FILTER (missed) AS n_missed, count(*) FILTER (missed AND missed_next) AS n_twice
FROM pairs
WHERE missed_next IS NOT NULL;
