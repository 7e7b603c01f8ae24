-- The known orbits that pass near a discovery.
INSERT INTO identification_candidates BY NAME
SELECT * FROM new_identification_candidates ORDER BY discovery_id, max_separation_arcsec;
