SELECT extension_id, epoch_mjd_tdb, state, variations, log_gain, max(linkages.log_odds) AS linkage_log_odds
FROM extensions
JOIN extension_linkages USING (extension_id)
JOIN linkages USING (linkage_id)
WHERE extensions.bin_id = $key AND reason IS NULL
GROUP BY extension_id, epoch_mjd_tdb, state, variations, log_gain
ORDER BY extension_id
