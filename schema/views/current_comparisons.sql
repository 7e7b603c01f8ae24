-- The comparisons that were made with the present selection function and discoveries.
CREATE OR REPLACE VIEW current_comparisons AS
SELECT
    comparison_id  -- The comparison.
FROM comparisons
JOIN comparison_basis USING (orbits, basis);
