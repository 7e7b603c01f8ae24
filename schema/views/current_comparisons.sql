-- The comparisons that were made with the present selection function and discoveries.
CREATE OR REPLACE VIEW current_comparisons AS
SELECT
    comparison_id  -- The comparison.
FROM comparisons
JOIN comparison_basis USING (basis)
WHERE orbits = 'survey' OR EXISTS (SELECT 1 FROM stage_status WHERE stage = 'identify' AND state = 'current');
