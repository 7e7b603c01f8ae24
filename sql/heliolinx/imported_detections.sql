INSERT INTO imported_detections BY NAME
SELECT DISTINCT imported_id, detection_id, matches.night
FROM fresh
JOIN new_members USING (number)
JOIN matches USING (place)
ORDER BY ALL
