INSERT INTO tracklets BY NAME
SELECT *, $key AS night
FROM new_tracklets
