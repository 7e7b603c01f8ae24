SELECT count(*) AS detections, count(DISTINCT object_id) AS objects FROM truth_labels
