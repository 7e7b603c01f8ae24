SELECT * FROM comparison_tests JOIN current_comparisons USING (comparison_id) ORDER BY test DESC, comparison_tests.rowid;
