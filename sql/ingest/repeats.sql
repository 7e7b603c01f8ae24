-- A row is stored once, under one file that gave it, its owner. Each other file that gave it has a repeat in
-- `repeated_rows`. When the owner is taken out, the latest of those files, the heir, becomes the owner. The files from
-- $first_file_id on are those of this ingest.

-- name: ingest/repeats/new
-- Stores the repeats in `repeats`.
INSERT INTO repeated_rows BY NAME FROM repeats;

-- name: ingest/repeats/since
-- Returns the repeats of the new files.
SELECT * FROM repeated_rows WHERE file_id >= $first_file_id;

-- name: ingest/repeats/new_files
-- Returns the new files that have repeats.
SELECT DISTINCT file_id FROM repeated_rows WHERE file_id >= $first_file_id;

-- name: ingest/repeats/outdated
-- Deletes each repeat that a later ingest of the same file has made again, so that a growing file's do not pile up.
-- `ingests` pairs the ids of such ingests.
DELETE FROM repeated_rows AS old
USING ingests, repeated_rows AS new
WHERE old.file_id = ingests.earlier_id AND new.file_id = ingests.file_id AND old.exposure_id = new.exposure_id
    AND old.detection_id IS NOT DISTINCT FROM new.detection_id AND old.mag IS NOT DISTINCT FROM new.mag;

-- name: ingest/repeats/of_twins
-- Deletes the new files' repeats of detections that the unchanged files $file_ids own.
DELETE FROM repeated_rows
WHERE file_id >= $first_file_id AND detection_id IN (
    SELECT detection_id FROM observed_detections WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]))
);

-- name: ingest/repeats/counts
-- Returns the number of repeats of the files $file_ids, by kind and exposure.
SELECT kind, exposure_id, file_id, count(*) AS n
FROM repeated_rows
WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]))
GROUP BY ALL;

-- name: ingest/repeats/withdrawn
-- Deletes the repeats of the files $file_ids.
DELETE FROM repeated_rows WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]));

-- name: ingest/repeats/withdrawn_parts
-- Deletes the repeats that the files in `parts` have in the exposures beside them.
DELETE FROM repeated_rows WHERE (exposure_id, file_id) IN (SELECT (exposure_id, file_id) FROM parts);

-- name: ingest/repeats/void
-- Deletes the repeats of $kind in the exposures $exposure_ids.
DELETE FROM repeated_rows WHERE kind = $kind AND exposure_id IN (SELECT unnest($exposure_ids::BIGINT[]));

-- name: ingest/repeats/unchanged_detections
-- Records as a repeat each new detection, from $first_night to $last_night, that is identical to an old one.
INSERT INTO repeated_rows BY NAME
WITH in_range AS (
    FROM observed_detections WHERE night BETWEEN $first_night AND $last_night
)
SELECT 'detections' AS kind, exposure_id, detection_id, new.file_id, new.file_row
FROM (FROM in_range WHERE file_id >= $first_file_id) AS new
JOIN (FROM in_range WHERE file_id < $first_file_id) AS old USING (detection_id, exposure_id, ra, dec)
WHERE (new.sigma_arcsec, new.mag, new.mag_err, new.flags, new.source_id, new.object_name)
        IS NOT DISTINCT FROM (old.sigma_arcsec, old.mag, old.mag_err, old.flags, old.source_id, old.object_name)
    AND (new.chip, new.cell, new.x, new.y) IS NOT DISTINCT FROM (old.chip, old.cell, old.x, old.y)
    AND (new.trail_length_arcsec, new.trail_angle_deg) IS NOT DISTINCT FROM (old.trail_length_arcsec, old.trail_angle_deg)
ORDER BY detection_id;

-- name: ingest/repeats/dropped_copies
-- Deletes the new detections that are thus recorded as repeats.
DELETE FROM observed_detections
WHERE file_id >= $first_file_id AND (detection_id, file_id) IN (
    SELECT (detection_id, file_id) FROM repeated_rows WHERE kind = 'detections' AND file_id >= $first_file_id
);

-- name: ingest/repeats/superseded
-- Deletes the old files' repeats of detections that the new files have changed, or have left out of the exposures
-- $exposure_ids.
DELETE FROM repeated_rows
WHERE kind = 'detections' AND file_id < $first_file_id AND (
    detection_id IN (SELECT detection_id FROM observed_detections WHERE file_id >= $first_file_id)
    OR exposure_id IN (SELECT unnest($exposure_ids::BIGINT[])) AND detection_id NOT IN (
        SELECT detection_id FROM repeated_rows WHERE kind = 'detections' AND file_id >= $first_file_id
    )
);

-- name: ingest/repeats/orphaned
-- Deletes the repeats of detections that the store no longer has.
DELETE FROM repeated_rows
WHERE kind = 'detections' AND detection_id NOT IN (SELECT detection_id FROM observed_detections);

-- name: ingest/repeats/heirs
-- Returns the heir's repeat of each row that one of the files $file_ids owns, with that file as `owner_id`. They
-- come in the order in which detections are stored, since an update in any other is several times slower.
WITH owned AS (
    SELECT 'detections' AS kind, exposure_id, detection_id, NULL::DOUBLE AS mag, file_id, night, healpix
    FROM observed_detections
    UNION ALL
    SELECT 'exposures', exposure_id, NULL, NULL, file_id, NULL, NULL FROM exposures
    UNION ALL
    SELECT 'efficiency', exposure_id, NULL, mag, file_id, NULL, NULL FROM efficiency_samples
)
SELECT r.kind, r.exposure_id, r.detection_id, r.mag, o.file_id AS owner_id, max(r.file_id) AS file_id,
    arg_min(r.file_row, (-r.file_id, r.file_row)) AS file_row
FROM repeated_rows AS r
JOIN owned AS o ON o.kind = r.kind AND o.exposure_id = r.exposure_id
    AND o.detection_id IS NOT DISTINCT FROM r.detection_id AND o.mag IS NOT DISTINCT FROM r.mag
WHERE o.file_id IN (SELECT unnest($file_ids::INTEGER[]))
GROUP BY r.kind, r.exposure_id, r.detection_id, r.mag, o.file_id, o.night, o.healpix
ORDER BY o.file_id, o.night, o.healpix;

-- name: ingest/repeats/inherited_detections
-- Gives detections to their `heirs`.
UPDATE observed_detections
SET file_id = heirs.file_id, file_row = heirs.file_row
FROM heirs
WHERE observed_detections.detection_id = heirs.detection_id;

-- name: ingest/repeats/inherited_exposures
-- Gives exposures to their `heirs`.
UPDATE exposures
SET file_id = heirs.file_id, file_row = heirs.file_row
FROM heirs
WHERE heirs.kind = 'exposures' AND exposures.exposure_id = heirs.exposure_id;

-- name: ingest/repeats/inherited_efficiency
-- Gives efficiency samples to their `heirs`.
UPDATE efficiency_samples
SET file_id = heirs.file_id
FROM heirs
WHERE efficiency_samples.exposure_id = heirs.exposure_id AND efficiency_samples.mag = heirs.mag;

-- name: ingest/repeats/inherited
-- Deletes the repeats of the `heirs`, which now own those rows.
DELETE FROM repeated_rows AS r
USING heirs AS h
WHERE h.file_id = r.file_id AND h.exposure_id = r.exposure_id
    AND h.detection_id IS NOT DISTINCT FROM r.detection_id AND h.mag IS NOT DISTINCT FROM r.mag;
