-- Whether the store is consistent: no key repeats, no row refers to a missing one, and no stage is stale or incomplete.
WITH detection_words AS (
    -- The two largest sets of keys are held as bits, 32 keys to a word, which is exact and much quicker.
    SELECT detection_id >> 5 AS word, bit_or(1::BIGINT << (detection_id & 31)) AS bits, count(*) AS n
    FROM detections
    GROUP BY word
),
tracklet_words AS (
    SELECT tracklet_id >> 5 AS word, bit_or(1::BIGINT << (tracklet_id & 31)) AS bits, count(*) AS n
    FROM tracklets
    GROUP BY word
),
repeats (subject, n) AS (
    SELECT 'exposures.exposure_id', count(*) - count(DISTINCT exposure_id) FROM exposures
    UNION ALL SELECT 'detections.detection_id', coalesce(sum(n - bit_count(bits)), 0)::BIGINT FROM detection_words
    UNION ALL SELECT 'exposure_calibrations.exposure_id', count(*) - count(DISTINCT exposure_id)
        FROM exposure_calibrations
    UNION ALL SELECT 'detection_masks.detection_id', count(*) - count(DISTINCT detection_id) FROM detection_masks
    UNION ALL SELECT 'truth_labels.detection_id', count(*) - count(DISTINCT detection_id) FROM truth_labels
    UNION ALL SELECT 'attributions.detection_id', count(*) - count(DISTINCT detection_id) FROM attributions
    UNION ALL SELECT 'synthetic_objects.object_id', count(*) - count(DISTINCT object_id) FROM synthetic_objects
    UNION ALL SELECT 'tracklets.tracklet_id', coalesce(sum(n - bit_count(bits)), 0)::BIGINT FROM tracklet_words
    UNION ALL SELECT 'bins.bin_id', count(*) - count(DISTINCT bin_id) FROM bins
    UNION ALL SELECT 'clusters.cluster_id', count(*) - count(DISTINCT cluster_id) FROM clusters
    UNION ALL SELECT 'cluster_fits.cluster_id', count(*) - count(DISTINCT cluster_id) FROM cluster_fits
    UNION ALL SELECT 'linkages.linkage_id', count(*) - count(DISTINCT linkage_id) FROM linkages
    UNION ALL SELECT 'extensions.extension_id', count(*) - count(DISTINCT extension_id) FROM extensions
    UNION ALL SELECT 'single_tracks.track_id', count(*) - count(DISTINCT track_id) FROM single_tracks
    UNION ALL SELECT 'candidates.extension_id', count(*) - count(DISTINCT extension_id) FROM candidates
    UNION ALL SELECT 'discoveries.discovery_id', count(*) - count(DISTINCT discovery_id) FROM discoveries
    UNION ALL SELECT 'discovery_detections.detection_id', count(*) - count(DISTINCT detection_id)
        FROM discovery_detections
),
orphans (subject, n) AS (
    SELECT 'detections.exposure_id', count(*)
        FROM detections ANTI JOIN exposures USING (exposure_id)
    UNION ALL SELECT 'observed_detections.file_id', count(*)
        FROM observed_detections ANTI JOIN source_files USING (file_id)
    UNION ALL SELECT 'efficiency_samples.exposure_id', count(*)
        FROM efficiency_samples ANTI JOIN exposures USING (exposure_id)
    UNION ALL SELECT 'exposure_calibrations.exposure_id', count(*)
        FROM exposure_calibrations ANTI JOIN exposures USING (exposure_id)
    UNION ALL SELECT 'truth_labels.detection_id', count(*)
        FROM truth_labels ANTI JOIN observed_detections USING (detection_id)
    UNION ALL SELECT 'attributions.detection_id', count(*)
        FROM attributions ANTI JOIN observed_detections USING (detection_id)
    UNION ALL SELECT 'synthetic_detections.object_id', count(*)
        FROM synthetic_detections ANTI JOIN synthetic_objects USING (object_id)
    UNION ALL SELECT 'detection_masks.detection_id', count(*)
        FROM detection_masks ANTI JOIN detections USING (detection_id)
    UNION ALL SELECT 'tracklet_detections.tracklet_id', count(*)
        FROM tracklet_detections LEFT JOIN tracklet_words ON word = tracklet_id >> 5
        WHERE (coalesce(bits, 0) >> (tracklet_id & 31)) & 1 = 0
    UNION ALL SELECT 'tracklet_detections.detection_id', count(*)
        FROM tracklet_detections LEFT JOIN detection_words ON word = detection_id >> 5
        WHERE (coalesce(bits, 0) >> (detection_id & 31)) & 1 = 0
    UNION ALL SELECT 'clusters.bin_id', count(*)
        FROM clusters ANTI JOIN bins USING (bin_id)
    UNION ALL SELECT 'cluster_tracklets.cluster_id', count(*)
        FROM cluster_tracklets ANTI JOIN clusters USING (cluster_id)
    UNION ALL SELECT 'cluster_tracklets.tracklet_id', count(*)
        FROM cluster_tracklets ANTI JOIN tracklets USING (tracklet_id)
    UNION ALL SELECT 'cluster_fits.cluster_id', count(*)
        FROM cluster_fits ANTI JOIN clusters USING (cluster_id)
    UNION ALL SELECT 'fit_detections.cluster_id', count(*)
        FROM fit_detections ANTI JOIN cluster_fits USING (cluster_id)
    UNION ALL SELECT 'linkages.cluster_id', count(*)
        FROM linkages ANTI JOIN cluster_fits USING (cluster_id)
    UNION ALL SELECT 'duplicate_clusters.linkage_id', count(*)
        FROM duplicate_clusters ANTI JOIN linkages USING (linkage_id)
    UNION ALL SELECT 'linkage_detections.linkage_id', count(*)
        FROM linkage_detections ANTI JOIN linkages USING (linkage_id)
    UNION ALL SELECT 'linkage_detections.detection_id', count(*)
        FROM linkage_detections ANTI JOIN detections USING (detection_id)
    UNION ALL SELECT 'extension_linkages.linkage_id', count(*)
        FROM extension_linkages ANTI JOIN linkages USING (linkage_id)
    UNION ALL SELECT 'extension_tracklets.tracklet_id', count(*)
        FROM extension_tracklets ANTI JOIN tracklets USING (tracklet_id)
    UNION ALL SELECT 'candidates.extension_id', count(*)
        FROM candidates ANTI JOIN extensions USING (extension_id) ANTI JOIN single_tracks ON track_id = extension_id
    UNION ALL SELECT 'single_track_detections.track_id', count(*)
        FROM single_track_detections ANTI JOIN single_tracks USING (track_id)
    UNION ALL SELECT 'candidate_detections.extension_id', count(*)
        FROM candidate_detections ANTI JOIN candidates USING (extension_id)
    UNION ALL SELECT 'discovery_linkages.discovery_id', count(*)
        FROM discovery_linkages ANTI JOIN discoveries USING (discovery_id)
    UNION ALL SELECT 'discovery_linkages.linkage_id', count(*)
        FROM discovery_linkages ANTI JOIN linkages USING (linkage_id)
    UNION ALL SELECT 'discovery_detections.discovery_id', count(*)
        FROM discovery_detections ANTI JOIN discoveries USING (discovery_id)
    UNION ALL SELECT 'discovery_detections.detection_id', count(*)
        FROM discovery_detections ANTI JOIN detections USING (detection_id)
    UNION ALL SELECT 'identifications.discovery_id', count(*)
        FROM identifications ANTI JOIN discoveries USING (discovery_id)
    UNION ALL SELECT 'units.run_id', count(*)
        FROM units ANTI JOIN runs USING (run_id)
),
checks (kind, subject, n, state) AS (
    SELECT 'key', subject, n, NULL FROM repeats
    UNION ALL
    SELECT 'orphans', subject, n, NULL FROM orphans
    UNION ALL
    SELECT 'stage', stage, (state IN ('stale', 'incomplete'))::BIGINT, state FROM stage_status
)
SELECT
    kind,  -- key, orphans or stage.
    subject,  -- The column or the stage.
    n = 0 AS ok,  -- Whether the check passes. A stage that has never run does.
    n AS n_faults,  -- Rows that repeat a key or refer to a missing row; 1 for a stage that fails.
    state  -- The stage's state.
FROM checks
ORDER BY ok, kind, subject
