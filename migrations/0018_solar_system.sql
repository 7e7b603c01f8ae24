ALTER TABLE discoveries ADD COLUMN orbit_group VARCHAR;
ALTER TABLE discoveries ADD COLUMN p_orbit_group DOUBLE;
ALTER TABLE comparisons ADD COLUMN volume_au3 DOUBLE;
