SELECT
    cluster_id, c.bin_id, source, r_au, r_rate_au_day, r_acceleration, radius_km, c.log_odds,
    f.chi2_nu AS fit_chi2_nu,
    coalesce(f.reason, d.reason) AS reason,
    d.linkage_id AS lost_to,
    ARRAY(SELECT tracklet_id FROM cluster_tracklets AS t WHERE t.cluster_id = c.cluster_id ORDER BY 1) AS tracklet_ids
FROM clusters AS c
LEFT JOIN cluster_fits AS f USING (cluster_id)
LEFT JOIN duplicate_clusters AS d USING (cluster_id)
WHERE cluster_id IN (SELECT unnest($clusters::BIGINT[]))
ORDER BY cluster_id
