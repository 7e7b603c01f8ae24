-- A digest of all that a comparison takes from the store, for each choice of orbits that is current.
CREATE OR REPLACE VIEW comparison_basis AS
WITH digests AS (
    SELECT
        md5(string_agg((discovery_id, d.state, d.h_mag)::VARCHAR ORDER BY discovery_id)) AS ours,
        md5(string_agg((discovery_id, b.state, b.h_mag)::VARCHAR ORDER BY discovery_id)) AS best
    FROM discoveries AS d
    JOIN best_orbits AS b USING (discovery_id)
)
SELECT
    orbits,  -- survey or catalogue.
    concat_ws(' ', f.digest, ours, if(orbits = 'catalogue', best, NULL))
        AS basis  -- Of the selection function and the real discoveries' orbits.
FROM selection_functions AS f, digests, (VALUES ('survey'), ('catalogue')) AS choices (orbits)
WHERE f.status = 'ok' AND NOT EXISTS (
    FROM stage_status WHERE state <> 'current' AND (stage = 'selection' OR stage = 'identify' AND orbits = 'catalogue')
);
