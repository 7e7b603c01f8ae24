-- The detections of a region and its margin, as vectors of length $scale. They are whole numbers, so that their sums
-- are exact and do not depend on the order of rows.
CREATE TEMP TABLE points AS
WITH nearby AS (
    SELECT detection_id, exposure_id, ra, dec, mag, healpix, night
    FROM detections
    WHERE healpix BETWEEN $first AND $last
    UNION ALL
    SELECT detection_id, exposure_id, ra, dec, mag, healpix, night
    FROM detections
    -- The first two tests are made inside the scan: the pixel is in a neighbouring region, and on that region's rim.
    WHERE (
        healpix BETWEEN $beside[1] AND $beside[2] OR healpix BETWEEN $beside[3] AND $beside[4]
        OR healpix BETWEEN $beside[5] AND $beside[6] OR healpix BETWEEN $beside[7] AND $beside[8]
        OR healpix BETWEEN $beside[9] AND $beside[10] OR healpix BETWEEN $beside[11] AND $beside[12]
        OR healpix BETWEEN $beside[13] AND $beside[14] OR healpix BETWEEN $beside[15] AND $beside[16]
    )
    AND (healpix & $x_bits IN (0, $x_bits) OR healpix & $y_bits IN (0, $y_bits))
    AND healpix >> $margin_shift IN (SELECT pixel FROM margin)
),

vectors AS (
    SELECT
        * EXCLUDE (ra, dec),
        floor($scale * cos(radians(dec)) * cos(radians(ra))) AS x,
        floor($scale * cos(radians(dec)) * sin(radians(ra))) AS y,
        floor($scale * sin(radians(dec))) AS z
    FROM nearby
)

SELECT *, cell_of(x, y, z, $axes, 0) AS cell
FROM vectors;
