INSERT INTO path_segments BY NAME
SELECT *, $key AS block FROM new_path_segments;
