-- How many groups of each product are one object's: strictly, as in Kurlander et al. (2024), and by the 80% rule.
WITH groups AS (
    SELECT
        product, n_detections,
        max(n_owned) AS n_first,
        n_detections - sum(n_owned) AS n_unknown,
        n_detections - greatest(n_first, n_unknown) AS n_unrelated,
        count_if(n_owned >= 4) >= 2 AS blend,
        any_value(CASE WHEN owned THEN (population, object_id) END) AS owner,
        CASE
            WHEN n_first = n_detections THEN 'pure'
            WHEN 5 * n_first >= 4 * n_detections THEN 'polluted'
            WHEN 5 * n_unknown >= 4 * n_detections THEN 'grazed'
            WHEN n_first > 0 THEN 'mixed'
        END AS verdict
    FROM audit_shares
    -- Attribution misses a few of an object's detections, which would look like strays.
    WHERE population <> 'attributed'
    GROUP BY product, group_id, n_detections
)
SELECT
    product,  -- The product.
    state,  -- State of the stage that makes it.
    n_total,  -- Its groups.
    count(verdict) AS n_judged,  -- Those that hold a detection of an injected or labelled object.
    count(*) FILTER (verdict = 'pure') AS n_pure,  -- Of the judged, those that one object made entirely.
    count(*) FILTER (verdict = 'polluted') AS n_polluted,  -- Those of which one made 80% or more, but not all.
    count(*) FILTER (verdict = 'grazed') AS n_grazed,  -- Those of which 80% or more has no known object.
    count(*) FILTER (verdict = 'mixed') AS n_mixed,  -- The rest of the judged.
    count(*) FILTER (n_unrelated = 1) AS n_strays_1,  -- Groups with one detection that is not from their largest source.
    count(*) FILTER (n_unrelated IN (2, 3)) AS n_strays_2_3,  -- Groups with two or three.
    count(*) FILTER (n_unrelated > 3) AS n_strays_more,  -- Groups with more.
    count(*) FILTER (blend) AS n_blends,  -- Groups that hold four or more detections each of two objects.
    count(owner) - count(DISTINCT owner) AS n_repeats,  -- Pure or polluted groups beyond each object's first.
    n_pure / nullif(n_judged, 0) AS purity_strict,  -- Fraction of the judged that are pure, 0 to 1.
    (n_pure + n_polluted) / nullif(n_judged, 0) AS purity_80,  -- Fraction of the judged that are pure or polluted.
    (n_pure + n_polluted) / nullif(n_total, 0) AS owned_share  -- The pure and polluted as a fraction of all groups: the purity, if every object is known.
FROM audit_products
LEFT JOIN groups USING (product)
WHERE product NOT IN ('detections', 'unmasked', 'extensions')
GROUP BY place, product, state, n_total
ORDER BY place
