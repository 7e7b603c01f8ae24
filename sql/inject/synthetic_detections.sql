INSERT INTO synthetic_detections BY NAME
SELECT *, $key AS night FROM new_synthetic_detections ORDER BY healpix, detection_id;
