INSERT INTO selection_bootstraps BY NAME
SELECT * FROM new_selection_bootstraps;
