-- The detections around the knots that are not within the radius of any source yet.
CREATE OR REPLACE TEMP TABLE leftovers AS
WITH circles AS (
    SELECT x, y, z, block_of(cell_of(x, y, z, $axes, -0.5), 2) AS cell
    FROM sources
),

unclaimed AS (
    SELECT p.cell, p.night, p.x, p.y, p.z
    FROM loose AS p
    ANTI JOIN circles AS c ON c.cell = p.cell AND chord2(p.x - c.x, p.y - c.y, p.z - c.z) <= $radius2
)

SELECT * FROM unclaimed
WHERE cell IN (SELECT block_of(cell - 4294967297, 3) FROM knots);
