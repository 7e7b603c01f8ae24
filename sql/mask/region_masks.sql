-- The region's masked detections, each with the first reason that applies.
WITH centres AS (
    SELECT x, y, z FROM sources
    UNION ALL
    SELECT
        $scale * cos(radians(dec)) * cos(radians(ra)),
        $scale * cos(radians(dec)) * sin(radians(ra)),
        $scale * sin(radians(dec))
    FROM catalogue
),

circles AS (
    SELECT x, y, z, block_of(cell_of(x, y, z, $axes, -$mask_radius_cells), $mask_width_cells) AS cell
    FROM centres
),

judged AS MATERIALIZED (
    SELECT
        detection_id, exposure_id, healpix, night, mag, hash(x, y, z) AS lot,
        coalesce(defects.reason, CASE WHEN EXISTS (
            FROM circles AS c WHERE c.cell = p.cell AND chord2(p.x - c.x, p.y - c.y, p.z - c.z) <= $mask_radius2
        ) THEN 'stationary' END) AS reason
    FROM points AS p
    LEFT JOIN defects USING (detection_id)
    WHERE healpix BETWEEN $first AND $last
),

crowds AS (
    SELECT exposure_id, healpix >> $crowd_shift AS pixel
    FROM judged
    WHERE reason IS NULL
    GROUP BY ALL
    HAVING count(*) > $crowded_above
),

thinned AS (
    SELECT detection_id, 'crowded' AS reason, healpix, night
    FROM judged AS j
    SEMI JOIN crowds AS c ON c.exposure_id = j.exposure_id AND c.pixel = j.healpix >> $crowd_shift
    WHERE reason IS NULL
    QUALIFY row_number() OVER (
        PARTITION BY exposure_id, healpix >> $crowd_shift ORDER BY mag NULLS LAST, lot, detection_id
    ) > $crowded_keep
)

SELECT detection_id, reason, healpix, night FROM judged WHERE reason IS NOT NULL
UNION ALL
SELECT * FROM thinned
ORDER BY night, healpix, detection_id;
