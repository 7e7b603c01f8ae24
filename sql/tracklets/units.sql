-- A unit is a night. Sums of hashes do not depend on the order of rows.
WITH parts AS (
    SELECT night, sum(hash(exposure_id, mjd_tdb, ra, dec, band, limit_mag, radius_deg, fill_factor)) AS part
    FROM exposures
    GROUP BY night
    UNION ALL
    SELECT night, sum(hash(detection_id, exposure_id, ra, mag)) AS part
    FROM unmasked_detections
    GROUP BY night
)
SELECT night AS unit_key, hash(sum(part)) AS inputs_digest
FROM parts
GROUP BY night
