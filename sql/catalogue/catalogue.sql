-- The stage `catalogue` stores the orbits of identify.catalogue_file for attribution. It has one unit.

-- name: catalogue/known_objects
-- Stores the orbits.
INSERT INTO known_objects BY NAME FROM new_known_objects;
