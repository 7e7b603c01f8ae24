SELECT *, comparison_id IN (SELECT comparison_id FROM current_comparisons) AS is_current
FROM comparisons
ORDER BY comparison_id DESC;
