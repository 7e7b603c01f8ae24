-- These statements run only in a pass's overlay, never on a store. An overlay is a private database in which the pass
-- adds its synthetic detections to the real ones, and searches only around them. The store's own tables are in the
-- catalogue `beneath`.

-- name: overlay/own_ledger
-- Deletes the store's units from the overlay's ledger, other than those of `tracklets`, by which `link` counts each
-- bin's nights.
DELETE FROM units WHERE stage <> 'tracklets';

-- name: overlay/plain_passes
-- Copies in the results of the passes that are not focused. A focused pass learns only from these, so that it does not
-- depend on which other focused passes are done.
INSERT INTO passes FROM beneath.passes WHERE NOT is_focused;
INSERT INTO pass_objects FROM beneath.pass_objects WHERE pass IN (SELECT pass FROM passes);
INSERT INTO pass_curves FROM beneath.pass_curves;

-- name: overlay/no_passes
-- Deletes those results again, so that the views show the objects of this pass alone.
DELETE FROM passes;
DELETE FROM pass_objects;
DELETE FROM pass_curves;

-- name: overlay/add_synthetic
-- Creates the view `added_detections`, around which the search is repeated. In a pass they are the synthetic ones.
CREATE VIEW added_detections AS SELECT detection_id, ra, dec, night FROM synthetic_detections;

-- name: overlay/imports
-- Copies in the linkages that were imported for the pass $key, as the overlay's own. Those of real detections alone say
-- nothing of the pass's objects, and are left out.
INSERT INTO imported_linkages BY NAME
SELECT * EXCLUDE (pass)
FROM beneath.imported_linkages
WHERE imported_id IN (
    SELECT imported_id FROM beneath.imported_detections SEMI JOIN synthetic_detections USING (detection_id)
    WHERE pass = $key
);

-- name: overlay/imported_detections
-- Copies in the detections of those linkages.
INSERT INTO imported_detections BY NAME
SELECT * EXCLUDE (pass) FROM beneath.imported_detections SEMI JOIN imported_linkages USING (imported_id);

-- name: overlay/first_imported_pass
-- Returns the first pass that has imported linkages.
SELECT min(pass) FROM beneath.imported_linkages;

-- name: overlay/added_positions
-- Returns the positions of the added detections of the night $key, or of every night if $key is null.
SELECT detection_id, ra, dec FROM added_detections WHERE $key::INTEGER IS NULL OR night = $key;

-- name: overlay/near_detections
-- Creates `near_detections`: the detections of every night whose `healpix >> $shift` is in `new_pixels`, which surround
-- the added ones.
CREATE TABLE near_detections AS
FROM detections
WHERE healpix >> $shift IN (SELECT pixel FROM new_pixels)
ORDER BY healpix;

-- name: overlay/only_near
-- Hides all other detections from one session, by a temporary view.
CREATE TEMP VIEW detections AS FROM near_detections;

-- name: overlay/added_masks
-- Returns those of `new_masks` that are of added detections.
FROM new_masks SEMI JOIN synthetic_detections USING (detection_id)
ORDER BY night, healpix, detection_id;

-- name: overlay/added_nights
-- Returns the nights that have added detections.
SELECT DISTINCT night FROM added_detections ORDER BY night;

-- name: overlay/night_backgrounds
-- Returns the exposures of the night $key, with the clutter that the store's own search measured.
FROM searched_exposures WHERE night = $key ORDER BY exposure_id;

-- name: overlay/reaches
-- Widens the radius of each exposure in `new_backgrounds`, so that it holds the added detections.
UPDATE exposure_backgrounds AS b
SET reach_deg = n.reach_deg
FROM new_backgrounds AS n
WHERE n.exposure_id = b.exposure_id;

-- name: overlay/fixed_exposures
-- Replaces the view `searched_exposures` with a table of its rows. They are final once the tracklets are made, and
-- every later unit reads them.
CREATE TABLE fixed_exposures AS FROM searched_exposures;
CREATE OR REPLACE VIEW searched_exposures AS FROM fixed_exposures;

