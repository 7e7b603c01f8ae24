-- The few detections that need a closer look: those of unsettled pixels that are touched, or that may be crowded.
CREATE TEMP TABLE points AS
WITH unsettled AS (
    SELECT pixel, pixel IN (SELECT pixel FROM touched WHERE NOT settled) AS is_touched
    FROM pixels
    ANTI JOIN (FROM touched WHERE settled) USING (pixel)
    WHERE is_touched OR pixel >> ($crowd_shift - $pixel_shift) IN (FROM crowds)
),

nearby AS (
    SELECT detection_id, exposure_id, ra, dec, mag, healpix, night FROM detections WHERE healpix BETWEEN $first AND $last
    UNION ALL
    FROM margin
),

placed AS (
    SELECT * EXCLUDE (ra, dec, pixel), unnest(vector_of(ra, dec, $scale))
    FROM nearby
    JOIN unsettled ON pixel = healpix >> $pixel_shift
)

SELECT *, square_of(x, y, z, $fine, 0) AS square
FROM placed;
