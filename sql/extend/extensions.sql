INSERT INTO extensions BY NAME
SELECT *, $key AS bin_id FROM new_extensions ORDER BY extension_id
