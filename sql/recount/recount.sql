-- The stage `recount` finds which of the known objects that `attribute.mask` set aside the search would have discovered.
-- It has one unit, which puts their detections back in an overlay of the store and runs the search's own stages there.
-- The statements that change that overlay are in overlay/recount.sql.

-- name: recount/in_use
-- Returns a row if known objects are set aside. If not, a view need not wait for this stage.
SELECT 1 FROM settings WHERE key = 'attribute.mask' AND value = 'true';

-- name: recount/distant_objects
-- Creates `distant_objects`: the known objects that were beyond $nearest_au at any of their detections.
CREATE OR REPLACE TEMP TABLE distant_objects AS
SELECT DISTINCT known_id
FROM attributions
JOIN known_crossings USING (known_id, exposure_id)
WHERE r_au >= $nearest_au;

-- name: recount/units
-- Returns the one unit, if there are `distant_objects`. Its digest covers the attributions, all that the search read,
-- and the names that its discoveries have had.
SELECT
    0 AS unit_key,
    digest_of(
        (SELECT sum(digest_of(stage, unit_key, inputs_digest)) FROM units WHERE stage IN ('attribute', 'discoveries')),
        (SELECT sum(digest_of(n)) FROM night_digests AS n),
        (SELECT sum(digest_of(l)) FROM linkages AS l),
        (SELECT sum(digest_of(n)) FROM discovery_names AS n)
    ) AS inputs_digest
WHERE EXISTS (FROM distant_objects);

-- name: recount/attributed
-- Returns the detections of the `distant_objects`.
SELECT detection_id, known_id FROM attributions SEMI JOIN distant_objects USING (known_id);

-- name: recount/leads
-- Returns the other detections from which the search might have reached one of the `distant_objects`. These are the
-- candidates that were not attributed to it, and since a poor orbit may be recognised in one season only, the linkages
-- of other seasons that joined no discovery.
WITH attributed_nights AS (
    SELECT DISTINCT night FROM attributions SEMI JOIN distant_objects USING (known_id)
),
loose_linkages AS (
    SELECT linkage_id
    FROM linkages
    ANTI JOIN discovery_linkages USING (linkage_id)
    JOIN bins AS b USING (bin_id)
    WHERE EXISTS (FROM attributed_nights AS a WHERE a.night NOT BETWEEN b.first_night AND b.last_night)
)
SELECT detection_id FROM attribution_candidates SEMI JOIN distant_objects USING (known_id)
UNION
SELECT detection_id FROM linkage_detections SEMI JOIN loose_linkages USING (linkage_id);

-- name: recount/found
-- Returns, in the overlay, the real discoveries that hold an attributed detection. One that took a name of the store's
-- keeps it as its `discovery_id`, and the others have the negative of `found_id`, their id in the overlay.
WITH owners AS (
    SELECT discovery_id, object_id AS known_object_id, count(*) AS n_attributed
    FROM discovery_detections
    JOIN attributions USING (detection_id)
    GROUP BY discovery_id, known_id, object_id
    QUALIFY row_number() OVER (PARTITION BY discovery_id ORDER BY count(*) DESC, known_id) = 1
),
parts AS (
    SELECT merged_into AS discovery_id, list(discovery_id ORDER BY discovery_id) AS merged_ids
    FROM discovery_names
    GROUP BY merged_into
)
SELECT
    discovery_id AS found_id,
    if(discovery_id IN (SELECT discovery_id FROM beneath.discovery_names), 1, -1) * discovery_id AS discovery_id,
    known_object_id, n_attributed, coalesce(merged_ids, []) AS merged_ids,
    d.class, d.epoch_mjd_tdb, d.state, d.covariance, d.a_au, d.e, d.i_deg, d.q_au, d.h_mag, d.mag, d.chi2_nu,
    d.n_detections, d.p_real, d.orbit_status, d.near_planet,
    best.orbit_source AS best_orbit_source, best.state AS best_state, best.h_mag AS best_h_mag
FROM discoveries AS d
JOIN owners USING (discovery_id)
JOIN best_orbits AS best USING (discovery_id)
LEFT JOIN parts USING (discovery_id)
ORDER BY found_id;

-- name: recount/found_detections
-- Returns, in the overlay, the detections of the discoveries in `new_found`.
SELECT f.discovery_id, detection_id
FROM new_found AS f
JOIN discovery_detections AS d ON d.discovery_id = f.found_id
ORDER BY found_id, detection_id;

-- name: recount/recounted_discoveries
-- Stores the known objects that were discovered.
INSERT INTO recounted_discoveries BY NAME SELECT * EXCLUDE (found_id) FROM new_recounted_discoveries;

-- name: recount/recounted_detections
-- Stores their detections.
INSERT INTO recounted_detections BY NAME FROM new_recounted_detections;
