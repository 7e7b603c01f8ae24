-- What the stage `fit` reads with `link.imported_only`, when it fits each imported linkage's own detections and takes
-- in no others. It reads those with imported/observations, and stores the results as in fit.sql.

-- name: fit/imported_units
-- Returns a unit for each bin with clusters. A linkage's id stands for its detections, whose nights may be any.
WITH orbits AS (
    SELECT c.bin_id, sum(digest_of(c, imported_id)) AS part
    FROM clusters AS c
    JOIN imported_outcomes USING (cluster_id)
    GROUP BY c.bin_id
)
SELECT bin_id AS unit_key, digest_of(part, (SELECT sum(digest_of(n)) FROM night_digests AS n)) AS inputs_digest
FROM orbits;

-- name: fit/imported_orbits
-- Returns the starting orbit of each cluster of the bin $key, with its imported linkage.
SELECT cluster_id, imported_id, epoch_mjd_tdb, state
FROM clusters AS c
JOIN imported_outcomes USING (cluster_id)
WHERE c.bin_id = $key
ORDER BY cluster_id;
