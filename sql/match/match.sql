-- The stage `match` lists the detections that lie near each known object's predicted positions. A unit is a night,
-- given as $key.

-- name: match/units
-- Returns a unit for each night that has a crossing. Its digest covers those and the night's observed detections.
WITH crossings AS (
    SELECT night, sum(digest_of(known_id, exposure_id, c.ra, c.dec, mag, partials_arcsec[1], exposure_s)) AS digest
    FROM known_crossings AS c
    JOIN exposures USING (exposure_id, night)
    GROUP BY night
),
detection_digests AS (
    SELECT night, sum(detection_digest(detection_id, ra)) AS digest FROM observed_detections GROUP BY night
)
SELECT night AS unit_key, digest_of(c.digest, d.digest, correction_id) AS inputs_digest
FROM crossings AS c
JOIN detection_digests AS d USING (night)
LEFT JOIN night_corrections USING (night);

-- name: match/crossings
-- Returns the night's crossings, with the lengths of their exposures.
SELECT c.*, e.exposure_s
FROM known_crossings AS c
JOIN exposures AS e USING (exposure_id)
WHERE c.night = $key
ORDER BY exposure_id, known_id;

-- name: match/detections
-- Returns the night's observed detections.
SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err FROM observed_detections WHERE night = $key;

-- name: match/attribution_candidates
-- Stores the night's candidates, in order of object, since they are read by object.
INSERT INTO attribution_candidates BY NAME FROM new_attribution_candidates ORDER BY known_id, exposure_id, detection_id;
