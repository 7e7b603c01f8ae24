-- A tracklet's key begins with its night.
SELECT min(tracklet_id) // 10_000_000_000 AS first_night, max(tracklet_id) // 10_000_000_000 AS last_night
FROM cluster_tracklets
WHERE bin_id = $key
