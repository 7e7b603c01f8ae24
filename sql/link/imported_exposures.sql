SELECT exposure_id, mjd_tdb, observer_x_au, observer_y_au, observer_z_au
FROM exposures
WHERE night BETWEEN $first_night AND $last_night
