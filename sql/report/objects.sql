SELECT * FROM comparison_objects JOIN current_comparisons USING (comparison_id);
