SELECT * FROM selection_bootstraps ORDER BY parameter, bootstrap, bin;
