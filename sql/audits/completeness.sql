-- How much of what was findable each product holds. A good season has three nights of paired detections.
-- An attributed object is not findable while it is nearer or faster than the search looks.
WITH seasons AS (
    SELECT population, object_id, season, nights_paired FROM audit_seasons WHERE nights_paired > 0 AND out_of_range IS NULL
),
-- At the level season, each good season counts once. At the other levels each object does, as the season 0 or -1.
findable (level, population, object_id, season) AS (
    SELECT 'season', population, object_id, season FROM seasons WHERE nights_paired >= 3
    UNION ALL
    SELECT 'paper', population, object_id, 0 FROM seasons GROUP BY ALL HAVING count_if(nights_paired >= 3) >= 2
    UNION ALL
    SELECT 'extended', population, object_id, 0
    FROM seasons GROUP BY ALL HAVING max(nights_paired) >= 3 AND sum(nights_paired) >= 5 AND count(*) >= 2
    UNION ALL
    SELECT 'sparse', population, object_id, -1 FROM audit_nights WHERE findable
),
found AS (
    SELECT DISTINCT
        product, population, object_id,
        unnest(list_concat(
            good_seasons,
            CASE WHEN n_tracklets >= 5 AND n_seasons >= 2 THEN [0] END,
            CASE WHEN n_nights >= 7 THEN [-1] END
        )) AS season
    FROM audit_shares
    WHERE owned AND product <> 'tracklets'
),
questions (row_order, level, product, stage) AS (
    VALUES
        (1, 'season', 'clusters', 'link'),
        (2, 'season', 'fits', 'fit'),
        (3, 'season', 'linkages', 'dedup'),
        (4, 'season', 'discoveries', 'discoveries'),
        (5, 'paper', 'candidates', 'gather'),
        (6, 'paper', 'discoveries', 'discoveries'),
        (7, 'extended', 'candidates', 'gather'),
        (8, 'extended', 'discoveries', 'discoveries'),
        (9, 'sparse', 'candidates', 'gather'),
        (10, 'sparse', 'discoveries', 'discoveries')
),
counts (population, level, product, n_findable, n_found) AS (
    SELECT population, level, product, count(*), count(found.object_id)
    FROM questions
    JOIN findable USING (level)
    LEFT JOIN found USING (product, population, object_id, season)
    GROUP BY ALL
    UNION ALL
    SELECT 'injected', level, product, sum(n_findable), sum(n_found)
    FROM pass_completeness JOIN passes USING (pass) WHERE NOT is_focused GROUP BY ALL
)
SELECT
    population,  -- injected, attributed, or a kind of labelled object.
    level,  -- season: each good season; paper: two good seasons; extended: one, and five nights over two seasons; sparse, with link.singles: any seven nights, three of them at most 60 days apart, and 180 days without any one.
    product,  -- Where it is looked for.
    state,  -- State of the stage that makes the product.
    coalesce(c.n_findable, 0)::BIGINT AS n_findable,  -- Good seasons or objects at this level.
    coalesce(c.n_found, 0)::BIGINT AS n_found,  -- Those for which the object owns a group of three nights, of five over two seasons, or of any seven.
    c.n_found / nullif(c.n_findable, 0) AS completeness  -- The fraction that is found, 0 to 1.
FROM questions
CROSS JOIN (
    SELECT 'injected' AS population FROM injected_zone
    UNION SELECT population FROM truth_labels
    UNION SELECT 'attributed' FROM attributions SEMI JOIN settings ON key = 'attribute.mask' AND value = 'false'
)
LEFT JOIN stage_status AS s ON s.stage = if(population = 'injected' AND EXISTS (FROM passes), 'passes', questions.stage)
LEFT JOIN counts AS c USING (population, level, product)
WHERE level <> 'sparse' OR EXISTS (FROM settings WHERE key = 'link.singles' AND value = 'true')
ORDER BY population, row_order
