-- The ledger records each run, each stage's state and each unit of work, so that a run can resume and does again only
-- what has changed.

-- name: store/ledger/new_run
-- Records a run that starts at $now, with its $settings and $seed and the $version, $ephemeris and $libraries in use,
-- and returns its id.
INSERT INTO runs (run_id, settings, version, seed, started_at, status, ephemeris, libraries)
SELECT coalesce(max(run_id), 0) + 1, $settings, $version, $seed, $now, 'unfinished', $ephemeris, $libraries
FROM runs
RETURNING run_id;

-- name: store/new_stages
-- Puts the list $stages in `stage_status`, in that order. A stage that is new to the store is pending.
MERGE INTO stage_status
USING (SELECT unnest($stages) AS stage, generate_subscripts($stages, 1) AS position) AS listed
ON stage_status.stage = listed.stage
WHEN MATCHED THEN UPDATE SET position = listed.position
WHEN NOT MATCHED THEN INSERT (stage, position, state) VALUES (listed.stage, listed.position, 'pending');

-- name: store/all_stage_status
-- Returns each stage's state and settings hash, in the order of running.
SELECT stage, state, settings_hash FROM stage_status ORDER BY position;

-- name: store/stale_stages
-- Marks $stages as stale, other than those that have never run.
UPDATE stage_status SET state = 'stale' WHERE state <> 'pending' AND stage IN (SELECT unnest($stages));

-- name: store/ledger/distrusted_units
-- Blanks the digests of the units of $stages. No plan gives an empty digest, so the next run does them again.
UPDATE units SET inputs_digest = '' WHERE stage IN (SELECT unnest($stages));

-- name: store/ledger/distrusted_keys
-- Blanks the digests of the units $keys of $stage.
UPDATE units SET inputs_digest = '' WHERE stage = $stage AND unit_key IN (SELECT unnest($keys));

-- name: store/ledger/distrusted_runs
-- Blanks the digests of the units of $stages that the runs after $last_run_id did.
UPDATE units SET inputs_digest = '' WHERE run_id > $last_run_id AND stage IN (SELECT unnest($stages::VARCHAR[]));

-- name: store/ledger/last_run_with_units
-- Returns the id of the last run that has a unit in the ledger, or 0.
SELECT coalesce(max(run_id), 0) FROM units;

-- name: store/ledger/units
-- Returns the recorded units of $stage.
SELECT unit_key, settings_hash, inputs_digest, status FROM units WHERE stage = $stage;

-- name: store/ledger/forgotten_units
-- Deletes the units $keys of $stage.
DELETE FROM units WHERE stage = $stage AND unit_key IN (SELECT unnest($keys));

-- name: store/ledger/forgotten_unit_counts
-- Deletes the counts of the units $keys of $stage.
DELETE FROM unit_counts WHERE stage = $stage AND unit_key IN (SELECT unnest($keys));

-- name: store/ledger/new_units
-- Records some units, given lists of their $stages, $keys, settings' $hashes, inputs' $digests, $run_ids and $cpu_s,
-- and the $version of pysso. One has failed if its entry in $errors is not null.
INSERT INTO units
SELECT * EXCLUDE (error), if(error IS NULL, 'done', 'failed'), error
FROM (
    SELECT
        unnest($stages) AS stage, unnest($keys) AS unit_key, unnest($hashes) AS settings_hash,
        unnest($digests) AS inputs_digest, $version AS version, unnest($run_ids) AS run_id, unnest($cpu_s) AS cpu_s,
        unnest($errors::VARCHAR[]) AS error
);

-- name: store/ledger/new_unit_counts
-- Records what some units rejected in bulk, given lists of their $stages and $keys, the $reasons and the $counts.
INSERT INTO unit_counts SELECT unnest($stages), unnest($keys), unnest($reasons), unnest($counts);

-- name: store/stage_state
-- Sets the $state, $settings_hash and $run_id of $stage, and its $cpu_s unless that is null.
UPDATE stage_status
SET state = $state, settings_hash = $settings_hash, run_id = $run_id, cpu_s = coalesce($cpu_s::DOUBLE, cpu_s)
WHERE stage = $stage;

-- name: store/ledger/finished_run
-- Records that the run $run_id ended at $now with $status.
UPDATE runs SET finished_at = $now, status = $status WHERE run_id = $run_id;

-- name: store/stage_summary
-- Returns each stage's numbers of finished and failed units, and its CPU time.
SELECT
    s.stage,
    count(*) FILTER (u.status = 'done') AS units,
    count(*) FILTER (u.status = 'failed') AS failed,
    round(s.cpu_s, 2) AS cpu_s
FROM stage_status AS s
LEFT JOIN units AS u USING (stage)
GROUP BY s.position, s.stage, s.cpu_s
ORDER BY s.position;

-- name: store/ledger/restated_units
-- Replaces the digests of the units $keys of $stage with $digests, unless they were blanked. A migration runs it if the
-- form of digests has changed.
UPDATE units
SET inputs_digest = planned.digest
FROM (SELECT unnest($keys::BIGINT[]) AS unit_key, unnest($digests::VARCHAR[]) AS digest) AS planned
WHERE stage = $stage AND units.unit_key = planned.unit_key AND inputs_digest <> '';

-- name: store/all_update_base
-- Returns the last source file that the masks and the calibration cover, if `run --update` can keep them.
SELECT * FROM update_base;

-- name: store/new_nights
-- Returns the last source file, and the nights to which the files after $last_file_id added detections.
SELECT
    (SELECT coalesce(max(file_id), 0) FROM source_files),
    (SELECT coalesce(list(DISTINCT night ORDER BY night), []) FROM observed_detections WHERE file_id > $last_file_id);

-- name: store/no_update_base
-- Records that `run --update` cannot keep the masks and the calibration.
DELETE FROM update_base;

-- name: store/new_update_base
-- Records that the masks, if there are any, cover every source file so far.
INSERT INTO update_base SELECT max(file_id) FROM source_files HAVING EXISTS (FROM units WHERE stage = 'mask');
