-- `pysso export` writes the discoveries in other programs' formats. The exports leave out discoveries that a person has
-- rejected.

-- name: export/n_rejected
-- Returns how many discoveries have been rejected, counting only real ones if $only_real.
SELECT count(*)
FROM discoveries ANTI JOIN kept_discoveries USING (discovery_id) WHERE origin = 'real' OR NOT $only_real;

-- name: export/n_not_real
-- Returns how many of the discoveries that are not rejected are synthetic or mixed.
SELECT count(*) FROM kept_discoveries WHERE origin <> 'real';

-- name: export/real_discoveries
-- Returns the real discoveries that are not rejected.
FROM kept_discoveries WHERE origin = 'real';

-- name: export/journal_discoveries
-- Returns the real discoveries that are not rejected, with their groups and dynamical classes in words. An insecure
-- class is in parentheses.
SELECT
    d.*,
    coalesce(orbit_group, 'moon of ' || near_planet || '?', 'unconstrained') AS "group",
    if(secure, '', '(') || replace(coalesce(resonance, dynamical_class), '_', ' ') || if(secure, '', ')')
        AS dynamical_class
FROM kept_discoveries AS d
LEFT JOIN discovery_classes USING (discovery_id)
WHERE origin = 'real'
ORDER BY discovery_id;

-- name: export/real_astrometry
-- Returns the observed detections of the real discoveries. An injected detection that joined one by chance is left out.
SELECT
    d.discovery_id, o.detection_id, o.ra, o.dec, o.mag, e.mjd_utc, e.mjd_tdb, e.obs_code,
    exported_sigma_arcsec(o, c) AS sigma_arcsec, calibrated(o, c).mag_err AS mag_err,
    e.band, e.observer_x_au, e.observer_y_au, e.observer_z_au, o.source_id, exposure_id, o.file_id, e.night
FROM kept_discoveries AS d
JOIN discovery_detections AS m USING (discovery_id)
JOIN observed_detections AS o USING (detection_id)
JOIN exposures AS e USING (exposure_id)
LEFT JOIN exposure_calibrations AS c USING (exposure_id)
WHERE d.origin = 'real'
ORDER BY d.discovery_id, e.mjd_utc, o.detection_id;

-- name: export/attributed_objects
-- Returns the known objects that have detections, with their names in the catalogue.
SELECT known_id, object_id, number, provisional, is_number_inferred
FROM known_objects SEMI JOIN attributions USING (known_id)
ORDER BY known_id;

-- name: export/known_astrometry
-- Returns the detections that are attributed to known objects, with the columns of export/real_astrometry.
SELECT
    a.object_id, a.known_id, detection_id, o.source_id, a.exposure_id, o.file_id, e.night, e.mjd_utc, e.mjd_tdb,
    e.obs_code, o.ra, o.dec, exported_sigma_arcsec(o, c) AS sigma_arcsec, o.mag, calibrated(o, c).mag_err AS mag_err,
    e.band, a.separation_arcsec, a.probability, e.observer_x_au, e.observer_y_au, e.observer_z_au
FROM attributions AS a
JOIN observed_detections AS o USING (detection_id)
JOIN exposures AS e ON e.exposure_id = a.exposure_id
LEFT JOIN exposure_calibrations AS c ON c.exposure_id = a.exposure_id
ORDER BY a.known_id, e.mjd_utc, detection_id;

-- name: export/attributed_members
-- Returns, for each real discovery that is not rejected, its detections that are attributed to each known object. That
-- object `is_main` if it has most of the discovery's detections, or if `identify` took the discovery for it.
SELECT
    d.discovery_id, known_id, list(detection_id ORDER BY detection_id) AS detection_ids,
    2 * count(*) > any_value(d.n_detections) OR coalesce(
        any_value(i.designation IN (k.provisional, k.number, k.object_id) OR i.number = k.number), false
    ) AS is_main
FROM kept_discoveries AS d
JOIN discovery_detections USING (discovery_id)
JOIN attributions USING (detection_id)
JOIN known_objects AS k USING (known_id)
LEFT JOIN identifications AS i ON i.discovery_id = d.discovery_id
WHERE d.origin = 'real'
GROUP BY d.discovery_id, known_id
ORDER BY d.discovery_id, known_id;

-- name: export/real_orbits
-- Returns the real discoveries' orbits and arcs.
WITH arcs AS (
    SELECT m.discovery_id, min(e.mjd_utc) AS first_mjd_utc, max(e.mjd_utc) AS last_mjd_utc
    FROM discovery_detections AS m
    JOIN observed_detections AS o USING (detection_id)
    JOIN exposures AS e USING (exposure_id)
    GROUP BY m.discovery_id
)
SELECT
    d.discovery_id, d.epoch_mjd_tdb, d.state, d.h_mag, d.rms_arcsec, d.arc_days, d.n_detections,
    d.n_oppositions, arcs.first_mjd_utc, arcs.last_mjd_utc
FROM kept_discoveries AS d
JOIN arcs USING (discovery_id)
WHERE d.origin = 'real'
ORDER BY d.discovery_id;

-- name: export/all_discovery_colours
-- Returns every discovery's measured colours.
SELECT discovery_id, band, colour_mag FROM discovery_colours;

-- name: export/discovery_states
-- Returns the orbit of every real discovery, rejected or not, for predictions and classes.
SELECT discovery_id, epoch_mjd_tdb, state, covariance, h_mag, orbit_status, near_planet
FROM discoveries
WHERE origin = 'real'
ORDER BY discovery_id;

-- name: export/difi_observations
-- Returns every detection in difi's layout. Its true object is the synthetic one, or else the name that the user's file
-- gave.
WITH labelled AS (
    SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err, object_name AS object_id
    FROM observed_detections
    UNION ALL
    SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err, 'synthetic_' || object_id
    FROM synthetic_detections
)
SELECT
    CAST(d.detection_id AS VARCHAR) AS id,
    {
        'days': CAST(floor(e.mjd_utc) AS BIGINT),
        'nanos': CAST(floor((e.mjd_utc - floor(e.mjd_utc)) * 86400e9) AS BIGINT)
    } AS "time",
    d.ra,
    d.dec,
    exported_sigma_arcsec(d, c) / 3600 AS ra_sigma,
    exported_sigma_arcsec(d, c) / 3600 AS dec_sigma,
    CAST(NULL AS DOUBLE) AS radec_corr,
    d.mag,
    calibrated(d, c).mag_err AS mag_sigma,
    e.band AS "filter",
    e.obs_code AS observatory_code,
    d.object_id,
    CAST(e.night AS BIGINT) AS night
FROM labelled AS d
JOIN exposures AS e USING (exposure_id)
LEFT JOIN exposure_calibrations AS c USING (exposure_id);

-- name: export/difi_linkage_members
-- Returns the detections of the discoveries of every origin, as difi's linkages.
SELECT CAST(discovery_id AS VARCHAR) AS linkage_id, CAST(detection_id AS VARCHAR) AS obs_id
FROM discovery_detections
SEMI JOIN kept_discoveries USING (discovery_id)
ORDER BY discovery_id, detection_id;
