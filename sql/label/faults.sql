-- The first row with each kind of fault.
WITH placed AS (
    SELECT l.*, d.exposure_id FROM new_labels AS l LEFT JOIN observed_detections AS d USING (detection_id)
),
faults (fault, place) AS (
    SELECT 'unknown', place FROM placed WHERE exposure_id IS NULL
    UNION ALL
    SELECT 'two_objects', max(place) FROM placed GROUP BY detection_id HAVING min(object_id) <> max(object_id)
    UNION ALL
    SELECT 'two_kinds', greatest(arg_min(place, population), arg_max(place, population))
    FROM placed GROUP BY object_id HAVING min(population) <> max(population)
    UNION ALL
    SELECT 'crowd', min(place) FROM placed GROUP BY object_id, exposure_id HAVING count(DISTINCT detection_id) > $most
)
SELECT fault, min(place) FROM faults GROUP BY fault
