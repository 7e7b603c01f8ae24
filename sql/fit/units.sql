-- A unit is a bin with clusters. They change only if one of its nights does, or if some are imported.
WITH nights AS (
    SELECT bin_id, sum(hash(exposure_id, digest)) AS part
    FROM bin_exposures
    JOIN exposures USING (exposure_id)
    JOIN night_digests USING (night)
    GROUP BY bin_id
),
members AS (
    SELECT bin_id, sum(hash(cluster_id, tracklet_id)) AS part FROM cluster_tracklets GROUP BY bin_id
)
SELECT bin_id AS unit_key, hash(nights.part, members.part) AS inputs_digest
FROM members
JOIN nights USING (bin_id)
