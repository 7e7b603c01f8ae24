-- The pixels near a source or a knot. One that lies wholly within a source is settled: all its detections are masked.
CREATE TEMP TABLE touched AS
WITH zones AS (
    SELECT x, y, z, $mask_radius AS reach, true AS is_source FROM sources WHERE NOT lone
    UNION ALL
    SELECT x, y, z, least(spread, $pixel_diameter + 2 * $radius) + 2 * $radius + $mask_radius, false
    FROM knots
    WHERE NOT plain
),

squares AS (
    SELECT *, squares_near(x, y, z, $coarse, (reach + $pixel_diameter) / $coarse_width) AS square
    FROM zones
)

SELECT p.pixel, s.is_source AND apart(p, s) + p.spread <= $radius AS settled
FROM pixels AS p
JOIN squares AS s ON s.square = square_of(p.x, p.y, p.z, $coarse, 0)
WHERE apart(p, s) <= s.reach + p.spread + $rounding
UNION ALL
SELECT pixel, true FROM knots WHERE plain AND lone;
