-- How many synthetic objects came through each step.
WITH in_tracklets AS (
    SELECT object_id FROM tracklet_detections JOIN synthetic_detections USING (detection_id)
    GROUP BY tracklet_id, object_id
    HAVING count(*) >= 2
),
in_linkages AS (
    SELECT object_id FROM linkage_detections JOIN synthetic_detections USING (detection_id)
    GROUP BY linkage_id, object_id
    HAVING count(DISTINCT night) >= 3
)
SELECT
    (SELECT count(*) FROM synthetic_objects) AS "injected",
    (SELECT count(DISTINCT object_id) FROM synthetic_crossings) AS "crossed a field",
    (SELECT count(DISTINCT object_id) FROM synthetic_detections) AS "detected",
    (SELECT count(DISTINCT object_id) FROM in_tracklets) AS "in a tracklet",
    (SELECT count(DISTINCT object_id) FROM in_linkages) AS "linked within a season",
    (SELECT count(*) FROM injections WHERE discovered) AS "discovered";
