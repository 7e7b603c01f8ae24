INSERT INTO candidate_detections BY NAME
SELECT extension_id, detection_id, $key AS bin_id
FROM new_candidate_detections
ORDER BY extension_id, detection_id
