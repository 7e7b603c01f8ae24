SELECT linkage_id, detection_id FROM linkage_detections ORDER BY linkage_id
