-- The size of each product by origin, as in Table 1 of Kurlander et al. (2024). An origin needs 80% of a group.
WITH shares AS (
    SELECT * FROM audit_shares WHERE population <> 'attributed'
),
groups AS (
    SELECT
        product,
        bool_or(owned AND population = 'injected') AS synthetic,
        bool_or(owned AND population <> 'injected') AS labelled,
        5 * sum(if(population = 'injected', n_owned, 0)) > n_detections AS is_not_real
    FROM shares
    GROUP BY product, group_id, n_detections
),
by_origin (product, synthetic, labelled, mixed) AS (
    SELECT product, count_if(synthetic), count_if(labelled), count_if(is_not_real AND NOT synthetic) FROM groups GROUP BY ALL
    UNION ALL
    SELECT product, count_if(population = 'injected'), count_if(population <> 'injected'), 0
    FROM audit_sightings
    JOIN (VALUES ('detections'), ('unmasked')) AS kept (product) ON product = 'detections' OR mask IS NULL
    WHERE detection_id IS NOT NULL AND population <> 'attributed'
    GROUP BY product
),
counted AS (
    SELECT
        place, product, state, n_total,
        coalesce(synthetic, 0) AS synthetic, coalesce(labelled, 0) AS labelled, coalesce(mixed, 0) AS mixed
    FROM audit_products
    LEFT JOIN by_origin USING (product)
),
-- An object may own several discoveries. The last row counts it once, and leaves out the mixed.
repeats AS (
    SELECT
        count(*) FILTER (population = 'injected') - count(DISTINCT object_id) FILTER (population = 'injected')
            AS injected,
        count(*) - count(DISTINCT (population, object_id)) AS n
    FROM shares
    WHERE product = 'discoveries' AND owned
),
listed AS (
    SELECT * FROM counted
    UNION ALL
    SELECT place + 1, 'objects', state, n_total - mixed - n, synthetic - injected, labelled - (n - injected), 0
    FROM counted, repeats
    WHERE product = 'discoveries'
)
SELECT
    product,  -- The product.
    state,  -- State of the stage that makes it.
    n_total::BIGINT AS n_total,  -- How many there are.
    if(product = 'extensions', NULL, n_total - synthetic - mixed)::BIGINT AS n_real,  -- Those of observed detections.
    if(product = 'extensions', NULL, synthetic)::BIGINT AS n_synthetic,  -- Those of one injected object.
    if(product = 'extensions', NULL, mixed)::BIGINT AS n_mixed,  -- Those that are neither.
    if(product = 'extensions', NULL, labelled)::BIGINT AS n_labelled  -- Of the real, those of one labelled object.
FROM listed
ORDER BY place
