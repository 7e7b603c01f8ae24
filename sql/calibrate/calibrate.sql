-- The stage `calibrate` measures the catalogue's astrometric errors, photometric errors, zero points and efficiency,
-- from the pilot's calibrators, any known objects, and the patterns in all the detections. It has one unit.

-- name: calibrate/units
-- Returns the one unit, if the pilot has run. The pilot's digests cover every exposure and detection.
SELECT
    0 AS unit_key,
    digest_of(
        sum(digest_of(unit_key, inputs_digest)),
        (SELECT sum(digest_of(s)) FROM (SELECT exposure_id, mag, efficiency FROM efficiency_samples) AS s)
    ) AS inputs_digest
FROM units
WHERE stage IN ('pilot', 'attribute') AND error IS NULL
HAVING count(*) > 0;

-- name: calibrate/exposures
-- Returns each exposure with its stated depth and `faint_mag`, the magnitude that 85% of its detections are brighter
-- than. Detections with any of $flag_bits are not counted.
WITH histograms AS (
    SELECT exposure_id, floor(mag * 10) AS step, count(*) AS n
    FROM observed_detections
    WHERE coalesce(flags & $flag_bits, 0) = 0
    GROUP BY exposure_id, step
),
counts AS (
    SELECT exposure_id, sum(n) AS n FROM histograms GROUP BY exposure_id
),
cumulative AS (
    SELECT
        *,
        sum(n) OVER (PARTITION BY exposure_id ORDER BY step) - 0.85 * sum(n) OVER (PARTITION BY exposure_id)::DOUBLE
            AS n_beyond,
        sum(n) OVER (PARTITION BY exposure_id) AS total
    FROM histograms
    WHERE step IS NOT NULL
),
faint_ends AS (
    SELECT exposure_id, (step + 1 - n_beyond / n) / 10 AS own_mag
    FROM cumulative
    WHERE n_beyond >= 0 AND n_beyond < n AND total >= 10
)
SELECT
    e.exposure_id, e.night, e.obs_code, e.band, e.radius_deg, e.fill_factor, e.mjd_tdb, e.ra, e.dec, e.healpix,
    e.rotation_deg, e.observer_x_au, e.observer_y_au, e.observer_z_au, coalesce(counts.n, 0)::BIGINT AS n_detections,
    e.exposure_s, e.fwhm_arcsec, coalesce(s.half_mag, e.limit_mag) AS depth_mag,
    -- An exposure with very few detections takes the median of its night, or else of its band.
    coalesce(
        own_mag,
        median(own_mag) OVER (PARTITION BY e.obs_code, e.band, e.night),
        median(own_mag) OVER (PARTITION BY e.obs_code, e.band)
    ) AS faint_mag
FROM exposures AS e
LEFT JOIN sampled_depths AS s USING (exposure_id)
LEFT JOIN faint_ends USING (exposure_id)
LEFT JOIN counts USING (exposure_id)
ORDER BY e.exposure_id;

-- name: calibrate/visits
-- Returns the detections and misses of the pilot's calibrators, with `source` numbering them across all patches. One
-- that is a known object is left to `calibrate/known_visits`.
SELECT dense_rank() OVER (ORDER BY patch, kind, v.source) AS source, v.* EXCLUDE (source, patch)
FROM calibrator_visits AS v
JOIN exposures AS e USING (exposure_id)
ANTI JOIN (FROM calibrator_visits SEMI JOIN attributions USING (detection_id)) USING (patch, kind, source)
ORDER BY patch, kind, v.source, e.night, e.mjd_tdb, e.ra, e.dec, exposure_id;

