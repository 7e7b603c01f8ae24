SELECT cluster_id, epoch_mjd_tdb, state, variations
FROM clusters
WHERE bin_id = $key
ORDER BY cluster_id
