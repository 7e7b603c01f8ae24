-- On each night of an imported linkage, our tracklet that holds most of its detections and fewest others.
WITH shared AS (
    SELECT imported_id, tracklet_id, count(*) AS n_shared
    FROM imported_detections
    JOIN tracklet_detections USING (detection_id, night)
    WHERE imported_id IN (SELECT imported_id FROM new_imported) AND night BETWEEN $first_night AND $last_night
    GROUP BY imported_id, tracklet_id
    HAVING count(*) >= 2
)
SELECT imported_id, tracklets.*
FROM shared
JOIN tracklets USING (tracklet_id)
WHERE night BETWEEN $first_night AND $last_night
QUALIFY row_number() OVER (PARTITION BY imported_id, night ORDER BY n_shared DESC, n_detections, tracklet_id) = 1
ORDER BY night
