SELECT searched_exposures.*
FROM searched_exposures
SEMI JOIN (SELECT exposure_id FROM bin_exposures WHERE bin_id = $key) USING (exposure_id)
