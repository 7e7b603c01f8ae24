INSERT INTO pairs BY NAME
SELECT extension_id, bin_id, distance, n_detections, n_tracklets FROM new_pairs ORDER BY extension_id
