-- A digest of all that a comparison takes from the store, for each choice of orbits that is current.
CREATE OR REPLACE VIEW comparison_basis AS
-- Doubles go in as their bits, since how DuckDB prints them may change.
WITH bits AS (
    SELECT
        discovery_id,
        array_to_string(list_transform(list_append(d.state, d.h_mag), lambda x: x::BIT::VARCHAR), ' ') AS ours,
        array_to_string(list_transform(list_append(b.state, b.h_mag), lambda x: x::BIT::VARCHAR), ' ') AS best
    FROM counted_discoveries AS d
    JOIN counted_best_orbits AS b USING (discovery_id)
    WHERE NOT is_rejected
),
digests AS (
    SELECT
        md5(string_agg(discovery_id || ' ' || ours, ',' ORDER BY discovery_id)) AS ours,
        md5(string_agg(discovery_id || ' ' || best, ',' ORDER BY discovery_id)) AS best
    FROM bits
)
SELECT
    orbits,  -- survey or catalogue.
    concat_ws(' ', f.digest, ours, if(orbits = 'catalogue', best, NULL))
        AS basis  -- Of the selection function and the real discoveries' orbits.
FROM selection_functions AS f, digests, (VALUES ('survey'), ('catalogue')) AS choices (orbits)
WHERE f.status = 'ok' AND NOT EXISTS (
    FROM stage_status
    WHERE state <> 'current' AND (
        stage = 'selection'
        OR stage = 'identify' AND orbits = 'catalogue'
        OR stage = 'recount' AND EXISTS (FROM settings WHERE key = 'attribute.mask' AND value = 'true')
    )
);

-- A digest of the discoveries' dynamical classes, if they are current.
CREATE OR REPLACE VIEW class_basis AS
SELECT
    md5(coalesce(string_agg(concat_ws(' ', discovery_id, orbit_digest, dynamical_class, resonance), ',' ORDER BY discovery_id), ''))
        AS digest  -- Of each real discovery's class, and of the integration that gave it.
FROM counted_classes
HAVING NOT EXISTS (
    FROM stage_status
    WHERE state <> 'current' AND (
        stage = 'classify'
        OR stage = 'reclassify' AND EXISTS (FROM settings WHERE key = 'attribute.mask' AND value = 'true')
    )
);
