-- A key comes before an id that the user gave as text.
SELECT detection_id, night, true AS by_key FROM detections WHERE detection_id = $id
UNION ALL
SELECT detection_id, night, false FROM observed_detections WHERE source_id = $text
ORDER BY by_key DESC, detection_id
LIMIT 5
