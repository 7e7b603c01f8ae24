-- The pieces of path that a night can see. They are left unsorted, since the coefficients are heavy to move.
SELECT object_id, start_mjd_tdb, end_mjd_tdb, x_au, y_au, z_au
FROM path_segments
WHERE start_mjd_tdb <= $last_mjd_tdb AND end_mjd_tdb >= $first_mjd_tdb;
