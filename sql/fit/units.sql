-- A unit is a bin with clusters. They change only if one of its nights does, or if some are imported.
WITH nights AS (
    SELECT bin_id, sum(hash(exposure_id, digest)) AS part
    FROM bin_exposures
    JOIN exposures USING (exposure_id)
    JOIN night_digests USING (night)
    GROUP BY bin_id
),
members AS (
    SELECT c.bin_id, sum(hash(c, tracklet_id)) AS part
    FROM clusters AS c
    JOIN cluster_tracklets USING (cluster_id)
    GROUP BY c.bin_id
)
SELECT bin_id AS unit_key, hash(nights.part, members.part) AS inputs_digest
FROM members
JOIN nights USING (bin_id)
