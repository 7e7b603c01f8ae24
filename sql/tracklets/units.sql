-- A unit is a night. Sums of hashes do not depend on the order of rows.
WITH parts AS (
    SELECT night, sum(hash(e)) AS part
    FROM (SELECT * EXCLUDE (file_id, file_row) FROM exposures) AS e
    GROUP BY night
    UNION ALL
    SELECT night, digest FROM injection_digests
    UNION ALL
    SELECT night, sum(hash(detection_id, ra)) AS part
    FROM unmasked_detections
    GROUP BY night
)
SELECT night AS unit_key, hash(sum(part)) AS inputs_digest
FROM parts
GROUP BY night