-- name: calibrate/known_visits
-- Returns the same for the known objects, with their H and whether their orbits are good. A detection with any of
-- $flag_bits is a miss. Where asteroids are more than enough, only a sample of them is taken. Fast objects are left out,
-- since they trail.
WITH sampling AS (
    SELECT least(greatest(120000, 25 * (SELECT count(*) FROM exposures)), 1000000) / greatest(count(*), 1) AS fraction
    FROM attributions
),
crossings AS (
    SELECT *, sqrt(rate_east_deg_day ^ 2 + rate_north_deg_day ^ 2) AS rate_deg_day
    FROM known_crossings, sampling
    -- Multiples of the golden ratio spread any fraction evenly through the catalogue.
    WHERE ((known_id * 0.6180339887::DOUBLE) % 1 < fraction OR dimming_mag > 8) AND rate_deg_day < 0.6
),
hits AS (
    SELECT
        known_id, exposure_id, detection_id, d.sigma_arcsec, d.mag, d.mag_err, c.east_arcsec, c.north_arcsec,
        p.first_width, p.other_width
    FROM possible_attributions AS p
    JOIN attribution_candidates AS c USING (known_id, exposure_id, detection_id)
    JOIN observed_detections AS d USING (exposure_id, detection_id)
    WHERE p.reject_reason IS NULL AND coalesce(d.flags & $flag_bits, 0) = 0
)
SELECT
    known_id AS source, 'mover' AS kind, exposure_id, h.detection_id, h.sigma_arcsec, h.mag, h.mag_err,
    h.east_arcsec AS residual_east_arcsec, h.north_arcsec AS residual_north_arcsec,
    -- The fits' prior on a parameter is 100 wide, so this scaling gives each the width that attribution found.
    if(h.detection_id IS NULL, NULL, list_transform(
        c.partials_arcsec, lambda partial, k: (partial * if(k % 6 = 1, first_width, other_width) / 100)::FLOAT
    )) AS slopes_arcsec,
    c.dimming_mag, (separation_arcsec(c.ra, c.dec, e.ra, e.dec) / 3600)::FLOAT AS from_centre_deg,
    if(c.outside_deg <= 0, 0, NULL)::FLOAT AS chance,
    (count(h.detection_id) OVER (PARTITION BY known_id) - count(h.detection_id) OVER (PARTITION BY known_id, e.night))
        ::INTEGER AS n_other_detections,
    c.ra, c.dec, c.rate_deg_day::FLOAT AS rate_deg_day, k.h_mag AS catalogue_h_mag,
    coalesce(k.max_error_arcsec <= 60, sqrt(list_dot_product(c.partials_arcsec, c.partials_arcsec)) < 10) AS has_good_orbit
FROM crossings AS c
JOIN exposures AS e USING (exposure_id)
JOIN known_objects AS k USING (known_id)
LEFT JOIN hits AS h USING (known_id, exposure_id)
WHERE c.outside_deg <= 0 OR h.detection_id IS NOT NULL
ORDER BY known_id, e.night, e.mjd_tdb, e.ra, e.dec, exposure_id;

-- name: calibrate/brightest
-- Returns the 300 brightest detections of up to 500 exposures of each station and band, leaving out those with any of
-- $flag_bits. `pixel` is the detection's HEALPix pixel, about 13″ wide.
WITH sampled_exposures AS (
    SELECT exposure_id
    FROM exposures
    WINDOW station_band AS (PARTITION BY obs_code, band)
    QUALIFY (row_number() OVER (station_band ORDER BY mjd_tdb, ra, dec, exposure_id) - 1)
        % ceil(count(*) OVER station_band / 500) = 0
),
unflagged AS NOT MATERIALIZED (
    SELECT exposure_id, mag, healpix >> 6 AS pixel
    FROM observed_detections
    SEMI JOIN sampled_exposures USING (exposure_id)
    WHERE coalesce(flags & $flag_bits, 0) = 0
),
mag_limits AS (
    SELECT exposure_id, list_max(min(mag, 300)) AS top_mag FROM unflagged GROUP BY exposure_id
)
SELECT exposure_id, mag, pixel
FROM unflagged
JOIN mag_limits USING (exposure_id)
WHERE mag <= top_mag
ORDER BY ALL;

-- name: calibrate/clutter
-- Counts the detections in the cells of each exposure's map, as `new_plan` lays those out. Rows whose exposure_id is
-- null stack all of a station's exposures, in $camera_side cells each way. Detections with any of $flag_bits are left
-- out, and so are the moving calibrators' and known objects', which would otherwise vouch for themselves.
WITH pointings AS (
    SELECT
        p.*, e.obs_code, e.ra AS centre_ra, sin(radians(e.dec)) AS sin_dec, cos(radians(e.dec)) AS cos_dec,
        sin(radians(coalesce(e.rotation_deg, 0))) AS sin_angle, cos(radians(coalesce(e.rotation_deg, 0))) AS cos_angle,
        round(e.mjd_tdb * 86400)::BIGINT AS second
    FROM new_plan AS p
    JOIN exposures AS e USING (exposure_id)
),
-- A pixel about 50″ wide counts once, so that a clump of artefacts is one source. A detection's magnitude and error
-- give the depth at which the signal is five times the noise, unless it is so bright that its error is mostly a floor.
-- Depths are whole numbers, so that their sums do not depend on the order of the rows.
sources AS (
    SELECT
        exposure_id, min(d.ra) AS ra, radians(min(d.dec)) AS dec_rad,
        avg(round(1000 * least(greatest(CASE
            WHEN d.mag_err IS NULL THEN d.mag
            WHEN d.mag_err > 0.06 THEN d.mag - 2.5 * log10(d.mag_err / 0.217)
        END, -99), 99))::INTEGER) FILTER (d.mag IS NOT NULL AND coalesce(d.mag_err, 1) > 0.06)::INTEGER AS depth_mmag
    FROM observed_detections AS d
    JOIN pointings AS p USING (exposure_id)
    ANTI JOIN (SELECT detection_id FROM calibrator_visits WHERE kind = 'mover') USING (detection_id)
    ANTI JOIN attributions USING (detection_id)
    WHERE coalesce(d.flags & $flag_bits, 0) = 0 AND ((d.healpix >> 10) + p.second) % p.step = 0
    GROUP BY exposure_id, d.healpix >> 10
),
projected AS (
    SELECT
        obs_code, exposure_id, side, depth_mmag,
        cos(dec_rad) * cos(radians(ra - centre_ra)) AS towards,
        half_width_rad * (sin_dec * sin(dec_rad) + cos_dec * towards) AS scale,
        cos(dec_rad) * sin(radians(ra - centre_ra)) / scale AS east,
        (cos_dec * sin(dec_rad) - sin_dec * towards) / scale AS north,
        (1 + cos_angle * east - sin_angle * north) / 2 AS x,
        (1 + sin_angle * east + cos_angle * north) / 2 AS y
    FROM sources
    JOIN pointings USING (exposure_id)
),
cells AS (
    SELECT
        obs_code, exposure_id, depth_mmag,
        (floor(x * side) * side + floor(y * side))::INTEGER AS own_cell,
        (floor(x * $camera_side) * $camera_side + floor(y * $camera_side))::INTEGER AS camera_cell
    FROM projected
    WHERE scale > 0 AND east * east + north * north < 0.999999
)
SELECT
    obs_code, exposure_id, coalesce(own_cell, camera_cell) AS cell, count(*) AS n_sources,
    count(depth_mmag) AS n_depths, coalesce(sum(depth_mmag), 0)::BIGINT AS depth_sum_mmag
