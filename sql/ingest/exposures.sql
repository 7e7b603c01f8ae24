-- New exposures. Optional columns that the rows lack stay null.
INSERT INTO exposures BY NAME
SELECT * FROM new_exposures ORDER BY night, healpix, exposure_id;
