-- The stage `bins` cuts the survey into bins, each a region of sky in one season, which are linked separately. It has
-- one unit.

-- name: bins/units
-- Returns the one unit, whose digest covers every night.
SELECT 0 AS unit_key, digest_of(sum(digest_of(night, digest))) AS inputs_digest
FROM night_digests;

-- name: bins/visits
-- Returns the regions, `healpix >> $shift`, in which each night has tracklets.
SELECT DISTINCT healpix >> $shift AS pixel, night FROM tracklets;

-- name: bins/pointings
-- Returns each night's pointings and its widest field. With `link.singles` or `link.imported_only`, these decide the
-- regions.
SELECT night, list(ra), list(dec), max(reach_deg) FROM searched_exposures GROUP BY night ORDER BY night;

-- name: bins/bins
-- Stores a bin for each region of `new_regions` and each season in which `new_visits` has it. A season lasts
-- $year_days, and is centred on the day when the mean Sun stands opposite the region. Regions are pixels at $nside, and
-- a bin with its buffer has the radius $radius_deg.
INSERT INTO bins BY NAME
WITH seasons AS (
    SELECT DISTINCT r.*, floor((night - opposition_2000_mjd) / $year_days + 0.5) AS years
    FROM new_visits
    JOIN new_regions AS r USING (pixel)
)
SELECT
    (2000 + years) * 100000 + pixel AS bin_id,
    healpix,
    2000 + years AS season,
    $nside AS nside,
    pixel,
    ra,
    dec,
    $radius_deg AS radius_deg,
    ceil(opposition_2000_mjd + (years - 0.5) * $year_days) AS first_night,
    ceil(opposition_2000_mjd + (years + 0.5) * $year_days) - 1 AS last_night
FROM seasons
ORDER BY bin_id;

-- name: bins/bin_exposures
-- Stores the exposures of each bin's season whose fields reach into the bin or its buffer. Only the pointings in nearby
-- cells of `new_cells` are tried. A cell is a value of `healpix >> $shift`, and lies within $cell_deg of its centre.
INSERT INTO bin_exposures BY NAME
WITH pointings AS MATERIALIZED (
    SELECT exposure_id, night, ra, dec, reach_deg, healpix >> $shift AS cell FROM searched_exposures
),
cells AS (
    SELECT cell, ra, dec, widest_deg
    FROM new_cells
    JOIN (SELECT cell, max(reach_deg) AS widest_deg FROM pointings GROUP BY cell) USING (cell)
),
nearby_cells AS MATERIALIZED (
    SELECT b.*, cell, separation_arcsec(c.ra, c.dec, b.ra, b.dec) / 3600 AS apart_deg
    FROM bins AS b, cells AS c
    WHERE abs(c.dec - b.dec) <= b.radius_deg + widest_deg + $cell_deg
        AND apart_deg <= b.radius_deg + widest_deg + $cell_deg
)
SELECT b.bin_id, e.exposure_id
FROM nearby_cells AS b
JOIN pointings AS e ON e.cell = b.cell AND e.night BETWEEN b.first_night AND b.last_night
WHERE CASE
    WHEN b.apart_deg + $cell_deg <= b.radius_deg THEN true
    ELSE separation_arcsec(e.ra, e.dec, b.ra, b.dec) <= 3600 * (b.radius_deg + e.reach_deg)
END
ORDER BY b.bin_id, e.exposure_id;
