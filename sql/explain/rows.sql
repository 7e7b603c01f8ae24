-- The tables that `pysso explain` prints. The lists of ids $discoveries, $extensions, $linkages, $clusters, $tracklets
-- and $detections come from trace.sql. $synthetic_id is the synthetic object that is being explained, or null.

-- name: explain/object
-- Returns the audit's summary of the object $object_id of $population.
SELECT * FROM audit_objects WHERE population = $population AND object_id = $object_id;

-- name: explain/orbit
-- Returns the synthetic object's true orbit and brightness.
SELECT epoch_mjd_tdb, a_au, e, i_deg, q_au, node_deg, peri_deg, mean_anomaly_deg, h_mag, mag, amplitude_mag
FROM (FROM synthetic_objects UNION ALL BY NAME FROM pass_objects)
WHERE object_id = $synthetic_id;

-- name: explain/seasons
-- Returns how far the object came in each season.
SELECT * EXCLUDE (population, object_id) FROM audit_seasons ORDER BY season;

-- name: explain/misses
-- Returns the exposures that the object crossed without being detected, with the reason.
SELECT season, night, exposure_id, outcome, mag AS true_mag, band, limit_mag
FROM audit_sightings
JOIN (SELECT exposure_id, band, limit_mag FROM exposures) USING (exposure_id)
WHERE detection_id IS NULL
ORDER BY mjd_utc, exposure_id;

-- name: explain/discoveries
-- Returns the listed discoveries, with their identifications.
SELECT
    discovery_id, origin, object_id, n_polluting, class, label, designation, a_au, sigma_a_au, e, i_deg, h_mag,
    chi2_nu, rms_arcsec, arc_days, n_detections, n_tracklets, n_oppositions, p_real, orbit_status, near_planet, q_au,
    orbit_group, p_orbit_group
FROM discoveries
LEFT JOIN identifications USING (discovery_id)
WHERE discovery_id IN (SELECT unnest($discoveries::BIGINT[]))
ORDER BY discovery_id;

-- name: explain/extensions
-- Returns the listed extensions, each with the stage that rejected it and why, or its discovery. A track of single
-- detections counts as an extension with no linkage.
WITH tracks AS (
    SELECT extension_id, log_gain, chi2_nu, reason, 'extend' AS stage FROM extensions
    UNION ALL
    SELECT track_id, log_gain, chi2_nu, reason, 'singles' FROM single_tracks
)
SELECT
    extension_id,
    ARRAY(SELECT linkage_id FROM extension_linkages AS l WHERE l.extension_id = x.extension_id ORDER BY 1)
        AS linkage_ids,
    x.log_gain, c.log_odds, coalesce(c.chi2_nu, x.chi2_nu) AS chi2_nu, c.n_detections, c.n_tracklets,
    CASE
        WHEN x.reason IS NOT NULL THEN stage
        WHEN c.reason IS NOT NULL THEN 'gather'
        WHEN o.reason IS NOT NULL THEN 'discoveries'
    END AS rejected_by,
    coalesce(x.reason, c.reason, o.reason) AS reason,
    o.discovery_id
FROM tracks AS x
LEFT JOIN candidates AS c USING (extension_id)
LEFT JOIN candidate_outcomes AS o USING (extension_id)
WHERE extension_id IN (SELECT unnest($extensions::BIGINT[]))
ORDER BY extension_id;

-- name: explain/linkages
-- Returns the listed linkages, each with the number of duplicates that lost to it.
SELECT
    linkage_id, bin_id, night, chi2_nu, log_odds, p_real, n_detections, n_tracklets, n_nights, r_au, sigma_r_au,
    near_planet,
    (SELECT count(*) FROM duplicate_clusters AS d WHERE d.linkage_id = l.linkage_id) AS n_duplicates
FROM linkages AS l
WHERE linkage_id IN (SELECT unnest($linkages::BIGINT[]))
ORDER BY linkage_id;

