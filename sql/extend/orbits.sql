SELECT linkage_id, epoch_mjd_tdb, state, variations, h_mag, sigma_h_mag
FROM linkages
JOIN cluster_fits USING (cluster_id)
WHERE linkages.bin_id = $key AND coalesce(linkages.log_odds >= $min_log_odds, true)
ORDER BY linkage_id
