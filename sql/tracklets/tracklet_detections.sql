INSERT INTO tracklet_detections BY NAME
SELECT tracklet_id, detection_id, $key AS night
FROM new_tracklet_detections
