INSERT INTO linkage_detections BY NAME
SELECT linkage_id, detection_id
FROM linkages
JOIN fit_detections USING (cluster_id)
ORDER BY linkage_id, detection_id
