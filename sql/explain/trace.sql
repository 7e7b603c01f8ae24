-- `pysso explain` first finds what the user named, and then traces it through the stages. Each `trace` statement
-- returns one row with the ids of the related discoveries, extensions, linkages, clusters, tracklets and detections.
-- rows.sql then reads those rows.

-- name: explain/named_detections
-- Returns up to five detections whose key is $id, or whose id in the user's file is $text. A match by key comes first.
SELECT detection_id, night, true AS by_key FROM detections WHERE detection_id = $id
UNION ALL
SELECT detection_id, night, false FROM observed_detections WHERE source_id = $text
ORDER BY by_key DESC, detection_id
LIMIT 5;

-- name: explain/named_objects
-- Returns the synthetic, labelled and attributed objects called $text, each with its population. If population.file
-- gives no object that name, the synthetic object is the one whose key is $id.
SELECT 'injected' AS population, object_id::VARCHAR AS object_id, name
FROM injections
WHERE name = $text OR (object_id = $id AND NOT EXISTS (FROM injections WHERE name = $text))
UNION
SELECT population, object_id, NULL FROM truth_labels WHERE object_id = $text
UNION
SELECT population, object_id, NULL FROM audit_sightings WHERE population = 'attributed' AND object_id = $text
ORDER BY population;

-- name: explain/own_sightings
-- Creates a temporary `audit_sightings` with only the object $object_id of $population. It hides the view of that name,
-- so that the other audits see this object alone.
CREATE TEMP TABLE audit_sightings AS
SELECT * FROM store.audit_sightings WHERE population = $population AND object_id = $object_id;

-- name: explain/trace/detection
-- Returns the ids of everything that holds the detection $id, which is on $night.
WITH own_tracklets AS (
    SELECT tracklet_id FROM tracklet_detections WHERE detection_id = $id AND night = $night
)
SELECT
    ARRAY(SELECT discovery_id FROM discovery_detections WHERE detection_id = $id) AS discoveries,
    ARRAY(
        SELECT extension_id FROM candidate_detections WHERE detection_id = $id
        UNION SELECT track_id FROM single_track_detections JOIN single_tracks USING (track_id)
        WHERE detection_id = $id AND NOT is_decoy
        UNION SELECT extension_id FROM extension_tracklets SEMI JOIN own_tracklets USING (tracklet_id)
        UNION SELECT extension_id FROM extension_linkages JOIN linkage_detections USING (linkage_id)
        WHERE detection_id = $id
    ) AS extensions,
    ARRAY(SELECT linkage_id FROM linkage_detections WHERE detection_id = $id) AS linkages,
    ARRAY(
        SELECT cluster_id FROM cluster_tracklets SEMI JOIN own_tracklets USING (tracklet_id)
        UNION SELECT cluster_id FROM fit_detections WHERE detection_id = $id
    ) AS clusters,
    ARRAY(FROM own_tracklets) AS tracklets,
    [$id] AS detections;

-- name: explain/trace/linkage
-- Returns the ids of what made the linkage $id and what it became; no row if there is no such linkage.
SELECT
    ARRAY(SELECT discovery_id FROM discovery_linkages WHERE linkage_id = $id) AS discoveries,
    ARRAY(SELECT extension_id FROM extension_linkages WHERE linkage_id = $id) AS extensions,
    [linkage_id] AS linkages,
    [cluster_id] AS clusters,
    ARRAY(SELECT tracklet_id FROM cluster_tracklets JOIN linkages USING (cluster_id) WHERE linkage_id = $id)
        AS tracklets,
    ARRAY(SELECT detection_id FROM linkage_detections WHERE linkage_id = $id) AS detections
FROM linkages
WHERE linkage_id = $id;

-- name: explain/trace/discovery
-- Returns the ids of what made the discovery $id; no row if there is no such discovery.
WITH grown AS (
    SELECT extension_id FROM candidate_outcomes WHERE discovery_id = $id
),
own_linkages AS (
    SELECT linkage_id, cluster_id FROM discovery_linkages JOIN linkages USING (linkage_id) WHERE discovery_id = $id
)
SELECT
    [discovery_id] AS discoveries,
    ARRAY(FROM grown UNION SELECT extension_id FROM extension_linkages SEMI JOIN own_linkages USING (linkage_id))
        AS extensions,
    ARRAY(SELECT linkage_id FROM own_linkages) AS linkages,
    ARRAY(SELECT cluster_id FROM own_linkages) AS clusters,
    ARRAY(
        SELECT tracklet_id FROM cluster_tracklets SEMI JOIN own_linkages USING (cluster_id)
        UNION SELECT tracklet_id FROM extension_tracklets SEMI JOIN grown USING (extension_id)
    ) AS tracklets,
    ARRAY(SELECT detection_id FROM discovery_detections WHERE discovery_id = $id) AS detections
FROM discoveries
WHERE discovery_id = $id;

-- name: explain/trace/object
-- Returns the ids of everything that the one object in `audit_sightings` owns, or that holds two of its tracklets.
WITH holding_groups AS (
    SELECT product, group_id FROM audit_shares WHERE owned OR n_tracklets >= if(product = 'tracklets', 1, 2)
)
SELECT
    ARRAY(SELECT group_id FROM holding_groups WHERE product = 'discoveries') AS discoveries,
    ARRAY(
        SELECT group_id FROM holding_groups WHERE product IN ('single_tracks', 'candidates')
        UNION SELECT extension_id
            FROM extension_linkages JOIN holding_groups ON group_id = linkage_id AND product = 'linkages'
    ) AS extensions,
    ARRAY(SELECT group_id FROM holding_groups WHERE product = 'linkages') AS linkages,
    ARRAY(SELECT DISTINCT group_id FROM holding_groups WHERE product IN ('clusters', 'fits')) AS clusters,
    ARRAY(SELECT group_id FROM holding_groups WHERE product = 'tracklets') AS tracklets,
    ARRAY(SELECT detection_id FROM audit_sightings WHERE detection_id IS NOT NULL) AS detections;
