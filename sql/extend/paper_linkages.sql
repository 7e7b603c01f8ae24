SELECT
    linkage_id, linkages.bin_id, epoch_mjd_tdb, state, variations,
    (SELECT midpoint_mjd_tdb FROM survey_span) AS midpoint_mjd_tdb
FROM linkages
JOIN cluster_fits USING (cluster_id)
ORDER BY linkage_id
