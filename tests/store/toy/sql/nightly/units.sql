SELECT night AS unit_key, bit_xor(hash(detection_id)) AS inputs_digest FROM detections GROUP BY night;
