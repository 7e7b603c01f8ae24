-- Each injected, labelled or attributed object, whether it was findable, and where it was lost.
WITH limits AS (
    SELECT
        max(CASE key WHEN 'link.min_tracklets' THEN value END)::INTEGER AS min_nights,
        max(CASE key WHEN 'discoveries.min_tracklets' THEN value END)::INTEGER AS min_final_nights,
        max(CASE key WHEN 'discoveries.min_oppositions' THEN value END)::INTEGER AS min_seasons,
        max(CASE key WHEN 'discoveries.min_nights' THEN value END)::INTEGER AS min_single_nights,
        bool_or(key = 'link.imported_only' AND value = 'true') AS is_imported,
        -- A pair that fails leaves no row.
        if(bool_or(key = 'extend.method' AND value = '"pair"'), 'no_pair', 'not_tried') AS unextended
    FROM settings
),
shares AS (
    SELECT * FROM audit_shares
),
seasons AS (
    SELECT s.*, count(DISTINCT t.first_night) AS nights_in_tracklets
    FROM audit_seasons AS s
    LEFT JOIN (SELECT * FROM shares WHERE product = 'tracklets' AND n_owned >= 2) AS t
        ON t.population = s.population AND t.object_id = s.object_id
        AND t.first_night BETWEEN s.first_night AND s.last_night
    GROUP BY ALL
),
-- A linkage needs enough nights in one season, so each object is judged by its best.
best_seasons AS (
    SELECT
        population, object_id,
        sum(n_detections) AS n_detections,
        max(nights_visited) AS visited,
        max(nights_on_camera) AS on_camera,
        max(nights_detected) AS detected,
        max(nights_unmasked) AS unmasked,
        max(nights_in_tracklets) AS in_tracklets,
        sum(nights_detected) >= min_final_nights AND count_if(nights_detected > 0) >= min_seasons
            AND (sum(nights_unmasked) < min_final_nights OR count_if(nights_unmasked > 0) < min_seasons) AS masked_short,
        count_if(nights_paired >= 3) AS n_good_seasons,
        max(in_range) >= 3 AND if(
            min_seasons = 1, sum(in_range) >= min_final_nights, sum(in_range) >= 5 AND count_if(in_range > 0) >= 2
        ) AS findable,
        CASE WHEN count(out_of_range) = count(*) THEN max(out_of_range) END AS out_of_range
    FROM (SELECT *, if(out_of_range IS NULL, nights_paired, 0) AS in_range FROM seasons), limits
    GROUP BY population, object_id, min_final_nights, min_seasons
),
-- Why each group went no farther. Each reason starts with its step, so that the greatest is the one that got farthest.
endings (product, group_id, reason) AS (
    SELECT 'clusters', cluster_id, '1' || reason FROM cluster_fits
    UNION ALL
    SELECT 'fits', cluster_id, '2' || reason FROM duplicate_clusters
    UNION ALL
    SELECT 'linkages', linkage_id, coalesce('4' || c.reason, '3' || x.reason, '4polluted')
    FROM extension_linkages JOIN extensions AS x USING (extension_id) LEFT JOIN candidates AS c USING (extension_id)
    UNION ALL
    SELECT 'single_tracks', track_id, '0' || coalesce(c.reason, t.reason, 'polluted')
    FROM single_tracks AS t LEFT JOIN candidates AS c ON extension_id = track_id
    UNION ALL
    SELECT 'candidates', extension_id, '5' || reason FROM candidate_outcomes
),
reached AS (
    SELECT
        population, object_id,
        max(CASE WHEN owned THEN list_position(['clusters', 'fits', 'linkages', 'candidates'], product) END)
            AS farthest,
        max(CASE WHEN owned THEN reason END) AS ending,
        min(CASE WHEN product = 'discoveries' AND owned THEN group_id END) AS own_discovery,
        min(CASE WHEN product = 'discoveries' AND (n_tracklets >= min_nights OR n_nights >= min_single_nights)
            THEN group_id END) AS shared_discovery
    FROM limits, shares
    LEFT JOIN endings USING (product, group_id)
    WHERE product <> 'tracklets'
    GROUP BY population, object_id
),
singles_verdicts AS (
    SELECT
        population, object_id, findable AS findable_as_singles,
        CASE
            WHEN nights_unmasked >= min_single_nights THEN ['no_single_track', 'gather']
            WHEN nights_detected >= min_single_nights THEN ['masked', 'mask']
            WHEN population <> 'injected' THEN ['too_few_detections']
            WHEN nights_on_camera >= min_single_nights THEN ['too_faint', 'inject']
            WHEN nights_visited >= min_single_nights THEN ['off_camera', 'inject']
            ELSE ['too_few_visits', 'inject']
        END AS singles_verdict
    FROM audit_nights, limits
),
set_aside AS (
    SELECT population, object_id, true AS is_set_aside
    FROM audit_sightings
    WHERE mask IS NOT NULL AND population <> 'injected'
    GROUP BY population, object_id
    HAVING 2 * count(*) FILTER (mask = 'known') > count(*)
),
-- The verdict is the last step that the object is known to have reached.
judged AS (
    SELECT
        *,
        CASE
            WHEN own_discovery IS NOT NULL THEN ['discovered', 'discoveries']
            WHEN out_of_range IS NOT NULL THEN ['out_of_range', 'attribute', out_of_range]
            WHEN shared_discovery IS NOT NULL THEN ['mixed', 'discoveries']
            WHEN farthest >= 3 AND masked_short THEN ['masked', 'discoveries', 'too_few_for_discovery']
            WHEN farthest = 4 THEN ['failed_cuts', 'discoveries', if(ending >= '5', ending[2:], 'polluted')]
            WHEN singles_verdict[1] = 'no_single_track' AND coalesce(ending < '1', true)
                THEN list_append(singles_verdict, ending[2:])
            WHEN farthest = 3 THEN ['not_extended', 'gather', if(ending >= '3', ending[2:], unextended)]
            WHEN farthest = 2 THEN ['lost_in_dedup', 'dedup', ending[2:]]
            WHEN farthest = 1 THEN ['bad_fit', 'fit', coalesce(ending[2:], 'polluted')]
            WHEN if(is_imported, unmasked, in_tracklets) >= min_nights THEN ['no_cluster', 'link']
            WHEN singles_verdict IS NOT NULL THEN singles_verdict
            WHEN unmasked >= min_nights THEN ['no_tracklet', 'tracklets']
            WHEN detected >= min_nights THEN ['masked', 'mask']
            WHEN population <> 'injected' THEN ['too_few_detections']
            WHEN on_camera >= min_nights THEN ['too_faint', 'inject']
            WHEN visited >= min_nights THEN ['off_camera', 'inject']
            WHEN visited IS NOT NULL THEN ['too_few_visits', 'inject']
            ELSE ['outside_fields', 'inject']
        END AS verdict
    FROM (SELECT 'injected' AS population, object_id::VARCHAR AS object_id FROM synthetic_objects)
    FULL JOIN best_seasons USING (population, object_id)
    LEFT JOIN reached USING (population, object_id)
    LEFT JOIN singles_verdicts USING (population, object_id)
    LEFT JOIN set_aside USING (population, object_id)
    CROSS JOIN limits
)
SELECT
    population,  -- injected, attributed, or the kind of a labelled object.
    object_id,  -- The object, as text.
    CASE
        WHEN state IS NULL OR state IN ('current', 'held') OR (state = 'incomplete' AND own_discovery IS NOT NULL)
            THEN if(verdict[1] = 'masked' AND is_set_aside, 'known', verdict[1])
        ELSE 'unfinished'
    END AS outcome,  -- discovered, or where it was lost: see audit_outcomes.
    if(outcome = 'unfinished', stage || ' is ' || state, verdict[3]) AS reason,  -- The stage's own reason, if any.
    CASE WHEN outcome <> 'unfinished' THEN coalesce(own_discovery, shared_discovery) END
        AS discovery_id,  -- The discovery that it owns, or in which it is mixed.
    coalesce(findable OR findable_as_singles, false)
        AS findable,  -- Whether it is findable at the level extended of audit_completeness, or at sparse. If one season makes a discovery, it needs only a good season and discoveries.min_tracklets nights.
    coalesce(n_good_seasons, 0)::BIGINT AS n_good_seasons,  -- Seasons with three nights of paired detections.
    coalesce(n_detections, 0)::BIGINT AS n_detections,  -- Its detections, masked or not.
    coalesce(visited, 0) AS nights_visited,  -- The maximum, over its seasons, of this column of audit_seasons.
    coalesce(on_camera, 0) AS nights_on_camera,  -- The maximum, over its seasons, of this column of audit_seasons.
    coalesce(detected, 0) AS nights_detected,  -- The maximum, over its seasons, of this column of audit_seasons.
    coalesce(unmasked, 0) AS nights_unmasked,  -- The maximum, over its seasons, of this column of audit_seasons.
    coalesce(in_tracklets, 0) AS nights_in_tracklets  -- The most nights in one season with a tracklet of it.
FROM judged
LEFT JOIN stage_status ON stage = verdict[2]
UNION ALL
SELECT
    'injected', object_id::VARCHAR, outcome, reason, NULL, findable, n_good_seasons, n_detections,
    nights_visited, nights_on_camera, nights_detected, nights_unmasked, nights_in_tracklets
FROM pass_objects
