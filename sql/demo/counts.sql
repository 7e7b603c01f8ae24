-- What the demo's search found. The truth tells which detections belong to which hidden object.
WITH shares AS (
    SELECT d.discovery_id, t.object_id, count(*) / any_value(d.n_detections) AS share
    FROM discoveries AS d
    JOIN discovery_detections USING (discovery_id)
    JOIN owners AS t USING (detection_id)
    WHERE t.object_id >= 0
    GROUP BY d.discovery_id, t.object_id
),
hidden AS (
    SELECT discovery_id, object_id FROM shares WHERE share >= 0.8
)
SELECT
    (SELECT count(*) FROM exposures) AS exposures,
    (SELECT count(*) FROM observed_detections) AS detections,
    (SELECT count(*) FROM injections) AS synthetic_injected,
    (SELECT count(*) FROM injections WHERE discovered) AS synthetic_found,
    (SELECT count(DISTINCT object_id) FROM hidden) AS hidden_found,
    (SELECT count(*) FROM discoveries ANTI JOIN hidden USING (discovery_id) WHERE origin <> 'synthetic') AS false_found;
