SELECT extension_id, detection_id
FROM candidate_detections
WHERE extension_id IN (SELECT extension_id FROM candidates WHERE reason IS NULL)
