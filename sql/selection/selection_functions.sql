INSERT INTO selection_functions BY NAME
SELECT * FROM new_selection_functions;
