INSERT INTO cluster_fits BY NAME
SELECT *, $key AS bin_id
FROM new_cluster_fits
ORDER BY cluster_id
