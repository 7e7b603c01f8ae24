INSERT INTO selection_validation BY NAME
SELECT * FROM new_selection_validation;
