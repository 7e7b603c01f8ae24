-- The sky on which a linkage could be made, counted once for each season: cells of nside 64 with three nights.
WITH visits AS (
    SELECT DISTINCT healpix >> 22 AS cell, night FROM tracklets
),
searched AS (
    SELECT cell, bin_id
    FROM visits
    JOIN bins ON cell * nside * nside // 4096 = pixel AND night BETWEEN first_night AND last_night
    GROUP BY cell, bin_id
    HAVING count(*) >= 3
)
SELECT count(*) * 41253 / 49152 AS area_deg2 FROM searched
