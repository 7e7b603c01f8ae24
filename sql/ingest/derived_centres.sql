-- The mean direction of each derived exposure's detections. Sums of integers do not depend on the order of rows.
WITH sums AS (
    SELECT
        d.exposure_id,
        sum(CAST(1e12 * cos(radians(d.dec)) * cos(radians(d.ra)) AS BIGINT)) AS x,
        sum(CAST(1e12 * cos(radians(d.dec)) * sin(radians(d.ra)) AS BIGINT)) AS y,
        sum(CAST(1e12 * sin(radians(d.dec)) AS BIGINT)) AS z
    FROM observed_detections AS d
    JOIN exposures AS e USING (exposure_id)
    WHERE e.derived
    GROUP BY d.exposure_id
)
SELECT
    exposure_id,
    (degrees(atan2(y, x)) + 360) % 360 AS ra,
    degrees(atan2(z, sqrt(pow(x, 2) + pow(y, 2)))) AS dec
FROM sums;
