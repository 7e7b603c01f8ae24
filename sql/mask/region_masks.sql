-- The region's masked detections, each with the first reason that applies.
WITH circles AS (
    SELECT x, y, z, four_squares(x, y, z, $fine) AS square
    FROM sources
),

sound AS (
    SELECT * FROM points
    ANTI JOIN defects USING (detection_id)
    WHERE healpix BETWEEN $first AND $last
),

near_source AS MATERIALIZED (
    SELECT detection_id, healpix, night
    FROM sound AS p
    SEMI JOIN circles AS c ON c.square = p.square AND apart(p, c) <= $mask_radius
),

in_source AS (
    SELECT detection_id, healpix, night
    FROM detections
    ANTI JOIN defects USING (detection_id)
    WHERE healpix BETWEEN $first AND $last AND healpix >> $pixel_shift IN (SELECT pixel FROM touched WHERE settled)
),

moving AS MATERIALIZED (
    SELECT *, healpix >> $crowd_shift AS crowd
    FROM sound
    ANTI JOIN near_source USING (detection_id)
),

crowded AS (
    SELECT exposure_id, crowd
    FROM moving
    GROUP BY ALL
    HAVING count(*) > $crowded_above
),

thinned AS (
    SELECT detection_id, healpix, night
    FROM moving
    SEMI JOIN crowded USING (exposure_id, crowd)
    QUALIFY row_number() OVER (
        PARTITION BY exposure_id, crowd ORDER BY mag NULLS LAST, hash(x, y, z), detection_id
    ) > $crowded_keep
)

SELECT detection_id, healpix, night, as_reason(reason) AS reason FROM defects
UNION ALL
SELECT *, as_reason('stationary') FROM in_source
UNION ALL
SELECT *, as_reason('stationary') FROM near_source
UNION ALL
SELECT *, as_reason('crowded') FROM thinned
ORDER BY night, healpix, detection_id;
