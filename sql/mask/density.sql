-- The region's detections, and roughly how many pixels they occupy.
SELECT count(*) AS n_detections, approx_count_distinct(healpix) AS n_pixels
FROM detections
WHERE healpix BETWEEN $first AND $last;
