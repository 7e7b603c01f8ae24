-- The extensions that join two linkages, where extend.method is pair or link.imported_only is set. Pairs that fail are only counted.
CREATE TABLE pairs (
    extension_id BIGINT NOT NULL,  -- The extension, whose two linkages are in extension_linkages.
    bin_id BIGINT NOT NULL,  -- Its bin.
    distance DOUBLE NOT NULL,  -- How far apart the linkages are, in the units of pairing_scales; with link.imported_only, in standard deviations.
    n_detections INTEGER NOT NULL,  -- Detections in the joint fit.
    n_tracklets INTEGER NOT NULL  -- Nights on which it has two or more.
);

-- The detections in each pair's joint fit.
CREATE TABLE pair_detections (
    extension_id BIGINT NOT NULL,  -- The pair.
    detection_id BIGINT NOT NULL,  -- The detection.
    bin_id BIGINT NOT NULL  -- The pair's bin.
);

-- The unit of each of the nine axes in which linkages were paired.
CREATE TABLE pairing_scales (
    axis VARCHAR NOT NULL,  -- a_au, e, i_deg, or the sine or cosine of an angle.
    scale DOUBLE NOT NULL,  -- Its unit, in the axis's own: au, degrees or none.
    bin_id BIGINT NOT NULL  -- Always 0, since one set of scales serves every bin.
);
