-- The stage `inject` finds the exposures that each synthetic object crosses, and draws its detections. A unit is a
-- night, given as $key.

-- name: inject/all_population_blocks
-- Returns how many objects were drawn by their elements, and whether there is any object to inject.
SELECT coalesce(sum(n_drawn), 0)::BIGINT - (SELECT count(kind) FROM synthetic_objects), EXISTS (FROM synthetic_objects)
FROM population_blocks;

-- name: inject/all_untimed
-- Returns how many exposures do not state their length.
SELECT count(*) - count(exposure_s) FROM exposures;

-- name: inject/own_density
-- Returns the most objects of population.file and population.kinds to a square degree, in cells of 4° by 1/15 in the
-- sine of the declination.
WITH cells AS (
    SELECT count(*) AS n_objects
    FROM synthetic_objects
    WHERE name NOT NULL OR kind NOT NULL
    GROUP BY floor(degrees(atan2(state[2], state[1])) / 4),
        floor(15 * state[3] / sqrt(state[1] ^ 2 + state[2] ^ 2 + state[3] ^ 2))
)
SELECT coalesce(max(n_objects), 0) / (4 * degrees(1 / 15)) FROM cells;

-- name: inject/has_camera_positions
-- Returns whether the real detections state their chips and their pixel coordinates, by which the mask can judge them.
SELECT count(chip) > 0 AS has_chips, count(x) + count(y) > 0 AS has_pixels FROM observed_detections;

-- name: inject/all_exposures
-- Returns the nights that have exposures.
SELECT DISTINCT night FROM exposures ORDER BY night;

-- name: inject/units
-- Returns a unit for each night, whose digest covers the objects, their paths and all that the stage reads of that
-- night's exposures.
WITH objects AS (
    SELECT sum(digest_of(
        object_id, state, h_mag, amplitude_mag, period_hours, phase_slope, map_values(colours_mag)
    )) AS digest
    FROM synthetic_objects
),
paths AS (
    SELECT sum(digest_of(object_id, start_mjd_tdb, end_mjd_tdb, error_au)) AS digest FROM path_segments
),
samples AS (
    SELECT exposure_id, sum(digest_of(mag, efficiency)) AS digest FROM efficiency_samples GROUP BY exposure_id
),
-- With calibration, the stated errors come from the night's real detections.
real_detections AS (
    SELECT exposure_id, sum(detection_digest(detection_id, ra)) AS digest
    FROM observed_detections
    WHERE exposure_id IN (SELECT exposure_id FROM exposure_calibrations)
    GROUP BY exposure_id
),
maps AS (
    SELECT exposure_id, digest_of(m, s.digest) AS digest
    FROM exposure_sensitivity AS m
    JOIN exposures USING (exposure_id)
    JOIN (SELECT obs_code, digest_of(s) AS digest FROM station_sensitivity AS s) AS s USING (obs_code)
),
calibration_digests AS (
    SELECT exposure_id, digest_of(c, real_detections.digest, correction_id, maps.digest) AS digest
    FROM exposure_calibrations AS c
    LEFT JOIN maps USING (exposure_id)
    LEFT JOIN real_detections USING (exposure_id)
    LEFT JOIN night_corrections USING (night)
),
trails AS (
    SELECT exposure_id, sum(detection_digest(detection_id, trail_length_arcsec / 10)) AS digest
    FROM observed_detections
    WHERE trail_length_arcsec IS NOT NULL
    GROUP BY exposure_id
),
nights AS (
    SELECT
        e.night,
        sum(digest_of(
            e.exposure_id, e.mjd_tdb, e.ra, e.dec, e.band, e.limit_mag, e.fwhm_arcsec, e.radius_deg, e.fill_factor,
            e.rotation_deg, e.observer_x_au, e.observer_y_au, e.observer_z_au, s.digest,
            coalesce(u.names, []), calibration_digests.digest, b.injected_colour_mag, nullif(b.camera_source, 'stated')
        )) + coalesce(sum(digest_of(trails.digest, e.exposure_s)) FILTER (trails.digest IS NOT NULL), 0) AS digest
    FROM exposures AS e
    LEFT JOIN trails USING (exposure_id)
    LEFT JOIN calibrations AS b USING (obs_code, band)
    LEFT JOIN samples AS s USING (exposure_id)
    LEFT JOIN unmeasured_columns AS u USING (exposure_id)
    LEFT JOIN calibration_digests USING (exposure_id)
    GROUP BY e.night
)
SELECT nights.night AS unit_key, digest_of(nights.digest, objects.digest, paths.digest) AS inputs_digest
FROM nights, objects, paths;

