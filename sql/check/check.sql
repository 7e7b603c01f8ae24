-- `pysso check` tests whether the input and the search's results can be trusted. Several of its tests compare real
-- tracks with synthetic ones. They take only tracks that are almost certainly of one object: those with a p_real of at
-- least $min_p_real.

-- name: check/all_source_files
-- Returns the id that the next ingested file will have.
SELECT coalesce(max(file_id) + 1, 0) FROM source_files;

-- name: check/exposures
-- Returns the exposures, with the depths that the search and the injection use, and what the calibration measured of
-- each. $radius_deg, $fill_factor, $peak_efficiency, $efficiency_width_mag and $camera are the settings of `inject`,
-- which stand in where an exposure states nothing.
WITH peaks AS (
    SELECT exposure_id, max(efficiency) AS peak FROM efficiency_samples GROUP BY exposure_id
)
SELECT
    exposure_id, night, obs_code, band, mjd_utc, mjd_tdb, exposure_s, ra, dec, radius_deg, rotation_deg, file_id,
    fwhm_arcsec, observer_x_au, observer_y_au, observer_z_au,
    coalesce(radius_deg, $radius_deg, reach_deg, 1) AS reach_deg,
    coalesce(radius_deg, $radius_deg) IS NOT NULL AS has_radius,
    coalesce(c.limit_mag, half_mag, e.limit_mag) AS limit_mag,
    coalesce(
        c.fill_factor * c.peak_efficiency, coalesce(e.fill_factor, $fill_factor) * coalesce(peak, $peak_efficiency)
    ) AS plateau,
    coalesce(depth_source = 'measured', false) OR (e.fill_factor IS NOT NULL AND $camera = 'circle') AS has_fill,
    coalesce(c.width_mag, $efficiency_width_mag) AS width_mag, zero_point_mag,
    bright_mag - coalesce(zero_point_mag, 0) AS bright_mag, error_source, photometry_source, depth_source
FROM exposures AS e
LEFT JOIN sampled_depths USING (exposure_id)
LEFT JOIN peaks USING (exposure_id)
LEFT JOIN exposure_backgrounds USING (exposure_id, night)
LEFT JOIN exposure_calibrations AS c USING (exposure_id, night)
ORDER BY night, obs_code, mjd_tdb, exposure_id;

-- name: check/sample
-- Returns about $most of the detections of the files from $first_file_id on, spread evenly through each file.
SELECT ra, dec, sigma_arcsec, night, file_id
FROM observed_detections
WHERE file_id >= $first_file_id AND (file_row - 1) % (
    SELECT coalesce(sum(n_rows), 0)::BIGINT // $most + 1
    FROM source_files
    WHERE kind = 'detections' AND file_id >= $first_file_id
) = 0;

-- name: check/all_calibrations
-- Returns the calibration of each station and band, those with most exposures first.
SELECT * FROM calibrations ORDER BY n_exposures DESC, obs_code, band;

-- name: check/real_discoveries
-- Returns the orbits and magnitudes of the real and recounted discoveries that have a magnitude.
SELECT epoch_mjd_tdb, state, h_mag, mag FROM counted_discoveries WHERE h_mag IS NOT NULL ORDER BY discovery_id;

