-- The places where a stationary source may lie. Its detections fall in at most four pixels, so one of these, the seed,
-- holds a quarter of them. A knot is plain if the pixels within a diameter of the seed make a source as they stand.
CREATE TEMP TABLE knots AS
WITH seeds AS (
    SELECT
        pixel, x, y, z, spread,
        squares_near(x, y, z, $coarse, (spread + 2 * $radius + $pixel_diameter) / $coarse_width) AS square
    FROM pixels
    WHERE 4 * n >= $min_detections
),

around AS (
    SELECT
        s.pixel AS seed, s.x AS seed_x, s.y AS seed_y, s.z AS seed_z, s.spread AS seed_spread, p.*,
        apart(p, s) AS distance, if(distance <= 2 * $radius, p.n, 0) AS weight
    FROM pixels AS p
    JOIN seeds AS s ON s.square = square_of(p.x, p.y, p.z, $coarse, 0)
    WHERE apart(p, s) <= s.spread + 2 * $radius + p.spread
),

summed AS (
    SELECT
        sum(weight * x) / sum(weight) AS x, sum(weight * y) / sum(weight) AS y, sum(weight * z) / sum(weight) AS z,
        sum(weight) AS n,
        bit_count(bit_or(if(weight > 0, nights, 0))) AS n_nights,
        max(if(weight > 0, distance + spread, 0)) AS extent,
        {'x': any_value(seed_x), 'y': any_value(seed_y), 'z': any_value(seed_z)} AS seed
    FROM around
    GROUP BY around.seed
    HAVING sum(around.n) >= $min_detections
)

SELECT
    x, y, z, n, extent + apart(k, k.seed) AS spread,
    n >= $min_detections AND n_nights >= $min_nights AND spread <= $radius AS plain
FROM summed AS k;
