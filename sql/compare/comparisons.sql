INSERT INTO comparisons BY NAME
SELECT $comparison_id AS comparison_id, * FROM new_comparisons;
