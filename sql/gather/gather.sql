-- The stage `gather` takes in all the detections along each successful extension or track of single detections, and
-- refits it as a candidate. A unit is a bin, given as $key. It reads the detections with fit/detections.
--
-- Under the preset `paper` nothing is gathered: one unit copies each pair to a candidate.

-- name: gather/units
-- Returns a unit for each bin with extensions or tracks of single detections that succeeded. The stage adds to its
-- digest the nights that they can reach.
WITH parts AS (
    SELECT e.bin_id, digest_of(e, l.log_odds) AS part
    FROM extensions AS e
    JOIN extension_linkages USING (extension_id)
    JOIN linkages AS l USING (linkage_id)
    WHERE e.reason IS NULL
    UNION ALL
    SELECT bin_id, digest_of(t) FROM single_tracks AS t WHERE reason IS NULL
)
SELECT bin_id AS unit_key, sum(part) AS inputs_digest FROM parts GROUP BY bin_id;

-- name: gather/orbits
-- Returns the orbits of the bin's successful extensions and tracks of single detections.
SELECT extension_id, epoch_mjd_tdb, state, variations, log_gain, max(linkages.log_odds) AS linkage_log_odds
FROM extensions
JOIN extension_linkages USING (extension_id)
JOIN linkages USING (linkage_id)
WHERE extensions.bin_id = $key AND reason IS NULL
GROUP BY extension_id, epoch_mjd_tdb, state, variations, log_gain
UNION ALL
SELECT track_id, epoch_mjd_tdb, state, variations, log_gain, NULL FROM single_tracks
WHERE bin_id = $key AND reason IS NULL
ORDER BY extension_id;

-- name: gather/candidates
-- Stores some bins' candidates, with the reason for each that was rejected.
INSERT INTO candidates BY NAME
SELECT
    extension_id, bin_id, reason, epoch_mjd_tdb, state, chi2_nu, log_odds, log_margin,
    n_detections, n_tracklets, n_nights
FROM new_candidates
ORDER BY bin_id, extension_id;

-- name: gather/candidate_detections
-- Stores the detections in each of them.
INSERT INTO candidate_detections BY NAME
SELECT extension_id, detection_id, bin_id FROM new_candidate_detections ORDER BY bin_id, extension_id, detection_id;

-- name: gather/paper_units
-- Returns the one unit of the preset `paper`, if there are pairs.
SELECT
    0 AS unit_key,
    digest_of((SELECT sum(digest_of(x)) FROM extensions AS x), sum(digest_of(d))) AS inputs_digest
FROM pair_detections AS d
HAVING count(*) > 0;

-- name: gather/paper_candidates
-- Stores each pair as a candidate.
INSERT INTO candidates BY NAME
SELECT extension_id, pairs.bin_id, epoch_mjd_tdb, state, chi2_nu, n_detections, n_tracklets
FROM extensions
JOIN pairs USING (extension_id)
ORDER BY extension_id;

-- name: gather/paper_candidate_detections
-- Stores each pair's detections as its candidate's.
INSERT INTO candidate_detections BY NAME
SELECT * FROM pair_detections ORDER BY extension_id, detection_id;
