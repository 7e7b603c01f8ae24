-- The sources whose centre is in the region. A source's id is its pixel at nside 2^24, which is 0.013 arcseconds wide.
WITH directions AS (
    SELECT (degrees(atan2(y, x)) + 360) % 360 AS ra, degrees(atan2(z, sqrt(x * x + y * y))) AS dec, n AS n_detections
    FROM sources
    WHERE n IS NOT NULL
),

found AS MATERIALIZED (
    SELECT healpix(16777216, ra, dec) AS source_id, *
    FROM directions
),

together AS (
    SELECT source_id, ra, dec, source_id >> 14 AS healpix, n_detections FROM found
    UNION ALL
    SELECT source_id, ra, dec, healpix, NULL FROM catalogue
)

SELECT * FROM together
WHERE healpix BETWEEN $first AND $last
ORDER BY healpix, source_id;
