INSERT INTO pair_detections BY NAME
SELECT extension_id, detection_id, bin_id
FROM new_members
JOIN new_pairs ON pair + 1 = extension_id
ORDER BY extension_id, detection_id
