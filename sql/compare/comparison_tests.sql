INSERT INTO comparison_tests BY NAME
SELECT $comparison_id AS comparison_id, * FROM new_comparison_tests;
