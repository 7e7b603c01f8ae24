INSERT INTO fit_detections BY NAME
SELECT cluster_id, detection_id, $key AS bin_id
FROM new_fit_detections
ORDER BY cluster_id, detection_id
