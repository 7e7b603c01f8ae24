INSERT INTO candidates BY NAME
SELECT extension_id, pairs.bin_id, epoch_mjd_tdb, state, chi2_nu, n_detections, n_tracklets
FROM extensions
JOIN pairs USING (extension_id)
ORDER BY extension_id
