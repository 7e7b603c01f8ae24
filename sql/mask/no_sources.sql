CREATE TEMP TABLE sources (x DOUBLE, y DOUBLE, z DOUBLE, n_detections INTEGER, n_nights INTEGER);
