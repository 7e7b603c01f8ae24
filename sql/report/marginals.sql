SELECT * FROM selection_marginals ORDER BY parameter, bin;
