INSERT INTO extension_tracklets BY NAME
SELECT extension_id, tracklet_id, $key AS bin_id FROM new_extension_tracklets ORDER BY extension_id, tracklet_id
