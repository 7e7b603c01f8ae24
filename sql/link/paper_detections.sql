-- The detections of each tracklet in turn.
SELECT detection_id
FROM tracklet_detections
JOIN new_tracklets USING (tracklet_id)
WHERE night BETWEEN $first_night AND $last_night
ORDER BY place