-- name: check/sky_cells
-- Returns the efficiency in about $most of the maps' cells, from evenly chosen exposures, for the report's figure.
WITH chosen AS (
    SELECT exposure_id, half_width_deg
    FROM exposure_sensitivity
    QUALIFY row_number() OVER (ORDER BY night, exposure_id) % (1 + sum(len(throughput)) OVER () // $most) = 0
)
SELECT
    obs_code, s.ra, s.dec, x_deg / half_width_deg AS x, y_deg / half_width_deg AS y, plateau,
    s.limit_mag - c.limit_mag AS extra_depth_mag
FROM sensitivity_cells AS s
JOIN chosen USING (exposure_id)
JOIN exposure_calibrations AS c USING (exposure_id)
JOIN exposures USING (exposure_id)
ORDER BY ALL;

-- name: check/tracks
-- Returns the discoveries, and the almost certain linkages that are in none, leaving out those of mixed origin and
-- synthetic discoveries that are unusual or from population.file. Of each origin it gives an even sample of at most $most. `least_nights`
-- is $least_discovery_nights or $least_linkage_nights, the nights that the track needed to be found. A recounted
-- discovery stands in for what the store's own search made of its unattributed detections.
WITH origins AS (
    SELECT linkage_id, count(object_id) / count(*) AS synthetic_fraction
    FROM linkage_detections
    LEFT JOIN synthetic_detections USING (detection_id)
    GROUP BY linkage_id
),
tracks AS (
    SELECT true AS is_discovery, discovery_id AS id, origin = 'real' AS is_real,
        $least_discovery_nights AS least_nights,
        epoch_mjd_tdb, state, chi2_nu, n_detections
    FROM (
        FROM counted_discoveries
        UNION ALL BY NAME
        FROM discoveries
        WHERE origin = 'synthetic' AND object_id NOT IN (SELECT object_id FROM synthetic_objects WHERE is_wide OR name NOT NULL)
    )
    UNION ALL
    SELECT false, linkage_id, synthetic_fraction < 0.5, $least_linkage_nights,
        epoch_mjd_tdb, state, l.chi2_nu, l.n_detections
    FROM linkages AS l
    JOIN cluster_fits USING (cluster_id)
    JOIN origins USING (linkage_id)
    ANTI JOIN discovery_linkages USING (linkage_id)
    WHERE l.p_real >= $min_p_real AND synthetic_fraction NOT BETWEEN 0.2 AND 0.8
        AND linkage_id NOT IN (SELECT linkage_id FROM linkage_detections SEMI JOIN recounted_detections USING (detection_id))
)
SELECT *
FROM tracks
QUALIFY row_number() OVER (PARTITION BY is_real ORDER BY is_discovery, id) * $most
    % count(*) OVER (PARTITION BY is_real)
    < $most
ORDER BY is_discovery, id;

-- name: check/members
-- Returns the detections of the tracks in `new_tracks`, with the positions and errors that the search used.
WITH members AS MATERIALIZED (
    SELECT track, detection_id FROM new_tracks JOIN discovery_detections ON is_discovery AND id = discovery_id
    ANTI JOIN (FROM counted_discoveries WHERE known_object_id IS NOT NULL) USING (discovery_id)
    UNION ALL
    SELECT track, detection_id FROM new_tracks JOIN recounted_detections ON is_discovery AND id = discovery_id
    SEMI JOIN (FROM counted_discoveries WHERE known_object_id IS NOT NULL) USING (discovery_id)
    UNION ALL
    SELECT track, detection_id FROM new_tracks JOIN linkage_detections ON NOT is_discovery AND id = linkage_id
)
SELECT track, exposure_id, ra, dec, sigma_arcsec, mag, mag_err
FROM members
JOIN calibrated_observations USING (detection_id)
ORDER BY track, exposure_id, detection_id;

-- name: check/fates
-- Returns how many cuts each almost certain track of one season passed, out of those of `fit`, `extend`, `gather` and
-- `discoveries`. A cluster that fails the fit has no p_real, so every track must also have log odds of at least
-- $min_log_odds, and more than $least_linkage_nights tracklets.
WITH certain_fits AS (
    SELECT cluster_id, linkage_id, state, f.reason
    FROM cluster_fits AS f
    LEFT JOIN linkages AS l USING (cluster_id)
    WHERE f.log_odds >= $min_log_odds AND f.n_tracklets > $least_linkage_nights
        AND (f.reason = 'bad_fit' OR l.p_real >= $min_p_real)
        -- What is left of a known object may fail only because the rest was set aside.
        AND cluster_id NOT IN (SELECT cluster_id FROM fit_detections SEMI JOIN recounted_detections USING (detection_id))
),
members AS (
    SELECT cluster_id, detection_id FROM fit_detections SEMI JOIN certain_fits USING (cluster_id)
),
owners AS (
    SELECT cluster_id, count(object_id) / count(*) AS synthetic_fraction, median(d.mag) AS mag
    FROM members
    JOIN detections AS d USING (detection_id)
    LEFT JOIN synthetic_detections USING (detection_id)
    GROUP BY cluster_id
),
later_cuts AS (
    SELECT linkage_id,
        max(CASE WHEN e.reason IS NOT NULL THEN 1 WHEN c.reason IS NOT NULL THEN 2 ELSE 3 END) AS n_passed
    FROM extension_linkages
    JOIN extensions AS e USING (extension_id)
    LEFT JOIN candidates AS c USING (extension_id)
    GROUP BY linkage_id
)
SELECT
    synthetic_fraction < 0.5 AS is_real,
    mag,
    sqrt(state[1] ** 2 + state[2] ** 2 + state[3] ** 2) AS r_au,
    CASE
        WHEN reason IS NOT NULL THEN 0
        WHEN linkage_id IN (SELECT linkage_id FROM discovery_linkages) THEN 4
        ELSE coalesce(n_passed, 1)
    END AS n_passed
FROM certain_fits
JOIN owners USING (cluster_id)
LEFT JOIN later_cuts USING (linkage_id)
WHERE synthetic_fraction NOT BETWEEN 0.2 AND 0.8
ORDER BY cluster_id;

-- name: check/pass_tracks
-- Returns the first pass's sample of tracks, numbered from $first_track so that they follow the store's own.
SELECT
    is_discovery, track AS id, false AS is_real, least_nights, epoch_mjd_tdb, state, chi2_nu, n_detections,
    $first_track + track AS track
FROM pass_tracks
ORDER BY id;

-- name: check/pass_members
-- Returns the detections of those tracks, again numbered from $first_track.
SELECT $first_track + track AS track, unnest(exposure_id) AS exposure_id, unnest(ra) AS ra, unnest(dec) AS dec,
    unnest(sigma_arcsec) AS sigma_arcsec, unnest(mag) AS mag, unnest(mag_err) AS mag_err
FROM pass_tracks
ORDER BY ALL;

-- name: check/all_pass_fates
-- Returns the first pass's rows in the form of check/fates.
SELECT false AS is_real, mag, r_au, n_passed FROM pass_fates ORDER BY ALL;

-- name: check/known_crossings
-- Returns up to $most known objects for each night and station, each at one of its crossings, by which to test the
-- clocks. They are the likeliest to be detected among those with good orbits. Slow objects say little of the time, and
-- the paths of near ones curve too much.
WITH usable AS (
    SELECT
        known_id, exposure_id, e.night, obs_code, c.ra, c.dec, r_au, mag, rate_east_deg_day, rate_north_deg_day,
        round(rough_p_detect, 1) AS p_detect, digest_of(known_id, mjd_tdb, e.ra, e.dec) AS lot
    FROM known_crossings AS c
    JOIN exposures AS e USING (exposure_id)
    WHERE outside_deg <= 0 AND r_au > 1.3 AND sqrt(rate_east_deg_day ^ 2 + rate_north_deg_day ^ 2) BETWEEN 0.02 AND 1
        AND coalesce(max_error_arcsec <= 60, sqrt(list_dot_product(partials_arcsec, partials_arcsec)) < 10)
    QUALIFY row_number() OVER (PARTITION BY known_id, e.night, obs_code ORDER BY p_detect DESC, lot, exposure_id) = 1
)
SELECT * EXCLUDE (p_detect, lot)
FROM usable
QUALIFY row_number() OVER (PARTITION BY night, obs_code ORDER BY p_detect DESC, lot, known_id) <= $most
ORDER BY night, obs_code, known_id;

-- name: check/nearby
-- Returns the observed detections, with calibrated positions and errors, in each exposure and pixel
-- (`healpix >> $shift`) of `new_pixels`, labelled by the `visit` that asks for them.
SELECT visit, calibrated(d, c).ra AS ra, calibrated(d, c).dec AS dec, calibrated(d, c).sigma_arcsec AS sigma_arcsec,
    calibrated_mag(d, c) AS mag
FROM observed_detections AS d
JOIN new_pixels AS p ON p.exposure_id = d.exposure_id AND p.pixel = d.healpix >> $shift
LEFT JOIN exposure_calibrations AS c ON c.exposure_id = d.exposure_id
ORDER BY visit, d.detection_id;

-- name: check/trails
-- Returns the trails of the real discoveries' detections that moved $min_arcsec or more during the exposure, with the
-- length and the angle that the motion since their previous detection of that night gives.
WITH trailed AS (
    SELECT discovery_id, d.ra, d.dec, d.night, mjd_utc, obs_code, exposure_s, trail_length_arcsec, trail_angle_deg
    FROM observed_detections AS d
    JOIN exposures USING (exposure_id)
    JOIN discovery_detections USING (detection_id)
    WHERE trail_length_arcsec IS NOT NULL
),
motions AS (
    SELECT
        *,
        ((ra - lag(ra) OVER visits + 540) % 360 - 180) * cos(radians(dec)) AS east_deg,
        dec - lag(dec) OVER visits AS north_deg,
        86400 * nullif(mjd_utc - lag(mjd_utc) OVER visits, 0) AS gap_s
    FROM trailed
    WINDOW visits AS (PARTITION BY discovery_id, night, obs_code ORDER BY mjd_utc)
)
SELECT
    trail_length_arcsec, trail_angle_deg, degrees(atan2(east_deg, north_deg)) AS expected_angle_deg,
    3600 * sqrt(east_deg ^ 2 + north_deg ^ 2) * exposure_s / gap_s AS expected_arcsec
FROM motions
WHERE expected_arcsec >= $min_arcsec;
