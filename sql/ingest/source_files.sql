-- A file that added rows.
INSERT INTO source_files (file_id, kind, path, n_rows, ingested_at)
VALUES ($file_id, $kind, $path, $n_rows, make_timestamp(epoch_us(now())));
