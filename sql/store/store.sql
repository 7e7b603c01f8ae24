-- These statements keep the store's format and settings, and read its catalogue of tables.

-- name: store/all_store_format
-- Returns the store's format, and the version of pysso that wrote it.
SELECT format, version FROM store_format;

-- name: store/new_format
-- Records the $format of a new store, and the $version of pysso.
INSERT INTO store_format VALUES ($format, $version);

-- name: store/changed_format
-- Records the $format to which a store was migrated, and the $version of pysso.
UPDATE store_format SET format = $format, version = $version;

-- name: store/restated_comparisons
-- Gives every comparison whose id is not in $outdated the digest of what the store holds now. A migration runs it if
-- the form of digests has changed.
UPDATE comparisons
SET restated_basis = present.basis
FROM comparison_basis AS present
WHERE present.orbits = comparisons.orbits AND NOT list_contains($outdated::INTEGER[], comparison_id);

-- name: store/all_settings
-- Returns each setting's key and its value as JSON.
SELECT key, value FROM settings;

-- name: store/no_settings
-- Deletes the settings.
DELETE FROM settings;

-- name: store/new_settings
-- Stores the settings $keys with their $values.
INSERT INTO settings SELECT unnest($keys), unnest($values);

-- name: store/named_files
-- Returns the settings that name a file.
SELECT key, value FROM settings WHERE regexp_matches(key, '[._]file$') AND value <> 'null';

-- name: store/all_setting_files
-- Returns the recorded state of each of those files.
SELECT key, path, stamp, sha256 FROM setting_files;

-- name: store/no_setting_files
-- Deletes that record.
DELETE FROM setting_files;

-- name: store/new_setting_file
-- Records that the setting $key names the file $path, which now has this $stamp and $sha256.
INSERT INTO setting_files VALUES ($key, $path, $stamp, $sha256);

-- name: store/columns
-- Returns every column of the store's tables and views, with its type and comment.
SELECT table_name, column_name, data_type, comment
FROM duckdb_columns()
WHERE database_name = current_database()
ORDER BY table_name, column_index;

-- name: store/views
-- Returns every view's name and definition.
SELECT lower(view_name), sql FROM duckdb_views() WHERE database_name = current_database() AND NOT internal;

-- name: store/relations
-- Returns the name of every table and view, the user's own among them.
SELECT lower(table_name) FROM information_schema.tables WHERE table_catalog = current_database();

-- name: store/macros
-- Returns every macro's name and definition.
SELECT lower(function_name), macro_definition FROM duckdb_functions() WHERE database_name = current_database();

-- name: store/any_synthetic
-- Returns a row if there is any synthetic detection.
SELECT 1 FROM synthetic_detections LIMIT 1;

-- name: store/has_rubin_detections
-- Returns whether the store has exposures of Rubin's station and a file of detections. It reads no bulk file.
SELECT EXISTS (FROM exposures WHERE obs_code = 'X05') AND EXISTS (FROM source_files WHERE kind = 'detections');

-- name: store/outdated_comparisons
-- Returns the ids of the comparisons that are no longer current.
SELECT comparison_id FROM comparisons ANTI JOIN current_comparisons USING (comparison_id) ORDER BY comparison_id;

-- name: store/outdated_estimates
-- Returns the ids of the estimates that are no longer current.
SELECT estimate_id FROM estimates ANTI JOIN current_estimates USING (estimate_id) ORDER BY estimate_id;

-- name: store/sizes
-- Returns the counts from which the disk space of a run is estimated, and the free space inside the store's file.
SELECT
    (SELECT coalesce(max(mjd_tdb) - min(mjd_tdb), 0) FROM exposures) AS span_days,
    (SELECT count(*) FROM exposures) AS n_exposures,
    (SELECT count(*) FROM synthetic_objects) AS n_objects,
    (SELECT count(*) FROM path_segments) AS n_segments,
    (SELECT coalesce(sum(free_blocks * block_size), 0)::BIGINT FROM pragma_database_size()) AS reusable_bytes;
