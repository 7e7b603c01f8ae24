INSERT INTO detection_masks BY NAME SELECT *, $key AS region FROM new_detection_masks;
