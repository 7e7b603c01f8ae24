-- How much of what was findable each product holds. A good season has three nights of paired detections.
WITH seasons AS (
    SELECT population, object_id, season, nights_paired FROM audit_seasons WHERE nights_paired > 0
),
-- Each good season counts once at the level season. At the others each object does, under the season 0.
findable (level, population, object_id, season) AS (
    SELECT 'season', population, object_id, season FROM seasons WHERE nights_paired >= 3
    UNION ALL
    SELECT 'paper', population, object_id, 0 FROM seasons GROUP BY ALL HAVING count_if(nights_paired >= 3) >= 2
    UNION ALL
    SELECT 'extended', population, object_id, 0
    FROM seasons GROUP BY ALL HAVING max(nights_paired) >= 3 AND sum(nights_paired) >= 5 AND count(*) >= 2
),
found AS (
    SELECT DISTINCT
        product, population, object_id,
        unnest(list_concat(good_seasons, CASE WHEN n_tracklets >= 5 AND n_seasons >= 2 THEN [0] END)) AS season
    FROM audit_shares
    WHERE owned AND product <> 'tracklets'
),
asked (place, level, product, stage) AS (
    VALUES
        (1, 'season', 'clusters', 'link'),
        (2, 'season', 'fits', 'fit'),
        (3, 'season', 'linkages', 'dedup'),
        (4, 'season', 'discoveries', 'discoveries'),
        (5, 'paper', 'candidates', 'gather'),
        (6, 'paper', 'discoveries', 'discoveries'),
        (7, 'extended', 'candidates', 'gather'),
        (8, 'extended', 'discoveries', 'discoveries')
)
SELECT
    population,  -- injected, or a kind of labelled object.
    level,  -- season: each good season; paper: two good seasons; extended: one, and five nights over two seasons.
    product,  -- Where it is looked for.
    state,  -- State of the stage that makes the product.
    count(findable.object_id) AS n_findable,  -- Good seasons or objects at this level.
    count(found.object_id) AS n_found,  -- Those with an own group of three nights, or of five over two seasons.
    n_found / nullif(n_findable, 0) AS completeness  -- The share that is found, 0 to 1.
FROM asked
CROSS JOIN (SELECT 'injected' AS population FROM injected_zone UNION SELECT population FROM truth_labels)
JOIN stage_status USING (stage)
LEFT JOIN findable USING (level, population)
LEFT JOIN found USING (product, population, object_id, season)
GROUP BY population, place, level, product, state
ORDER BY population, place
