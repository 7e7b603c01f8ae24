INSERT INTO discovery_detections BY NAME
SELECT * FROM new_discovery_detections
