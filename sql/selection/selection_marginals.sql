INSERT INTO selection_marginals BY NAME
SELECT * FROM new_selection_marginals;
