-- The stage `mask` marks the detections that the search must not use: flagged ones, those on bad parts of the camera,
-- those near stationary sources, the faintest in crowded spots, and with `attribute.mask` those of known objects. A
-- unit is a region of sky.
--
-- This file has the statements that cut the sky into regions. For each region there follow macros.sql, sources.sql and
-- masks.sql.

-- name: mask/coverage
-- Returns the number of detections in each coarse pixel, `healpix >> $shift`, and a digest of them.
WITH pixel_digests AS (
    SELECT healpix >> $shift AS pixel, count(*) AS n, sum(detection_digest(detection_id, ra)) AS digest
    FROM detections
    GROUP BY ALL
),
last_corrections AS (
    SELECT pixel, max(correction_id) AS correction_id FROM corrected_places GROUP BY pixel
)
SELECT pixel, n, digest_of(digest, correction_id) AS digest
FROM pixel_digests
LEFT JOIN last_corrections USING (pixel)
ORDER BY pixel;

-- name: mask/known_coverage
-- Returns a digest of the attributed detections in each coarse pixel, `healpix >> $shift`, that has any.
SELECT healpix >> $shift AS pixel, digest_of(sum(digest_of(detection_id))) AS digest
FROM detections
SEMI JOIN attributions USING (detection_id)
GROUP BY ALL
ORDER BY pixel;

-- name: mask/injected
-- Returns a digest of all that made the synthetic detections.
SELECT digest_of(sum(digest_of(n))) FROM injection_digests AS n;

-- name: mask/new_coverage
-- Returns, for `run --update`, the coarse pixels (`healpix >> $shift`) that have detections on the new $nights, with
-- their counts of detections from $first_night to $last_night.
SELECT healpix >> $shift AS pixel, count(*) AS n
FROM detections
WHERE night BETWEEN $first_night AND $last_night
GROUP BY ALL
HAVING bool_or(night IN (SELECT unnest($nights::INTEGER[])))
ORDER BY pixel;
