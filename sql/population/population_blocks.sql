INSERT INTO population_blocks BY NAME
SELECT *, $key AS block FROM new_population_blocks;
