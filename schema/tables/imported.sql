-- Linkages that an outside linker made. The link stage turns them into clusters.
CREATE TABLE imported_linkages (
    imported_id BIGINT NOT NULL,  -- Key: a hash of its detections and its pass, so that no linkage is imported twice.
    path VARCHAR NOT NULL,  -- The file that listed it, as the user named it.
    number BIGINT NOT NULL,  -- Its linkage_id or clusternum in that file. If those are text, its rank there, from 0.
    healpix BIGINT NOT NULL,  -- Nested HEALPix of its first detection at nside 131072.
    night INTEGER NOT NULL,  -- Night of its first detection, MJD.
    last_night INTEGER NOT NULL,  -- Night of its last detection, MJD.
    r_au DOUBLE,  -- The hypothesis's distance from the Sun, au; null, as are the next four, unless heliolinx's own files gave it.
    r_rate_au_day DOUBLE,  -- The hypothesis's radial speed, au/day.
    r_acceleration DOUBLE,  -- The hypothesis's radial acceleration, in units of -GM/r^2.
    epoch_mjd_tdb DOUBLE,  -- The reference time, MJD in TDB.
    state DOUBLE[],  -- heliolinx's orbit then: barycentric ICRS position and velocity, au and au/day.
    source_id VARCHAR,  -- Its linkage_id in that file, where those are text.
    pass INTEGER  -- The injection pass whose export was linked; null for the store's own.
);

-- The detections in each imported linkage.
CREATE TABLE imported_detections (
    imported_id BIGINT NOT NULL,  -- The imported linkage.
    detection_id BIGINT NOT NULL,  -- The detection, by the store's own id. A pass's synthetic detections are in no table.
    night INTEGER NOT NULL,  -- Its night, MJD.
    healpix BIGINT,  -- Its nested HEALPix at nside 131072; null if an earlier format imported it.
    pass INTEGER  -- As in imported_linkages.
);

-- What the link stage made of each imported linkage, other than those of passes.
CREATE TABLE imported_outcomes (
    imported_id BIGINT NOT NULL,  -- The imported linkage.
    bin_id BIGINT NOT NULL,  -- Its bin.
    cluster_id BIGINT,  -- The cluster that it became.
    reason VARCHAR,  -- Otherwise the reason: too_few_tracklets of pysso's hold its detections, or no_orbit fits them.
    link_unit BIGINT  -- As in clusters.
);

-- Each state of the detections that an outside linker was given. Until it is forgotten, pysso refuses to change them.
CREATE TABLE linker_exports (
    export_key VARCHAR,  -- The key of its detections' ids, from the seed and the two digests; null if an earlier format exported it.
    pass INTEGER,  -- The injection pass; null for the store's own detections.
    settings VARCHAR NOT NULL,  -- The store's settings then, as JSON.
    settings_digest VARCHAR NOT NULL,  -- A hash of those that decide the detections, and of the files that they name.
    detections_digest VARCHAR,  -- A hash of the exposures and of all that the stage mask read.
    is_injected BOOLEAN NOT NULL,  -- Whether the store had synthetic objects, itself or in passes.
    is_forgotten BOOLEAN NOT NULL  -- Whether `pysso linker forget` has released it.
);
