SELECT coalesce(max(comparison_id), 0) + 1 AS comparison_id FROM comparisons;
