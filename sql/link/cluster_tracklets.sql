INSERT INTO cluster_tracklets BY NAME
SELECT cluster_id, tracklet_id, $key AS bin_id
FROM new_members
ORDER BY cluster_id, tracklet_id
