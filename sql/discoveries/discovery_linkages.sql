-- A linkage belongs to the discovery that it grew into, or that holds most of its detections.
INSERT INTO discovery_linkages BY NAME
WITH grown AS (
    SELECT discovery_id, linkage_id
    FROM candidate_outcomes
    JOIN extension_linkages USING (extension_id)
    WHERE discovery_id IS NOT NULL
),
shares AS (
    SELECT discovery_id, linkage_id, count(*) / any_value(n_detections) AS share
    FROM linkages
    JOIN linkage_detections USING (linkage_id)
    JOIN discovery_detections USING (detection_id)
    GROUP BY discovery_id, linkage_id
)
SELECT discovery_id, linkage_id
FROM shares
WHERE share > 0.5 OR EXISTS (
    SELECT 1 FROM grown WHERE grown.discovery_id = shares.discovery_id AND grown.linkage_id = shares.linkage_id
)
ORDER BY discovery_id, linkage_id
