-- A digest of all that a comparison takes from the store: one row, or none while that is not current.
CREATE OR REPLACE VIEW comparison_basis AS
WITH orbits AS (
    SELECT md5(string_agg((discovery_id, d.state, d.h_mag, b.state, b.h_mag)::VARCHAR ORDER BY discovery_id)) AS digest
    FROM discoveries AS d
    JOIN best_orbits AS b USING (discovery_id)
)
SELECT
    concat_ws(' ', f.digest, orbits.digest) AS basis  -- Of the selection function and the real discoveries' orbits.
FROM selection_functions AS f, orbits
WHERE f.status = 'ok' AND EXISTS (SELECT 1 FROM stage_status WHERE stage = 'selection' AND state = 'current');