-- name: explain/clusters
-- Returns the listed clusters, each with its tracklets and the reason if it was rejected.
SELECT
    cluster_id, c.bin_id, source, r_au, r_rate_au_day, r_acceleration, radius_km, c.log_odds,
    f.chi2_nu AS fit_chi2_nu,
    coalesce(f.reason, d.reason) AS reason,
    d.linkage_id AS lost_to,
    ARRAY(SELECT tracklet_id FROM cluster_tracklets AS t WHERE t.cluster_id = c.cluster_id ORDER BY 1) AS tracklet_ids
FROM clusters AS c
LEFT JOIN cluster_fits AS f USING (cluster_id)
LEFT JOIN duplicate_clusters AS d USING (cluster_id)
WHERE cluster_id IN (SELECT unnest($clusters::BIGINT[]))
ORDER BY cluster_id;

-- name: explain/bins
-- Returns the bins of the listed clusters.
SELECT bin_id, season, pixel, ra, dec, radius_deg, first_night, last_night
FROM bins
WHERE bin_id IN (SELECT bin_id FROM clusters WHERE cluster_id IN (SELECT unnest($clusters::BIGINT[])))
ORDER BY bin_id;

-- name: explain/tracklets
-- Returns the listed tracklets, each with its detections.
WITH members AS (
    SELECT tracklet_id, list(detection_id ORDER BY detection_id) AS detection_ids
    FROM tracklet_detections
    WHERE tracklet_id IN (SELECT unnest($tracklets::BIGINT[]))
    GROUP BY tracklet_id
)
SELECT tracklet_id, night, ra, dec, rate_east_deg_day, rate_north_deg_day, mag::DOUBLE AS mag, detection_ids
FROM tracklets
JOIN members USING (tracklet_id)
ORDER BY tracklet_id;

-- name: explain/detections
-- Returns the listed detections, each with its mask, its discovery and where it came from.
WITH wanted AS (
    SELECT unnest($detections::BIGINT[]) AS detection_id
),
listed_detections AS (
    SELECT detection_id, source_id, exposure_id, ra, dec, mag, file_id, file_row
    FROM observed_detections SEMI JOIN wanted USING (detection_id)
    UNION ALL BY NAME
    SELECT detection_id, exposure_id, ra, dec, mag, object_id AS injected_object
    FROM synthetic_detections SEMI JOIN wanted USING (detection_id)
)
SELECT
    detection_id, d.source_id, exposure_id, e.night, d.ra, d.dec, mag, m.reason::VARCHAR AS mask,
    discovery_id, residual_ra_arcsec, residual_dec_arcsec,
    injected_object, t.object_id AS labelled_object, a.object_id AS known_object, f.path AS file, d.file_row
FROM listed_detections AS d
LEFT JOIN exposures AS e USING (exposure_id)
LEFT JOIN source_files AS f ON f.file_id = d.file_id
LEFT JOIN (FROM detection_masks SEMI JOIN wanted USING (detection_id)) AS m USING (detection_id)
LEFT JOIN discovery_detections USING (detection_id)
LEFT JOIN truth_labels AS t USING (detection_id)
LEFT JOIN attributions AS a USING (detection_id)
ORDER BY e.mjd_utc, detection_id;

-- name: explain/attributions
-- Returns each known object that the detection $id could be, with the reason if it is not: that of
-- `possible_attributions`, or else `other_detection` or `off_track` if it was not among the object's likeliest.
SELECT
    k.object_id, known_id, sqrt(east_arcsec::DOUBLE ^ 2 + north_arcsec::DOUBLE ^ 2) AS separation_arcsec,
    excess_mag::DOUBLE AS excess_mag, sigmas, probability,
    CASE
        WHEN p.known_id IS NOT NULL THEN reject_reason
        WHEN EXISTS (FROM attributions AS a WHERE a.known_id = c.known_id AND a.exposure_id = c.exposure_id)
            THEN 'other_detection'
        ELSE 'off_track'
    END AS reason
FROM attribution_candidates AS c
JOIN known_objects AS k USING (known_id)
LEFT JOIN possible_attributions AS p USING (known_id, detection_id)
WHERE detection_id = $id
ORDER BY p.known_id IS NULL, reject_reason IS NOT NULL, probability DESC, separation_arcsec, known_id;

