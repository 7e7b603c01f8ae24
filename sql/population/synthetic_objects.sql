INSERT INTO synthetic_objects BY NAME
SELECT *, $key AS block FROM new_synthetic_objects;
