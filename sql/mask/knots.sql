-- The cells in which a stationary source may lie, each with the mean place of the detections around it. A source's
-- detections lie in a block of 2 x 2 cells, so one of its cells holds a quarter of them.
CREATE TEMP TABLE knots AS
WITH cells AS MATERIALIZED (
    SELECT cell, count(*) AS n, avg(x) AS x, avg(y) AS y, avg(z) AS z
    FROM points
    GROUP BY cell
),

seeds AS (
    SELECT cell, x, y, z, block_of(cell - 4294967297, 3) AS beside
    FROM cells
    WHERE 4 * n >= $min_detections
),

around AS (
    SELECT s.cell, c.n, c.x, c.y, c.z, if(chord2(c.x - s.x, c.y - s.y, c.z - s.z) <= 4 * $radius2, c.n, 0) AS weight
    FROM seeds AS s
    JOIN cells AS c ON c.cell = s.beside
)

SELECT
    cell,
    sum(weight * floor(x)) / sum(weight) AS x,
    sum(weight * floor(y)) / sum(weight) AS y,
    sum(weight * floor(z)) / sum(weight) AS z
FROM around
GROUP BY cell
HAVING sum(n) >= $min_detections;
