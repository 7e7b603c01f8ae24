CREATE TEMP TABLE margin AS
SELECT detection_id, exposure_id, ra, dec, mag, healpix, night FROM detections LIMIT 0;
