SELECT 1 FROM synthetic_detections LIMIT 1;