-- name: inject/exposures
-- Returns the night's exposures, with their depths and the columns that their real detections lack.
SELECT
    e.exposure_id, e.mjd_tdb, e.ra, e.dec, e.band, e.fwhm_arcsec, e.radius_deg, e.fill_factor, e.rotation_deg,
    e.exposure_s, e.observer_x_au, e.observer_y_au, e.observer_z_au,
    coalesce(c.limit_mag, s.half_mag, e.limit_mag) AS depth_mag,
    coalesce(u.names, []) AS unmeasured, b.injected_colour_mag
FROM exposures AS e
LEFT JOIN calibrations AS b USING (obs_code, band)
LEFT JOIN sampled_depths AS s USING (exposure_id)
LEFT JOIN (FROM exposure_calibrations WHERE depth_source = 'measured') AS c USING (exposure_id)
LEFT JOIN (SELECT exposure_id, names FROM unmeasured_columns WHERE night = $key) AS u USING (exposure_id)
WHERE e.night = $key
ORDER BY e.exposure_id;

-- name: inject/donors
-- Returns the real detections from which synthetic ones take their stated errors: one in every 0.05 magnitudes of each
-- calibrated exposure of the night.
SELECT exposure_id, unnest(arg_min({'mag': mag, 'sigma_arcsec': sigma_arcsec, 'mag_err': mag_err}, (dec, ra)))
FROM observed_detections
WHERE night = $key
    AND exposure_id IN (SELECT exposure_id FROM exposure_calibrations WHERE night = $key)
GROUP BY exposure_id, floor(coalesce(mag * 20, -1000 - healpix % 16))
ORDER BY ALL;

-- name: inject/trail_sample
-- Returns up to 50,000 of the night's real trails, from which their errors are measured. The digits of RA choose them.
SELECT obs_code, mag_err, trail_length_arcsec
FROM observed_detections AS d
JOIN (SELECT exposure_id, obs_code FROM exposures WHERE night = $key) USING (exposure_id)
WHERE d.night = $key AND trail_length_arcsec IS NOT NULL
ORDER BY d.ra * 1e4 % 1, obs_code, mag_err, trail_length_arcsec
LIMIT 50_000;

-- name: inject/trailed_exposures
-- Returns the fraction of each exposure's real detections that have a trail, or its station's that night if it has no
-- detections.
WITH counts AS (
    SELECT exposure_id, count(trail_length_arcsec) AS n_trailed, count(*) AS n
    FROM observed_detections
    WHERE night = $key
    GROUP BY exposure_id
)
SELECT
    obs_code, exposure_s,
    coalesce(n_trailed / n, sum(n_trailed) OVER station / sum(n) OVER station, 0) AS trailed_fraction
FROM exposures
LEFT JOIN counts USING (exposure_id)
WHERE night = $key
WINDOW station AS (PARTITION BY obs_code)
ORDER BY exposure_id;

-- name: inject/samples
-- Returns the efficiency samples of the night's exposures.
SELECT s.exposure_id, s.mag, s.efficiency
FROM efficiency_samples AS s
JOIN exposures AS e USING (exposure_id)
WHERE e.night = $key
ORDER BY ALL;

-- name: inject/calibrations
-- Returns a row of `exposure_calibrations` for each of the night's exposures. It is all nulls if calibration is off.
SELECT c.*
FROM exposures AS e
LEFT JOIN exposure_calibrations AS c USING (exposure_id)
WHERE e.night = $key
ORDER BY e.exposure_id;

-- name: inject/all_bands
-- Returns each station's bands, with their measured colours and whether the stated camera was refuted.
SELECT band, injected_colour_mag, camera_source
FROM (SELECT DISTINCT obs_code, band FROM exposures)
LEFT JOIN calibrations USING (obs_code, band)
ORDER BY ALL;

-- name: inject/objects
-- Returns all that sets each synthetic object's brightness.
SELECT object_id, h_mag, amplitude_mag, period_hours, phase_slope, colours_mag FROM synthetic_objects ORDER BY object_id;

-- name: inject/segments
-- Returns the path segments that overlap the times from $first_mjd_tdb to $last_mjd_tdb. They are left unsorted, since
-- the coefficients are costly to move.
SELECT object_id, start_mjd_tdb, end_mjd_tdb, x_au, y_au, z_au
FROM path_segments
WHERE start_mjd_tdb <= $last_mjd_tdb AND end_mjd_tdb >= $first_mjd_tdb;

-- name: inject/efficiency_curves
-- Stores the efficiency curve of each of the night's exposures.
INSERT INTO efficiency_curves BY NAME SELECT *, $key AS night FROM new_efficiency_curves;

-- name: inject/synthetic_crossings
-- Stores each crossing of one of the night's exposures by an object, with its outcome.
INSERT INTO synthetic_crossings BY NAME SELECT *, $key AS night FROM new_synthetic_crossings;

-- name: inject/synthetic_detections
-- Stores the night's synthetic detections.
INSERT INTO synthetic_detections BY NAME
SELECT *, $key AS night FROM new_synthetic_detections ORDER BY healpix, detection_id;
