-- The statements with which the stage `link` turns an outside linker's linkages into clusters. These are made of pysso's
-- own tracklets, unless `link.imported_only` is set.

-- name: link/imported_units
-- Returns a unit for each bin with imported linkages. Its digest covers them and their nights, on which their tracklets
-- depend.
SELECT bin_id AS unit_key, digest_of(sum(digest_of(d, digest)), sum(digest_of(l))) AS inputs_digest
FROM imported_bins
JOIN imported_linkages AS l USING (imported_id)
JOIN imported_detections AS d USING (imported_id)
LEFT JOIN night_digests AS n ON n.night = d.night
GROUP BY bin_id;

-- name: link/imported_strays
-- Returns the number of imported linkages that lie in no bin.
SELECT count(*) FROM imported_linkages ANTI JOIN imported_bins USING (imported_id) WHERE pass IS NULL;

-- name: link/imported_linkages
-- Returns the imported linkages of the bin $key.
SELECT * EXCLUDE (path, source_id, pass)
FROM imported_linkages
WHERE imported_id IN (SELECT imported_id FROM imported_bins WHERE bin_id = $key)
ORDER BY night, healpix, state, number, imported_id;

-- name: link/imported_tracklets
-- Returns, for each linkage of `new_imported` and each of its nights from $first_night to $last_night, the tracklet
-- that holds most of its detections and fewest others.
WITH shared_counts AS (
    SELECT imported_id, tracklet_id, count(*) AS n_shared
    FROM imported_detections
    JOIN tracklet_detections USING (detection_id, night)
    WHERE imported_id IN (SELECT imported_id FROM new_imported) AND night BETWEEN $first_night AND $last_night
    GROUP BY imported_id, tracklet_id
    HAVING count(*) >= 2
)
SELECT imported_id, tracklets.*
FROM shared_counts
JOIN tracklets USING (tracklet_id)
WHERE night BETWEEN $first_night AND $last_night
QUALIFY row_number() OVER (PARTITION BY imported_id, night ORDER BY n_shared DESC, n_detections, tracklet_id) = 1
ORDER BY night;

-- name: link/imported_exposures
-- Returns the time and the observer's position of each exposure from $first_night to $last_night.
SELECT exposure_id, mjd_tdb, observer_x_au, observer_y_au, observer_z_au
FROM exposures
WHERE night BETWEEN $first_night AND $last_night;

-- name: link/whole_clusters
-- Stores the clusters of the bin $key that are imported linkages as they came, and so list no tracklets.
INSERT INTO clusters BY NAME SELECT *, $key AS bin_id, $key AS link_unit FROM new_clusters;

-- name: link/detections_digest
-- Returns a digest of the store's own unmasked detections and its exposures. The mask's units cover the first.
SELECT digest_of(
    (SELECT sum(digest_of(unit_key, inputs_digest)) FROM units WHERE stage = 'mask'),
    (SELECT sum(digest_of(exposure_id, night, mjd_utc, obs_code)) FROM exposures)
)::VARCHAR;

-- name: link/exported_digests
-- Returns that digest, and whether anything was injected, for each export that is not forgotten.
SELECT DISTINCT detections_digest, is_injected FROM linker_exports WHERE NOT is_forgotten AND detections_digest NOT NULL;

-- name: link/imported_outcomes
-- Stores what became of each imported linkage of the bin $key.
INSERT INTO imported_outcomes BY NAME SELECT *, $key AS bin_id, $key AS link_unit FROM new_imported_outcomes;
