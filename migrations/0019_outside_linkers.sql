ALTER TABLE imported_linkages ALTER COLUMN r_au DROP NOT NULL;
ALTER TABLE imported_linkages ALTER COLUMN r_rate_au_day DROP NOT NULL;
ALTER TABLE imported_linkages ALTER COLUMN r_acceleration DROP NOT NULL;
ALTER TABLE imported_linkages ALTER COLUMN epoch_mjd_tdb DROP NOT NULL;
ALTER TABLE imported_linkages ALTER COLUMN state DROP NOT NULL;
ALTER TABLE imported_linkages ADD COLUMN source_id VARCHAR;
ALTER TABLE imported_linkages ADD COLUMN pass INTEGER;
ALTER TABLE imported_detections ADD COLUMN healpix BIGINT;
ALTER TABLE imported_detections ADD COLUMN pass INTEGER;
CREATE TABLE linker_exports (
    export_key VARCHAR,
    pass INTEGER,
    settings VARCHAR NOT NULL,
    settings_digest VARCHAR NOT NULL,
    detections_digest VARCHAR,
    is_injected BOOLEAN NOT NULL,
    is_forgotten BOOLEAN NOT NULL
);
-- Linkages that were imported earlier hold only for the synthetic detections of the last run.
INSERT INTO linker_exports BY NAME
SELECT
    (SELECT arg_max(settings, run_id) FROM runs) AS settings, settings_hash AS settings_digest, true AS is_injected,
    false AS is_forgotten
FROM stage_status
WHERE stage = 'mask' AND state = 'current'
    AND EXISTS (FROM imported_detections WHERE detection_id < -4_000_000_000_000_000);
