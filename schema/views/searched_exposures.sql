-- The exposures with their backgrounds, as the search reads them.
CREATE OR REPLACE VIEW searched_exposures AS
SELECT e.* EXCLUDE (file_id, file_row), b.* EXCLUDE (exposure_id, night)
FROM exposures AS e
JOIN exposure_backgrounds AS b USING (exposure_id);
