-- Sources that do not move: those that the mask found, and those of the user's catalogue.
CREATE TABLE stationary_sources (
    source_id BIGINT NOT NULL,  -- Key of a source, made from its position; negative for the user's catalogue.
    ra DOUBLE NOT NULL,  -- Right ascension, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Declination, ICRS degrees.
    healpix BIGINT NOT NULL,  -- Nested HEALPix at nside 131072.
    n_detections INTEGER,  -- Detections that define it; null for the user's catalogue.
    region BIGINT NOT NULL  -- The mask's unit of work that holds it.
);

-- One row for each masked detection.
CREATE TABLE detection_masks (
    detection_id BIGINT NOT NULL USING COMPRESSION bitpacking,  -- The detection.
    reason ENUM ('flagged', 'bad_cell', 'bad_pixel', 'cell_edge', 'stationary', 'crowded') NOT NULL USING COMPRESSION rle,  -- The first that applies.
    healpix BIGINT NOT NULL USING COMPRESSION bitpacking,  -- Nested HEALPix of the detection at nside 131072.
    night INTEGER NOT NULL USING COMPRESSION rle,  -- The detection's night, MJD.
    region BIGINT NOT NULL USING COMPRESSION rle  -- The mask's unit of work that holds it.
);
