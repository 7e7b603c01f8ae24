-- How many detections each coarse pixel holds, and a digest of them.
SELECT healpix >> $shift AS pixel, count(*) AS n, bit_xor(hash(detection_id, ra)) AS digest
FROM detections
GROUP BY ALL
ORDER BY pixel;
