-- Every exposure, for matching detections to them and for telling new ones from repeats.
SELECT * FROM exposures ORDER BY exposure_id;
