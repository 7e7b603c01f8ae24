-- The stage `attribute` chooses each known object's detections among its candidates of all nights, and gives each
-- detection to at most one object. A unit is a part of the catalogue.

-- name: attribute/units
-- Returns the digest that all the parts share. It covers the candidates, and the crossings that have none.
SELECT 0 AS unit_key, digest_of(sum(digest_of(stage, unit_key, inputs_digest))) AS inputs_digest
FROM units
WHERE stage IN ('predict', 'match') AND error IS NULL;

-- name: attribute/in_use
-- Returns a row if there are known objects. If not, a view need not wait for this stage.
SELECT 1 FROM known_objects LIMIT 1;

-- name: attribute/work_order
-- Numbers the crossings from 0, object by object, and lists each object's first. It returns the number of crossings.
CREATE OR REPLACE TEMPORARY TABLE first_crossings AS
SELECT known_id, count(*) AS n_crossings, sum(count(*)) OVER (ORDER BY known_id) - count(*) AS first_crossing
FROM known_crossings
GROUP BY known_id;
SELECT coalesce(sum(n_crossings), 0) FROM first_crossings;

-- name: attribute/known_range
-- Returns the first and the last of the objects whose first crossings are from $first to $last.
SELECT min(known_id), max(known_id) FROM first_crossings WHERE first_crossing BETWEEN $first AND $last;

-- name: attribute/crossings
-- Returns the crossings of the objects from $first to $last, by object and time.
SELECT c.* EXCLUDE (ra, dec), e.mjd_tdb
FROM known_crossings AS c
JOIN exposures AS e USING (exposure_id)
WHERE known_id BETWEEN $first AND $last
ORDER BY known_id, e.night, e.mjd_tdb, e.ra, e.dec, exposure_id;

-- name: attribute/candidates
-- Returns the candidates of the objects from $first to $last.
SELECT * FROM attribution_candidates WHERE known_id BETWEEN $first AND $last;

-- name: attribute/possible_attributions
-- Stores a part's likeliest detections.
INSERT INTO possible_attributions BY NAME FROM new_possible_attributions;

-- name: attribute/reject_reasons
-- Rejects the detections below $min_probability, and those that another object explains better. Among objects that
-- explain one about equally, the best attested takes it, so that two listings of one object do not share it out.
UPDATE possible_attributions AS p
SET reject_reason = if(p.probability < $min_probability, 'improbable', 'rival')
WHERE (known_id, detection_id) NOT IN (
    SELECT (first(known_id ORDER BY round(object_log_odds) DESC, known_id), detection_id)
    FROM (
        FROM possible_attributions
        WHERE probability >= $min_probability
        QUALIFY log_odds > max(log_odds) OVER (PARTITION BY detection_id) - 2
    )
    GROUP BY detection_id
);

-- name: attribute/attributions
-- Stores the detections that were not rejected, under their objects' names.
INSERT INTO attributions BY NAME
SELECT detection_id, object_id, separation_arcsec, sigmas, probability, known_id, exposure_id, night
FROM possible_attributions
JOIN known_objects USING (known_id)
WHERE reject_reason IS NULL
ORDER BY night, detection_id;
