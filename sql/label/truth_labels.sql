INSERT INTO truth_labels BY NAME
SELECT DISTINCT detection_id, object_id, population FROM new_labels ORDER BY detection_id
