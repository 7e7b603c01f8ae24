-- These statements find the exposures that a bin's orbits can reach. The stages `extend` and `gather` read no others,
-- so their digests need cover no others. Time is cut into periods of $period_nights nights.

-- name: extend/periods
-- Returns the periods that have exposures, each with the box that holds its observers' positions, and its widest field.
SELECT
    e.night // $period_nights AS period, min(e.night) AS first_night, max(e.night) AS last_night,
    [min(e.observer_x_au), min(e.observer_y_au), min(e.observer_z_au)] AS low_au,
    [max(e.observer_x_au), max(e.observer_y_au), max(e.observer_z_au)] AS high_au,
    max(reach_deg) AS reach_deg
FROM exposures AS e
JOIN exposure_backgrounds USING (exposure_id)
GROUP BY period
ORDER BY period;

-- name: extend/all_exposures
-- Returns all the exposures, with their clutter.
FROM searched_exposures;

-- name: extend/exposure_digests
-- Returns where and when each exposure was taken, with a digest of it and its night.
SELECT
    exposure_id, e.night, e.mjd_tdb, e.ra, e.dec, e.healpix, b.reach_deg,
    if(n.night IS NULL, 0, digest_of(exposure_id, n.digest)) AS digest
FROM exposures AS e
JOIN exposure_backgrounds AS b USING (exposure_id)
LEFT JOIN night_digests AS n ON n.night = e.night;

-- name: extend/bin_exposures
-- Lists the exposures of the bin $key, or of every bin if that is null.
SELECT bin_id, exposure_id FROM bin_exposures WHERE $key::BIGINT IS NULL OR bin_id = $key;
