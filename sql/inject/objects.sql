SELECT object_id, h_mag, amplitude_mag, period_hours FROM synthetic_objects ORDER BY object_id;
