-- A trial circle that holds enough loose detections over enough nights makes a source at their mean, unless a
-- fuller one lies within a diameter of it.
INSERT INTO sources
WITH circles AS (
    SELECT rowid AS trial, x, y, z, block_of(cell_of(x, y, z, $axes, -0.5), 2) AS cell
    FROM trials
),

nightly AS (
    SELECT c.trial, count(*)::DOUBLE AS n, sum(p.x) AS x, sum(p.y) AS y, sum(p.z) AS z
    FROM loose AS p
    JOIN circles AS c USING (cell)
    WHERE chord2(p.x - c.x, p.y - c.y, p.z - c.z) <= $radius2
    GROUP BY c.trial, p.night
),

filled AS MATERIALIZED (
    SELECT DISTINCT sum(x) / sum(n) AS x, sum(y) / sum(n) AS y, sum(z) / sum(n) AS z, sum(n) AS n, count(*) AS n_nights
    FROM nightly
    GROUP BY trial
    HAVING sum(n) >= $min_detections AND count(*) >= $min_nights
),

rivals AS (
    SELECT *, block_of(cell_of(x, y, z, $axes, -1), 3) AS cell
    FROM filled
)

SELECT x, y, z, n, n_nights
FROM filled AS f
ANTI JOIN rivals AS r
    ON r.cell = cell_of(f.x, f.y, f.z, $axes, 0)
    AND chord2(r.x - f.x, r.y - f.y, r.z - f.z) <= 4 * $radius2
    AND (r.n, r.x, r.y, r.z, r.n_nights) > (f.n, f.x, f.y, f.z, f.n_nights);
