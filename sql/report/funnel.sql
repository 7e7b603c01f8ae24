-- How many synthetic objects came through each step.
SELECT
    (SELECT count(*) FROM synthetic_objects) AS "injected",
    (SELECT count(DISTINCT object_id) FROM synthetic_crossings) AS "crossed a field",
    (SELECT count(DISTINCT object_id) FROM synthetic_detections) AS "detected",
    (SELECT count(*) FROM injections WHERE discovered) AS "discovered";