FROM cells
GROUP BY GROUPING SETS ((obs_code, exposure_id, own_cell), (obs_code, camera_cell));

-- name: calibrate/positions
-- Returns about one in $step of the detections that have none of $flag_bits, to test a stated camera by.
SELECT exposure_id, ra, dec FROM observed_detections WHERE healpix % $step = 0 AND coalesce(flags & $flag_bits, 0) = 0;

-- name: calibrate/stationary_share
-- Returns the fraction of the pilot's detections that are stationary.
SELECT coalesce(sum(n) FILTER (reason = 'stationary') / sum(n) FILTER (reason = 'detections'), 0) AS share
FROM unit_counts
WHERE stage = 'pilot';

-- name: calibrate/all_efficiency_samples
-- Returns all the efficiency samples that the user ingested.
SELECT exposure_id, mag, efficiency FROM efficiency_samples ORDER BY ALL;

-- name: calibrate/exposure_calibrations
-- Stores the error model and the depth of each exposure.
INSERT INTO exposure_calibrations BY NAME FROM new_exposure_calibrations ORDER BY night, exposure_id;

-- name: calibrate/exposure_sensitivity
-- Stores each exposure's maps.
INSERT INTO exposure_sensitivity BY NAME FROM new_exposure_sensitivity ORDER BY night, exposure_id;

-- name: calibrate/station_sensitivity
-- Stores what all of a station's exposures share.
INSERT INTO station_sensitivity BY NAME FROM new_station_sensitivity;

-- name: calibrate/calibrations
-- Stores the summary for each station and band.
INSERT INTO calibrations BY NAME SELECT * FROM new_calibrations;

-- name: calibrate/unmeasured
-- Returns the stations whose errors, depths or both could not be measured, as one list for each of those cases.
WITH stations AS (
    SELECT obs_code, bool_and(error_source = 'stated') AS errors, bool_and(depth_source = 'stated') AS depths
    FROM calibrations
    GROUP BY obs_code
)
SELECT
    concat_ws(' and ', if(errors, 'errors', NULL), if(depths, 'depths', NULL)) AS subject,
    string_agg(obs_code, ', ' ORDER BY obs_code)
FROM stations
WHERE errors OR depths
GROUP BY subject
ORDER BY subject;

-- name: calibrate/renewed
-- Deletes the calibrations of the exposures of $nights, which `run --update` is about to replace.
DELETE FROM exposure_calibrations WHERE night IN (SELECT unnest($nights::INTEGER[]));

-- name: calibrate/renewed_maps
-- Deletes the maps of the exposures on $nights too.
DELETE FROM exposure_sensitivity WHERE night IN (SELECT unnest($nights::INTEGER[]));

-- name: calibrate/lacking_maps
-- Stores, during `run --update`, the maps of those exposures that have no calibration, and of stations that had none.
INSERT INTO exposure_sensitivity BY NAME
FROM new_exposure_sensitivity ANTI JOIN exposure_calibrations USING (exposure_id) ORDER BY exposure_id;
INSERT INTO station_sensitivity BY NAME FROM new_station_sensitivity ANTI JOIN station_sensitivity USING (obs_code);

-- name: calibrate/lacking
-- Stores, during `run --update`, the calibrations of those exposures that have none.
INSERT INTO exposure_calibrations BY NAME
FROM new_exposure_calibrations ANTI JOIN exposure_calibrations USING (exposure_id) ORDER BY exposure_id;
