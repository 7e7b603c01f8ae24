SELECT comparison_id FROM comparisons ANTI JOIN current_comparisons USING (comparison_id) ORDER BY comparison_id;
