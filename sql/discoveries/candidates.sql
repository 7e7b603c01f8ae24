-- Best first.
SELECT extension_id, epoch_mjd_tdb, state, (SELECT midpoint_mjd_tdb FROM survey_span) AS midpoint_mjd_tdb
FROM candidates
WHERE reason IS NULL
ORDER BY log_odds DESC NULLS LAST, n_detections DESC, chi2_nu, extension_id
