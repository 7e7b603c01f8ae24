WITH members AS (
    SELECT tracklet_id, list(detection_id ORDER BY detection_id) AS detection_ids
    FROM tracklet_detections
    WHERE tracklet_id IN (SELECT unnest($tracklets::BIGINT[]))
    GROUP BY tracklet_id
)
SELECT tracklet_id, night, ra, dec, rate_east_deg_day, rate_north_deg_day, mag::DOUBLE AS mag, detection_ids
FROM tracklets
JOIN members USING (tracklet_id)
ORDER BY tracklet_id
