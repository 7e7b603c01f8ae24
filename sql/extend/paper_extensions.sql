INSERT INTO extensions BY NAME
SELECT extension_id, bin_id, epoch_mjd_tdb, state, variations, chi2_nu FROM new_pairs ORDER BY extension_id
