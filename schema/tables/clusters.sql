-- One row for each region of sky and season that has tracklets; with `link.singles` or `link.imported_only`, that has exposures.
CREATE TABLE bins (
    bin_id BIGINT NOT NULL,  -- Key of a bin: its season times 100000, plus its pixel.
    healpix BIGINT NOT NULL,  -- Nested HEALPix of its centre at nside 131072.
    season INTEGER NOT NULL,  -- Year of the opposition; a season runs from one solar conjunction to the next.
    nside INTEGER NOT NULL,  -- HEALPix nside of the regions.
    pixel BIGINT NOT NULL,  -- Its region: a nested pixel at that nside.
    ra DOUBLE NOT NULL,  -- Right ascension of its centre, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Declination of its centre, ICRS degrees.
    radius_deg DOUBLE NOT NULL,  -- Radius of its core and buffer, degrees.
    first_night INTEGER NOT NULL,  -- First night of the season, MJD.
    last_night INTEGER NOT NULL  -- Last night of the season, MJD.
);

-- The exposures that reach into each bin or its buffer.
CREATE TABLE bin_exposures (
    bin_id BIGINT NOT NULL,  -- The bin.
    exposure_id BIGINT NOT NULL  -- The exposure.
);

-- One row for each set of tracklets, within one season, that the linker proposes as one object.
CREATE TABLE clusters (
    cluster_id BIGINT NOT NULL,  -- Key of a cluster: its bin_id times 10^7, plus its number in that bin.
    bin_id BIGINT NOT NULL,  -- The bin that made it.
    healpix BIGINT NOT NULL,  -- Nested HEALPix of its first tracklet at nside 131072.
    night INTEGER NOT NULL,  -- Night of its first tracklet, MJD.
    source VARCHAR NOT NULL,  -- What made it: likelihood or heliolinc; heliolinx or imported if an outside linker did.
    r_au DOUBLE,  -- Distance, au: fitted and barycentric for likelihood, else the heliocentric hypothesis.
    r_rate_au_day DOUBLE,  -- The hypothesis's radial speed, au/day.
    r_acceleration DOUBLE,  -- The hypothesis's radial acceleration, in units of -GM/r^2.
    radius_km DOUBLE,  -- The clustering radius, km per au from the Earth.
    epoch_mjd_tdb DOUBLE,  -- Epoch of the state, which for heliolinc is the reference time, MJD in TDB.
    state DOUBLE[],  -- Barycentric ICRS position and velocity, au and au/day.
    variations DOUBLE[],  -- The six columns of a square root of the state's covariance, one after another, in the same units.
    log_odds DOUBLE,  -- Natural log of the odds that it is real, from its tracklets alone, for a prior of one object per square degree.
    n_tracklets INTEGER NOT NULL,  -- Tracklets in it.
    n_shifts INTEGER,  -- Number of sky shifts with which its search also sought decoys; null if it sought none.
    link_unit BIGINT  -- The unit that made it: its bin_id, plus a multiple of 10^9 if the bin was searched in parts.
);

-- The tracklets in each cluster.
CREATE TABLE cluster_tracklets (
    cluster_id BIGINT NOT NULL,  -- The cluster.
    tracklet_id BIGINT NOT NULL,  -- The tracklet.
    bin_id BIGINT NOT NULL,  -- The cluster's bin.
    link_unit BIGINT  -- As in clusters.
);
