-- One unit, if there are pairs.
SELECT
    0 AS unit_key,
    hash(
        (SELECT sum(hash(extension_id, state, chi2_nu)) FROM extensions),
        sum(hash(extension_id, detection_id))
    ) AS inputs_digest
FROM pair_detections
HAVING count(*) > 0
