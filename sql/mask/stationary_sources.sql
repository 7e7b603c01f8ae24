INSERT INTO stationary_sources BY NAME SELECT *, $key AS region FROM new_stationary_sources;
