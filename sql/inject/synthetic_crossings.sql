INSERT INTO synthetic_crossings BY NAME
SELECT *, $key AS night FROM new_synthetic_crossings;
