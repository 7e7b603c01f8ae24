INSERT INTO pairing_scales BY NAME
SELECT axis, scale, 0 AS bin_id FROM new_scales
