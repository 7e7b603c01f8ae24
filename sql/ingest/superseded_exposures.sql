-- Derived exposures that an exposure table is about to replace.
DELETE FROM exposures WHERE exposure_id IN (SELECT exposure_id FROM superseded);