-- name: overlay/followed
-- Returns the linkages of the bin $key that need no extension of their own, since one extension from another season has
-- gained all of their tracklets. That extension must pass $min_log_gain, $min_log_odds, $max_chi2_nu, $min_tracklets
-- and $min_arc_days, which are the later cuts with a safe margin.
WITH gains AS (
    SELECT extension_id, tracklet_id, count(*) OVER (PARTITION BY extension_id) AS n_gained FROM extension_tracklets
),
fully_gained AS (
    SELECT linkage_id, extension_id, l.night, n_gained
    FROM linkages AS l
    JOIN clusters AS c USING (cluster_id)
    JOIN cluster_tracklets USING (cluster_id)
    JOIN gains USING (tracklet_id)
    WHERE l.bin_id = $key
    GROUP BY linkage_id, extension_id, l.night, n_gained, c.n_tracklets
    HAVING count(*) = c.n_tracklets
)
SELECT DISTINCT fully_gained.linkage_id
FROM fully_gained
JOIN extensions AS e USING (extension_id)
JOIN linkages AS origin ON origin.linkage_id = extension_id
WHERE e.log_gain >= $min_log_gain AND origin.log_odds + e.log_gain >= $min_log_odds AND e.chi2_nu < $max_chi2_nu
    AND origin.n_tracklets + n_gained >= $min_tracklets
    -- A bin's key begins with its season, and seasons of two regions may overlap.
    AND origin.bin_id // 100_000 <> $key // 100_000
    AND abs(origin.night - fully_gained.night) >= $min_arc_days;

-- name: overlay/summary
-- Returns the pass's row of `passes`, from $is_focused and the counts in `new_gaps`.
SELECT
    $is_focused AS is_focused, injected_zone.*, new_gaps.*,
    (SELECT count(*) FROM discoveries WHERE origin = 'synthetic') AS n_discoveries,
    (SELECT count(*) FROM discoveries WHERE origin = 'synthetic' AND n_polluting > 0) AS n_polluted,
    (SELECT count(*) FROM discoveries WHERE origin = 'mixed') AS n_mixed
FROM injected_zone, new_gaps;

-- name: overlay/objects
-- Returns the pass's rows of `pass_objects`, with the weights in `new_weights`.
SELECT
    o.* EXCLUDE (block, name), w.weight, i.discovered, d.mag AS measured_mag, d.h_mag AS measured_h_mag,
    a.* EXCLUDE (population, object_id, discovery_id)
FROM synthetic_objects AS o
JOIN new_weights AS w USING (object_id)
JOIN injections AS i USING (object_id)
JOIN audit_objects AS a ON a.population = 'injected' AND a.object_id = o.object_id::VARCHAR
LEFT JOIN discoveries AS d ON i.discovered AND d.discovery_id = a.discovery_id
ORDER BY o.object_id;

-- name: overlay/completeness
-- Returns the pass's rows of `pass_completeness`.
SELECT level, product, n_findable, n_found FROM audit_completeness WHERE population = 'injected';

-- name: overlay/curves
-- Returns the rows of `pass_curves`.
SELECT exposure_id, peak, half_mag, width_mag FROM efficiency_curves ORDER BY exposure_id;

-- name: overlay/tracks
-- Returns the rows of `pass_tracks`: the synthetic ones among `new_tracks`, each with its detections from `new_members`
-- as lists.
SELECT
    row_number() OVER (ORDER BY track) - 1 AS track, is_discovery, least_nights, epoch_mjd_tdb, state, chi2_nu,
    n_detections,
    m.* EXCLUDE (track)
FROM new_tracks
JOIN (
    SELECT
        track,
        list(exposure_id ORDER BY exposure_id, ra, dec) AS exposure_id,
        list(ra ORDER BY exposure_id, ra, dec) AS ra,
        list(dec ORDER BY exposure_id, ra, dec) AS dec,
        list(sigma_arcsec ORDER BY exposure_id, ra, dec) AS sigma_arcsec,
        list(mag ORDER BY exposure_id, ra, dec) AS mag,
        list(mag_err ORDER BY exposure_id, ra, dec) AS mag_err
    FROM new_members
    GROUP BY track
) AS m USING (track)
WHERE NOT is_real
ORDER BY 1;

-- name: overlay/fates
-- Returns the rows of `pass_fates`: the synthetic ones among `new_fates`.
SELECT mag, r_au, n_passed FROM new_fates WHERE NOT is_real;
