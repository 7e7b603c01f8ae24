-- How much of each product's groups, from tracklets to discoveries, each injected, labelled or attributed object made.
WITH truth AS (
    SELECT detection_id, population, object_id, season, night FROM audit_sightings WHERE detection_id IS NOT NULL
),
in_tracklets AS (
    SELECT tracklet_id, detection_id FROM tracklet_detections SEMI JOIN truth USING (detection_id)
),
-- A cluster's tracklets may share detections.
in_clusters AS (
    SELECT DISTINCT cluster_id, detection_id
    FROM cluster_tracklets
    JOIN tracklet_detections USING (tracklet_id)
    WHERE cluster_id IN (SELECT cluster_id FROM cluster_tracklets SEMI JOIN in_tracklets USING (tracklet_id))
    UNION ALL
    -- With link.imported_only a cluster has no tracklets.
    SELECT cluster_id, detection_id
    FROM (FROM imported_outcomes WHERE cluster_id NOT NULL)
    ANTI JOIN cluster_tracklets USING (cluster_id)
    JOIN imported_detections USING (imported_id)
),
members (product, group_id, n_detections, detection_id) AS (
    SELECT 'tracklets', tracklet_id, n_detections, detection_id FROM in_tracklets JOIN tracklets USING (tracklet_id)
    UNION ALL
    SELECT 'clusters', cluster_id, count(*) OVER (PARTITION BY cluster_id), detection_id FROM in_clusters
    UNION ALL
    SELECT 'fits', cluster_id, n_detections, detection_id
    FROM cluster_fits JOIN fit_detections USING (cluster_id) WHERE reason IS NULL
    UNION ALL
    SELECT 'linkages', linkage_id, n_detections, detection_id FROM linkages JOIN linkage_detections USING (linkage_id)
    UNION ALL
    SELECT 'single_tracks', track_id, n_detections, detection_id
    FROM single_tracks JOIN single_track_detections USING (track_id) WHERE NOT is_decoy
    UNION ALL
    SELECT 'candidates', extension_id, n_detections, detection_id
    FROM candidates JOIN candidate_detections USING (extension_id) WHERE reason IS NULL
    UNION ALL
    SELECT 'discoveries', discovery_id, n_detections, detection_id
    FROM discoveries JOIN discovery_detections USING (discovery_id)
),
nights AS (
    SELECT product, group_id, n_detections, population, object_id, season, night, count(*) AS n
    FROM members
    JOIN truth USING (detection_id)
    GROUP BY ALL
),
seasons AS (
    SELECT
        product, group_id, n_detections, population, object_id, season,
        sum(n) AS n_own, count(CASE WHEN n >= 2 THEN 1 END) AS n_nights, count(*) AS n_seen, min(night) AS night
    FROM nights
    GROUP BY ALL
)
SELECT
    product,  -- tracklets, clusters, fits (not rejected), linkages, single_tracks, candidates (not rejected) or discoveries.
    group_id,  -- Its tracklet_id, cluster_id, linkage_id, track_id, extension_id or discovery_id.
    population,  -- injected, attributed, or the kind of a labelled object.
    object_id,  -- The object, as text.
    n_detections,  -- Detections in the group.
    sum(n_own)::BIGINT AS n_owned,  -- Those that the object made.
    5 * n_owned >= 4 * n_detections AS owned,  -- Whether that is at least 80% of them.
    min(night) AS first_night,  -- Night of the first of them, MJD.
    sum(n_nights)::BIGINT AS n_tracklets,  -- Nights on which the group holds two or more of them.
    count(CASE WHEN n_nights > 0 THEN 1 END) AS n_seasons,  -- Seasons with such a night.
    list_sort(list(season) FILTER (n_nights >= 3)) AS good_seasons,  -- The seasons with three or more, if any.
    sum(n_seen)::BIGINT AS n_nights  -- Nights on which the group holds any of its detections.
FROM seasons
GROUP BY product, group_id, population, object_id, n_detections