-- name: explain/exposures
-- Returns the exposures of the listed detections.
SELECT exposure_id, source_id, mjd_utc, night, obs_code, band, limit_mag, ra, dec, path AS file, file_row
FROM exposures
LEFT JOIN source_files USING (file_id)
WHERE exposure_id IN (SELECT exposure_id FROM detections WHERE detection_id IN (SELECT unnest($detections::BIGINT[])))
ORDER BY mjd_utc, exposure_id;

-- name: explain/units
-- Returns the units of work that made or judged the listed rows, as one row for each stage and run.
WITH listed_detections AS (
    SELECT detection_id, night, healpix FROM detections WHERE detection_id IN (SELECT unnest($detections::BIGINT[]))
),
injected AS (
    SELECT object_id, night FROM synthetic_detections SEMI JOIN listed_detections USING (detection_id)
    UNION SELECT object_id, night FROM synthetic_crossings WHERE object_id = $synthetic_id
),
wanted (stages, unit_key) AS (
    SELECT ['population', 'ephemerides'], block
    FROM synthetic_objects WHERE object_id = $synthetic_id OR object_id IN (SELECT object_id FROM injected)
    UNION SELECT ['inject'], night FROM injected
    UNION SELECT ['passes'], pass FROM pass_objects WHERE object_id = $synthetic_id
    -- The mask's unit is a pixel of some order, and its key is that pixel's NUNIQ.
    UNION SELECT ['mask'], (4::BIGINT << 2 * level) + (healpix >> 2 * (17 - level))
    FROM listed_detections, range(18) AS orders (level)
    UNION SELECT ['tracklets'], night FROM listed_detections
    -- The parts of dedup, and those of discoveries, share one digest, so all of them are listed.
    UNION SELECT [stage], unit_key FROM units WHERE stage IN ('bins', 'dedup') AND len($clusters::BIGINT[]) > 0
    UNION SELECT ['link', 'fit'], bin_id FROM clusters WHERE cluster_id IN (SELECT unnest($clusters::BIGINT[]))
    -- If no cluster was made, take the bins whose regions hold the tracklets.
    UNION SELECT ['link'], bin_id
    FROM bins
    JOIN (SELECT healpix AS tracklet_healpix, night FROM tracklets
        WHERE tracklet_id IN (SELECT unnest($tracklets::BIGINT[])))
        ON tracklet_healpix >> 2 * (17 - log2(nside)::INTEGER) = pixel AND night BETWEEN first_night AND last_night
    WHERE len($clusters::BIGINT[]) = 0
    UNION SELECT ['extend'], bin_id FROM linkages WHERE linkage_id IN (SELECT unnest($linkages::BIGINT[]))
    UNION SELECT ['extend', 'gather'], bin_id
    FROM extensions WHERE extension_id IN (SELECT unnest($extensions::BIGINT[]))
    UNION SELECT ['singles'], pixel FROM single_tracks WHERE track_id IN (SELECT unnest($extensions::BIGINT[]))
    UNION SELECT ['gather'], bin_id FROM single_tracks WHERE track_id IN (SELECT unnest($extensions::BIGINT[]))
    UNION SELECT [stage], unit_key
    FROM units WHERE stage = 'discoveries' AND len($discoveries::BIGINT[]) + len($extensions::BIGINT[]) > 0
)
SELECT stage, s.state, u.run_id, u.settings_hash, u.error, list(unit_key ORDER BY unit_key) AS unit_keys
FROM units AS u
-- The keys of the parts into which link split a bin differ by multiples of 10^9.
SEMI JOIN (SELECT unnest(stages) AS name, unit_key AS key FROM wanted)
    ON name = u.stage AND key = if(u.stage = 'link', unit_key % 1000000000, unit_key)
JOIN stage_status AS s USING (stage)
GROUP BY s.position, stage, s.state, u.run_id, u.settings_hash, u.error
ORDER BY s.position, u.run_id, u.error;

-- name: explain/runs
-- Returns the runs $runs, with their settings and versions.
SELECT run_id, started_at, finished_at, status, version, seed, ephemeris, libraries, settings
FROM runs
WHERE run_id IN (SELECT unnest($runs::INTEGER[]))
ORDER BY run_id;
