-- A row for each detection, scaled by a setting.
CREATE TABLE toy_rows (
    night INTEGER NOT NULL,  -- The unit.
    detection_id BIGINT NOT NULL,  -- The detection.
    value DOUBLE NOT NULL  -- Its right ascension times the setting.
);

-- A row for each night.
CREATE TABLE toy_totals (
    night INTEGER NOT NULL,  -- The unit.
    total DOUBLE NOT NULL  -- The night's greatest value plus the seed.
);
