CREATE TEMP TABLE defects (detection_id BIGINT, healpix BIGINT, night INTEGER, reason VARCHAR);
