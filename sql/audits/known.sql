-- The linker's completeness on the known objects to which detections are attributed, by magnitude and by rate. An
-- object counts once in each season. Empty unless attribute.enabled is set, and also with attribute.mask.
WITH linked AS (
    SELECT DISTINCT object_id, unnest(good_seasons) AS season
    FROM audit_shares
    WHERE population = 'attributed' AND product = 'linkages' AND owned
),
seasons AS (
    SELECT
        floor(mag) AS low_mag,
        0.1 * 2 ^ floor(log2(greatest(rate_deg_day, 1e-4) / 0.1)) AS low_rate_deg_day,
        out_of_range IS NOT NULL AS is_out_of_range,
        out_of_range IS NULL AND nights_paired >= 3 AS is_findable,
        linked.object_id IS NOT NULL AS is_linked
    FROM audit_seasons
    LEFT JOIN linked USING (object_id, season)
    WHERE population = 'attributed'
),
binned (quantity, low, high) AS (
    SELECT 'all', NULL::DOUBLE, NULL::DOUBLE, * FROM seasons
    UNION ALL SELECT 'mag', low_mag, low_mag + 1, * FROM seasons
    UNION ALL SELECT 'rate_deg_day', low_rate_deg_day, 2 * low_rate_deg_day, * FROM seasons
)
SELECT
    quantity,  -- all, mag (as measured, in any band) or rate_deg_day.
    low,  -- The bin's lower edge; null for all, and for the objects with no magnitude.
    high,  -- Its upper edge.
    count(*) AS n_seasons,  -- Seasons of objects in the bin.
    count(*) FILTER (is_out_of_range) AS n_out_of_range,  -- Those nearer than link.min_r_au, or faster than tracklets.max_rate_deg_day.
    count(*) FILTER (NOT is_out_of_range AND NOT is_findable) AS n_too_few_nights,  -- Those in range, but without three nights of paired detections.
    count(*) FILTER (is_findable) AS n_findable,  -- The rest.
    count(*) FILTER (is_findable AND is_linked) AS n_found,  -- Of those, the ones in which the object owns a linkage of three nights.
    if((SELECT state IN ('current', 'held') FROM stage_status WHERE stage = 'dedup'), n_found / nullif(n_findable, 0), NULL)
        AS completeness  -- The fraction that is found, 0 to 1; null unless the stage dedup is current.
FROM binned
GROUP BY quantity, low, high
ORDER BY quantity, low
