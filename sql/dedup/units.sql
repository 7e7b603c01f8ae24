SELECT 0 AS unit_key, hash(sum(hash(cluster_id, chi2_nu, log_odds, n_detections))) AS inputs_digest
FROM cluster_fits
