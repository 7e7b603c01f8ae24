-- `pysso check` tests whether an outside linker's linkages cover the survey. The sky is cut into cells, each a value of
-- `healpix >> $shift` in one season, of which $cells_a_bin make a bin. Each gets the number of objects that were linked
-- there, and the number that the rest of the survey leads one to expect.

-- name: check/import_counts
-- Returns the number of imported linkages of each pass that has any, and under null those of the store's own detections.
SELECT pass, count(*) FROM imported_linkages GROUP BY pass;

-- name: check/import_outcomes
-- Returns how many of the store's own imported linkages have a good fit. Then come the numbers of synthetic discoveries
-- and of the objects behind them, in the store and in its passes.
SELECT
    (SELECT count(*) FROM imported_outcomes JOIN cluster_fits AS f USING (cluster_id) WHERE f.reason IS NULL),
    (SELECT count(*) FROM discoveries WHERE origin = 'synthetic') + (SELECT coalesce(sum(n_discoveries), 0) FROM passes),
    (SELECT count(*) FROM injections WHERE discovered);

-- name: check/cells_by_synthetic
-- Returns the cells of a store that holds synthetic objects. One is expected to be linked in a season as often as the
-- others that were detected on as many nights.
WITH sightings AS (
    SELECT object_id, season, d.healpix >> $shift AS cell, d.night, detection_id IN (
        SELECT detection_id FROM imported_detections WHERE pass IS NULL
    ) AS is_linked
    FROM synthetic_detections AS d
    JOIN bins AS b ON b.pixel = (d.healpix >> $shift) // $cells_a_bin AND d.night BETWEEN first_night AND last_night
),
seasons AS (
    SELECT season, arg_min(cell, (night, cell)) AS cell, least(count(DISTINCT night), 8) AS n_nights,
        bool_or(is_linked)::INTEGER AS is_linked
    FROM sightings
    GROUP BY object_id, season
)
SELECT NULL::INTEGER AS pass, season, cell, sum(is_linked)::DOUBLE AS n_linked, sum(usual) AS n_expected
FROM (SELECT *, avg(is_linked) OVER (PARTITION BY n_nights) AS usual FROM seasons)
GROUP BY season, cell
ORDER BY season, cell;

-- name: check/cells_by_detections
-- Returns the cells of any other store, for its own linkages and for each pass's. Those are expected to lie as the
-- detections do. But a pass links the real objects too, and so tells best where the store's own should be.
WITH regions AS (
    SELECT pixel, season, first_night, last_night FROM bins
),
detected AS (
    SELECT season, cell, sum(n) / sum(sum(n)) OVER () AS share
    FROM (SELECT healpix >> $shift AS cell, night, count(*) AS n FROM unmasked_detections GROUP BY ALL)
    JOIN regions ON pixel = cell // $cells_a_bin AND night BETWEEN first_night AND last_night
    GROUP BY season, cell
),
linked AS (
    SELECT pass, season, healpix >> $shift AS cell, count(*) AS n, count(*) FILTER (imported_id NOT IN (
        SELECT imported_id FROM imported_detections WHERE detection_id < -4_000_000_000_000_000
    )) AS n_real
    FROM imported_linkages AS l
    JOIN regions AS r ON pixel = (healpix >> $shift) // $cells_a_bin AND night BETWEEN first_night AND r.last_night
    GROUP BY ALL
),
in_passes AS (
    SELECT season, cell, max(n_real) AS n_real FROM linked WHERE pass NOT NULL GROUP BY season, cell
),
totals AS (
    SELECT pass, sum(n) AS n_total FROM linked GROUP BY pass
)
SELECT
    t.pass, d.season, d.cell, coalesce(l.n, 0)::DOUBLE AS n_linked,
    if(t.pass IS NULL AND EXISTS (FROM in_passes), coalesce(p.n_real, 0), n_total * share) AS n_expected
FROM totals AS t
CROSS JOIN detected AS d
LEFT JOIN linked AS l ON l.pass IS NOT DISTINCT FROM t.pass AND l.season = d.season AND l.cell = d.cell
LEFT JOIN in_passes AS p ON p.season = d.season AND p.cell = d.cell
ORDER BY ALL;
