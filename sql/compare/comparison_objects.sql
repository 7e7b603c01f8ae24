INSERT INTO comparison_objects BY NAME
SELECT $comparison_id AS comparison_id, * FROM new_comparison_objects;
