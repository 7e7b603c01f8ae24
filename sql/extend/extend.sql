-- The stage `extend` follows each linkage's orbit into other seasons, and adds the tracklets that it finds there. A
-- unit is a bin, given as $key. reach.sql finds the exposures that it needs.
--
-- The statements that read a patch of sky take the ranges $first_night to $last_night and $first_healpix to
-- $last_healpix, which let the scan skip row groups.

-- name: extend/units
-- Returns a unit for each bin with linkages. The stage adds to its digest the nights that they can reach.
SELECT bin_id AS unit_key, sum(digest_of(f)) AS inputs_digest
FROM cluster_fits AS f
SEMI JOIN linkages USING (cluster_id)
GROUP BY bin_id;

-- name: extend/orbits
-- Returns the orbits of the bin's linkages, other than those with log odds below $min_log_odds.
SELECT linkage_id, epoch_mjd_tdb, state, variations, h_mag, sigma_h_mag
FROM linkages
JOIN cluster_fits USING (cluster_id)
WHERE linkages.bin_id = $key AND coalesce(linkages.log_odds >= $min_log_odds, true)
ORDER BY linkage_id;

-- name: extend/season
-- Returns the first and last night of the bin's season.
SELECT first_night, last_night FROM bins WHERE bin_id = $key;

-- name: extend/tracklets
-- Returns the tracklets with log odds of at least $min_log_odds that begin in an exposure of `new_exposures` which the
-- orbits may cross (`is_swept`), and end in any of them.
SELECT * EXCLUDE (n_detections, max_r_au, log_odds)
FROM tracklets
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND log_odds >= $min_log_odds::FLOAT
    AND first_exposure_id IN (SELECT exposure_id FROM new_exposures WHERE is_swept)
    AND last_exposure_id IN (SELECT exposure_id FROM new_exposures);

-- name: extend/all_tracklets
-- Returns all the tracklets with log odds of at least $min_log_odds.
SELECT * EXCLUDE (n_detections, max_r_au, log_odds) FROM tracklets WHERE log_odds >= $min_log_odds::FLOAT;

-- name: extend/all_linkages
-- Returns the ids of all the linkages.
SELECT linkage_id FROM linkages;

-- name: extend/observations
-- Returns the calibrated observations of the linkages in `new_orbits`. The view `calibrated_observations` gives the
-- same, but takes several times as long to plan.
WITH calibrated_detections AS (
    SELECT
        linkage_id, o.* EXCLUDE (ra, dec, sigma_arcsec, mag, mag_err), calibrated_mag(o, c) AS mag,
        calibrated(o, c) AS measures
    FROM linkage_detections
    JOIN observations AS o USING (detection_id)
    LEFT JOIN exposure_calibrations AS c USING (exposure_id)
    WHERE linkage_id IN (SELECT linkage_id FROM new_orbits)
        AND o.night BETWEEN $first_night AND $last_night
        AND o.healpix BETWEEN $first_healpix AND $last_healpix
)
SELECT * EXCLUDE (measures), unnest(measures) FROM calibrated_detections;

-- name: extend/extensions
-- Stores each attempt to extend one of some bins' linkages, with the reason if it failed.
INSERT INTO extensions BY NAME SELECT * FROM new_extensions ORDER BY bin_id, extension_id;

-- name: extend/extension_linkages
-- Stores the linkage that each extension follows.
INSERT INTO extension_linkages BY NAME
SELECT extension_id, linkage_id, bin_id FROM new_extension_linkages ORDER BY bin_id, extension_id, linkage_id;

-- name: extend/extension_tracklets
-- Stores the tracklets that each extension added.
INSERT INTO extension_tracklets BY NAME
SELECT extension_id, tracklet_id, bin_id FROM new_extension_tracklets ORDER BY bin_id, extension_id, tracklet_id;
