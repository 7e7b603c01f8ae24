ALTER TABLE discoveries ADD COLUMN orbit_group VARCHAR;
ALTER TABLE discoveries ADD COLUMN p_orbit_group DOUBLE;
ALTER TABLE comparisons ADD COLUMN volume_au3 DOUBLE;
ALTER TABLE observed_detections ADD COLUMN trail_length_arcsec FLOAT;
ALTER TABLE observed_detections ADD COLUMN trail_angle_deg FLOAT;
ALTER TABLE synthetic_detections ADD COLUMN trail_length_arcsec FLOAT;
ALTER TABLE synthetic_detections ADD COLUMN trail_angle_deg FLOAT;
