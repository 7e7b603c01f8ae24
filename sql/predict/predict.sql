-- The stage `predict` finds where the known objects lie in the exposures. A unit is a batch of objects.

-- name: predict/extent
-- Returns the numbers of known objects and of exposures, and a digest of all that the predictions read. The detections
-- of an exposure that states no radius or no depth stand in for those.
SELECT
    (SELECT count(*) FROM known_objects),
    count(*),
    digest_of(
        sum(digest_of(e)),
        (SELECT sum(digest_of(s)) FROM sampled_depths AS s),
        (SELECT max(correction_id) FROM night_corrections),
        (
            SELECT sum(detection_digest(detection_id, ra))
            FROM observed_detections
            SEMI JOIN (FROM exposures WHERE radius_deg IS NULL OR limit_mag IS NULL) USING (exposure_id)
        )
    )
FROM (SELECT * EXCLUDE (file_id, file_row) FROM exposures) AS e;

-- name: predict/in_use
-- Returns a row if there are known objects. If not, a view need not wait for this stage.
SELECT 1 FROM known_objects LIMIT 1;

-- name: predict/known
-- Returns the known objects from $first to $last.
SELECT * FROM known_objects WHERE known_id BETWEEN $first AND $last ORDER BY known_id;

-- name: predict/exposures
-- Returns the exposures in order of time, with their stated depths.
SELECT e.* EXCLUDE (file_id, file_row), coalesce(s.half_mag, e.limit_mag) AS depth_mag
FROM exposures AS e
LEFT JOIN sampled_depths AS s USING (exposure_id)
ORDER BY night, mjd_tdb, ra, dec, exposure_id;

-- name: predict/extremes
-- Returns, for each exposure of `new_exposures` that has detections, the faintest one's magnitude and the farthest
-- one's distance from the pointing.
SELECT exposure_id, max(d.mag) AS faintest_mag, max(separation_arcsec(d.ra, d.dec, e.ra, e.dec)) / 3600 AS reach_deg
FROM observed_detections AS d
JOIN new_exposures AS e USING (exposure_id)
GROUP BY exposure_id;

-- name: predict/known_crossings
-- Stores the crossings of the batch $key, in order of night, since they are read by night.
INSERT INTO known_crossings BY NAME SELECT *, $key AS batch FROM new_known_crossings ORDER BY night, known_id, exposure_id;
