CREATE TEMP TABLE claims AS
SELECT rank, detection_id
FROM fit_detections
JOIN ranked USING (cluster_id)
