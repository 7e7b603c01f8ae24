INSERT INTO toy_rows SELECT $key, detection_id, value FROM new_toy_rows;
