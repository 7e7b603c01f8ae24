-- The tracklets of the two linkages' clusters that are still in the joint fit.
INSERT INTO extension_tracklets BY NAME
SELECT DISTINCT extension_id, tracklet_id, e.bin_id
FROM extension_linkages AS e
JOIN linkages USING (linkage_id)
JOIN cluster_tracklets USING (cluster_id)
JOIN tracklet_detections USING (tracklet_id)
JOIN pair_detections USING (extension_id, detection_id)
ORDER BY extension_id, tracklet_id
