SELECT detection_id, ra FROM detections WHERE night = $key ORDER BY detection_id;
