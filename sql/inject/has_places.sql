-- Whether the real detections say where on the camera they fell, so that the mask can go by that.
SELECT count(chip) > 0 AS has_chips, count(x) + count(y) > 0 AS has_pixels FROM observed_detections;
