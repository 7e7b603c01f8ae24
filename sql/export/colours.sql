-- The colours that were measured.
SELECT discovery_id, band, colour_mag FROM discovery_colours;
