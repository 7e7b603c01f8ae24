-- The stage `extend` under the preset `paper`, which pairs linkages of similar orbits and fits each pair jointly. It
-- has one unit, as it does with `link.imported_only`, when it pairs the linkages of one object.
-- The pairs that succeed are given in `new_pairs`.

-- name: extend/paper_units
-- Returns the one unit, if there are linkages.
SELECT
    0 AS unit_key,
    digest_of(
        sum(digest_of(f)),
        (SELECT sum(digest_of(n)) FROM night_digests AS n),
        (SELECT midpoint_mjd_tdb FROM survey_span)
    ) AS inputs_digest
FROM cluster_fits AS f
SEMI JOIN linkages USING (cluster_id)
HAVING count(*) > 0;

-- name: extend/paper_linkages
-- Returns every linkage's orbit, with the survey's midpoint.
SELECT
    linkage_id, linkages.bin_id, epoch_mjd_tdb, state, variations, linkages.chi2_nu, linkages.n_detections,
    (SELECT midpoint_mjd_tdb FROM survey_span) AS midpoint_mjd_tdb
FROM linkages
JOIN cluster_fits USING (cluster_id)
ORDER BY linkage_id;

-- name: extend/paper_members
-- Returns the detections in each linkage.
SELECT linkage_id, detection_id FROM linkage_detections ORDER BY linkage_id;

-- name: extend/paper_observations
-- Returns the calibrated observations of all the linkages, in order of time.
SELECT detection_id, night, mjd_tdb, ra, dec, sigma_arcsec, observer_x_au, observer_y_au, observer_z_au
FROM calibrated_observations
WHERE detection_id IN (SELECT detection_id FROM linkage_detections)
ORDER BY night, mjd_tdb, ra, dec, sigma_arcsec;

-- name: extend/paper_extensions
-- Stores each pair's joint orbit, as an extension.
INSERT INTO extensions BY NAME
SELECT extension_id, bin_id, epoch_mjd_tdb, state, variations, chi2_nu FROM new_pairs ORDER BY extension_id;

-- name: extend/paper_extension_linkages
-- Stores the two linkages of each pair.
INSERT INTO extension_linkages BY NAME
SELECT extension_id, unnest([first_id, second_id]) AS linkage_id, bin_id
FROM new_pairs
ORDER BY extension_id, linkage_id;

-- name: extend/paper_pairs
-- Stores each pair's distance and its counts.
INSERT INTO pairs BY NAME
SELECT extension_id, bin_id, distance, n_detections, n_tracklets FROM new_pairs ORDER BY extension_id;

-- name: extend/paper_pair_detections
-- Stores the detections in each pair's joint fit, given in `new_members`.
INSERT INTO pair_detections BY NAME
SELECT extension_id, detection_id, bin_id
FROM new_members
JOIN new_pairs ON pair + 1 = extension_id
ORDER BY extension_id, detection_id;

-- name: extend/paper_extension_tracklets
-- Stores those tracklets of each pair's two clusters that are still in the joint fit.
INSERT INTO extension_tracklets BY NAME
SELECT DISTINCT extension_id, tracklet_id, e.bin_id
FROM extension_linkages AS e
JOIN linkages USING (linkage_id)
JOIN cluster_tracklets USING (cluster_id)
JOIN tracklet_detections USING (tracklet_id)
JOIN pair_detections USING (extension_id, detection_id)
ORDER BY extension_id, tracklet_id;

-- name: extend/paper_scales
-- Stores the unit of each axis in which linkages were paired.
INSERT INTO pairing_scales BY NAME
SELECT axis, scale, 0 AS bin_id FROM new_scales;
