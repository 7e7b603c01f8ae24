-- In a blend the mean lies between the sources, so try a circle about each leftover detection that has enough others
-- near it. The cap on trials in a cell keeps the cost linear in the number of detections.
CREATE OR REPLACE TEMP TABLE trials AS
WITH cells AS (
    SELECT block_of(cell - 4294967297, 3) AS cell, count(*) AS n, min(night) AS first_night, max(night) AS last_night
    FROM leftovers
    GROUP BY leftovers.cell
),

busy AS (
    SELECT cell
    FROM cells
    GROUP BY cell
    HAVING sum(n) >= $min_detections AND max(last_night) - min(first_night) + 1 >= $min_nights
)

SELECT x, y, z
FROM leftovers
SEMI JOIN busy USING (cell)
QUALIFY row_number() OVER (PARTITION BY cell ORDER BY hash(x, y, z)) <= $trials_a_cell;
