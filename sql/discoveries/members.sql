WITH members AS (
    SELECT extension_id, detection_id FROM candidate_detections
    UNION ALL
    SELECT -linkage_id, detection_id FROM linkage_detections
)
SELECT * FROM members WHERE extension_id IN (SELECT extension_id FROM new_candidates)
