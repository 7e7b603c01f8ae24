-- The pixels that may be crowded. Whole nights are quicker to count than exposures, and rule out nearly all.
CREATE TEMP TABLE crowds AS
SELECT DISTINCT healpix >> $crowd_shift AS crowd
FROM detections
WHERE healpix BETWEEN $first AND $last
GROUP BY night, healpix >> $crowd_shift
HAVING count(*) > $crowded_above;
