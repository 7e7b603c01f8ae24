-- The second half of a unit of the stage `mask` lists a region's masked detections, and stores them under its $key. It
-- reads the temporary tables of sources.sql, which also describes $first, $last, $first_night, $last_night,
-- $mask_radius, $pixel_shift, $fine and $sparse.

-- name: mask/may_have_defects
-- Returns whether any of the region's detections has flags or a position on the camera. Each column is tested alone, so
-- that the row groups' statistics give the answer.
WITH region AS NOT MATERIALIZED (
    FROM detections WHERE healpix BETWEEN $first AND $last AND night BETWEEN $first_night AND $last_night
)

SELECT
    EXISTS (FROM region WHERE flags <> 0)
    OR EXISTS (FROM region WHERE chip IS NOT NULL)
    OR EXISTS (FROM region WHERE x IS NOT NULL)
    OR EXISTS (FROM region WHERE y IS NOT NULL);

-- name: mask/defects
-- Creates `defects`: the region's detections that have any of $flag_bits, lie in `bad_cells` or `bad_pixels`, or lie
-- outside $x_min to $x_max or $y_min to $y_max. A null passes every test.
CREATE TEMP TABLE defects AS
WITH tested AS (
    SELECT
        detection_id,
        healpix,
        night,
        CASE
            WHEN flags & $flag_bits <> 0 THEN 'flagged'
            WHEN chip IN (SELECT chip FROM bad_cells WHERE cell IS NULL)
                OR EXISTS (FROM bad_cells AS b WHERE b.chip = d.chip AND b.cell = d.cell) THEN 'bad_cell'
            WHEN EXISTS (
                FROM bad_pixels AS b
                WHERE b.chip = d.chip AND b.cell IS NOT DISTINCT FROM d.cell AND b.x = floor(d.x) AND b.y = floor(d.y)
            ) THEN 'bad_pixel'
            WHEN x NOT BETWEEN $x_min AND $x_max OR y NOT BETWEEN $y_min AND $y_max THEN 'cell_edge'
        END AS reason
    FROM detections AS d
    WHERE healpix BETWEEN $first AND $last AND night BETWEEN $first_night AND $last_night
        AND (flags <> 0 OR chip IS NOT NULL OR x IS NOT NULL OR y IS NOT NULL)
)

SELECT * FROM tested WHERE reason IS NOT NULL;

-- name: mask/no_defects
-- Creates `defects` empty, when no detection can have one.
CREATE TEMP TABLE defects (detection_id BIGINT, healpix BIGINT, night INTEGER, reason VARCHAR);

-- name: mask/settled_detections
-- Returns the detections in fully masked pixels, which are most of the masked ones. A look-up that misses is the
-- quicker, so each branch looks in the shorter list of pixels.
WITH without_defects AS NOT MATERIALIZED (
    SELECT detection_id, healpix, night
    FROM detections
    ANTI JOIN defects USING (detection_id)
    WHERE healpix BETWEEN $first AND $last AND night BETWEEN $first_night AND $last_night
)

SELECT * FROM without_defects
SEMI JOIN (FROM pixels_near_sources WHERE is_fully_masked) ON pixel = healpix >> $pixel_shift WHERE $sparse
UNION ALL
SELECT * FROM without_defects ANTI JOIN not_fully_masked ON pixel = healpix >> $pixel_shift WHERE NOT $sparse;

-- name: mask/other_masks
-- Returns the region's other masked detections, each with the first reason that applies. Where an exposure has over
-- $crowded_above detections in a pixel `healpix >> $crowd_shift`, all but the $crowded_keep brightest are masked.
WITH circles AS (
    SELECT x, y, z, four_squares(x, y, z, $fine) AS square
    FROM sources
    WHERE NOT is_isolated
),

without_defects AS (
    SELECT * FROM detections_to_test
    ANTI JOIN defects USING (detection_id)
    WHERE healpix BETWEEN $first AND $last
),

near_source AS MATERIALIZED (
    SELECT detection_id, healpix, night
    FROM without_defects AS p
    SEMI JOIN circles AS c ON c.square = p.square AND apart(p, c) <= $mask_radius
),

not_stationary AS MATERIALIZED (
    SELECT *, healpix >> $crowd_shift AS crowd
    FROM without_defects
    ANTI JOIN near_source USING (detection_id)
),

crowded_pixels AS (
    SELECT exposure_id, crowd
    FROM not_stationary
    GROUP BY ALL
    HAVING count(*) > $crowded_above
),

faintest_in_crowds AS (
    SELECT detection_id, healpix, night
    FROM not_stationary
    SEMI JOIN crowded_pixels USING (exposure_id, crowd)
    QUALIFY row_number() OVER (
        PARTITION BY exposure_id, crowd ORDER BY mag NULLS LAST, digest_of(x, y, z), detection_id
    ) > $crowded_keep
)

SELECT detection_id, healpix, night, reason FROM defects
UNION ALL
SELECT *, 'stationary' FROM near_source
UNION ALL
SELECT *, 'crowded' FROM faintest_in_crowds
ORDER BY night, healpix, detection_id;

-- name: mask/with_known
-- Returns `new_detection_masks` together with the masks of the region's attributed detections. That reason comes last,
-- after those of `new_settled_masks` too, so that it marks just the detections which the search would otherwise use.
WITH attributed AS MATERIALIZED (
    SELECT detection_id, healpix, night
    FROM detections
    SEMI JOIN attributions USING (detection_id)
    WHERE healpix BETWEEN $first AND $last AND night BETWEEN $first_night AND $last_night
)

SELECT detection_id, healpix, night, reason FROM new_detection_masks
UNION ALL
SELECT *, 'known'
FROM attributed
ANTI JOIN new_detection_masks USING (detection_id)
ANTI JOIN new_settled_masks USING (detection_id)
ORDER BY night, healpix, detection_id;

-- name: mask/unheld
-- Returns, for `run --update`, those of `new_masks` that are on the new $nights and are not stored yet.
SELECT m.*
FROM new_masks AS m
ANTI JOIN (
    FROM detection_masks WHERE night BETWEEN $first_night AND $last_night AND healpix BETWEEN $first AND $last
) USING (detection_id)
WHERE m.night IN (SELECT unnest($nights::INTEGER[]))
ORDER BY m.night, m.healpix, m.detection_id;

-- name: mask/stationary_sources
-- Stores the region's stationary sources.
INSERT INTO stationary_sources BY NAME SELECT *, $key AS region FROM new_stationary_sources;

-- name: mask/settled_masks
-- Stores the masks of the detections in fully masked pixels.
INSERT INTO detection_masks BY NAME SELECT *, 'stationary' AS reason, $key AS region FROM new_settled_masks;

-- name: mask/detection_masks
-- Stores the region's other masks.
INSERT INTO detection_masks BY NAME SELECT *, $key AS region FROM new_detection_masks;
