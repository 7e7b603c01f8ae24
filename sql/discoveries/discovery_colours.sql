INSERT INTO discovery_colours BY NAME
SELECT * FROM new_discovery_colours
