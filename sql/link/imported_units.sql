-- The bins with imported linkages, whose tracklets change if one of their nights does.
SELECT bin_id AS unit_key, hash(sum(hash(imported_id, night, digest)), sum(hash(state))) AS inputs_digest
FROM imported_bins
JOIN (SELECT imported_id, state FROM imported_linkages) USING (imported_id)
JOIN imported_detections USING (imported_id)
LEFT JOIN night_digests USING (night)
GROUP BY bin_id
