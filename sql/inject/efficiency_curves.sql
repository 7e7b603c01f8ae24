INSERT INTO efficiency_curves BY NAME
SELECT *, $key AS night FROM new_efficiency_curves;
