INSERT INTO detection_masks BY NAME SELECT *, 'stationary' AS reason, $key AS region FROM new_settled_masks;
