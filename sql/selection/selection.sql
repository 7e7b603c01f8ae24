-- The stage `selection` fits the selection function to the synthetic objects and their outcomes. It has one unit.

-- name: selection/units
-- Returns the one unit, or none if nothing was injected. The digests of the injection, or of the passes, cover the
-- exposures, their efficiencies and the objects' brightness. A null adds nothing to a digest.
SELECT
    0 AS unit_key,
    digest_of(
        sum(digest_of(i)),
        (SELECT sum(digest_of(n)) FROM injection_digests AS n),
        (SELECT sum(digest_of(inputs_digest)) FROM units WHERE stage = 'passes'),
        (SELECT sum(digest_of(b)) FROM calibrations AS b WHERE sigma_mean_depth_mag IS NOT NULL)
    ) AS inputs_digest
FROM (
    SELECT * EXCLUDE (amplitude_mag, period_hours, phase_slope, colours_mag) REPLACE (nullif(weight, 1) AS weight)
    FROM injections
    WHERE name IS NULL
) AS i
HAVING count(*) > 0;

-- name: selection/injections
-- Returns every synthetic object that was drawn at random, with its weight and whether it was discovered.
SELECT object_id, epoch_mjd_tdb, state, a_au, e, i_deg, node_deg, peri_deg, mean_anomaly_deg, h_mag, mag, discovered,
    weight, amplitude_mag, period_hours, phase_slope, colours_mag, q_au, field_mag, field_delta_au, field_rate_deg_day
FROM injections
WHERE name IS NULL
ORDER BY object_id;

-- name: selection/exposures
-- Returns the exposures, with the efficiency curves that the injection used.
SELECT
    e.exposure_id, e.night, e.mjd_tdb, e.ra, e.dec, e.band, e.radius_deg, e.rotation_deg, e.exposure_s, e.fwhm_arcsec,
    if(m.depth_source = 'measured', m.fill_factor, e.fill_factor) AS fill_factor, m.bright_mag,
    e.observer_x_au, e.observer_y_au, e.observer_z_au, c.peak, c.half_mag, c.width_mag, b.injected_colour_mag,
    m.zero_point_mag, b.redness_sigma_mag, b.amplitude_mag, b.sigma_mean_plateau, b.sigma_mean_depth_mag,
    b.plateau_depth_correlation
FROM exposures AS e
LEFT JOIN calibrations AS b USING (obs_code, band)
JOIN (FROM efficiency_curves UNION ALL BY NAME FROM pass_curves) AS c USING (exposure_id)
LEFT JOIN exposure_calibrations AS m USING (exposure_id)
ORDER BY e.exposure_id;

-- name: selection/zone
-- Returns the limits of the orbits and magnitudes that were injected.
SELECT q_min_au, q_max_au, e_min, e_max, a_max_au, i_min_deg, i_max_deg, mag_min, mag_max FROM injected_zone;

-- name: selection/gap_counts
-- Returns how often an object was in two consecutive fields of one night (`n_pairs`), fell off the active detector area
-- in the first (`n_missed`), and did so in both (`n_twice`).
WITH crossings AS (
    SELECT c.object_id, c.night, e.mjd_tdb, exposure_id, c.outcome IN ('off_camera', 'bad_cell') AS missed
    FROM synthetic_crossings AS c
    JOIN exposures AS e USING (exposure_id)
),
consecutive_crossings AS (
    SELECT missed, lead(missed) OVER (PARTITION BY object_id, night ORDER BY mjd_tdb, exposure_id) AS missed_next
    FROM crossings
),
counts (n_pairs, n_missed, n_twice) AS (
    SELECT count(*), count(*) FILTER (missed), count(*) FILTER (missed AND missed_next)
    FROM consecutive_crossings
    WHERE missed_next IS NOT NULL
    UNION ALL
    SELECT n_pairs, n_missed, n_twice FROM passes
)
SELECT sum(n_pairs)::BIGINT AS n_pairs, sum(n_missed)::BIGINT AS n_missed, sum(n_twice)::BIGINT AS n_twice FROM counts;

-- name: selection/selection_functions
-- Stores the fitted function, as the portable file, with its scores.
INSERT INTO selection_functions BY NAME SELECT * FROM new_selection_functions;

-- name: selection/selection_validation
-- Stores each synthetic object's probability from a fit that never saw it.
INSERT INTO selection_validation BY NAME SELECT * FROM new_selection_validation;

-- name: selection/selection_marginals
-- Stores the counts of objects, discoveries and predictions along each parameter.
INSERT INTO selection_marginals BY NAME SELECT * FROM new_selection_marginals;

-- name: selection/selection_bootstraps
-- Stores those counts for each bootstrap resampling.
INSERT INTO selection_bootstraps BY NAME SELECT * FROM new_selection_bootstraps;
