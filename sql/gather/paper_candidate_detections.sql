INSERT INTO candidate_detections BY NAME
SELECT * FROM pair_detections ORDER BY extension_id, detection_id
