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
    reason ENUM ('flagged', 'bad_cell', 'bad_pixel', 'cell_edge', 'stationary', 'crowded', 'known') NOT NULL USING COMPRESSION rle,  -- The first that applies.
    healpix BIGINT NOT NULL USING COMPRESSION bitpacking,  -- Nested HEALPix of the detection at nside 131072.
    night INTEGER NOT NULL USING COMPRESSION rle,  -- The detection's night, MJD.
    region BIGINT NOT NULL USING COMPRESSION rle  -- The mask's unit of work that holds it.
);

-- The known objects that `attribute.mask` set aside, and that the search discovers when they are put back.
CREATE TABLE recounted_discoveries (
    discovery_id BIGINT NOT NULL,  -- The id that it has or had in `discoveries`; negative if it was never there.
    known_object_id VARCHAR NOT NULL,  -- The catalogue's name of the object that has most of its attributed detections.
    n_attributed INTEGER NOT NULL,  -- Its detections that are attributed to that object.
    merged_ids BIGINT[] NOT NULL,  -- Other ids, present or past, of discoveries that are parts of it.
    class VARCHAR NOT NULL,  -- As in `discoveries`.
    epoch_mjd_tdb DOUBLE NOT NULL,  -- Epoch of the orbit: the survey's midpoint, MJD in TDB.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity that the search fitted, au and au/day.
    covariance DOUBLE[] NOT NULL,  -- Covariance of the state, 36 values by rows, in the same units.
    a_au DOUBLE NOT NULL,  -- Barycentric semi-major axis, au; negative if unbound.
    e DOUBLE NOT NULL,  -- Eccentricity.
    i_deg DOUBLE NOT NULL,  -- Inclination to the J2000 ecliptic, degrees.
    q_au DOUBLE NOT NULL,  -- Pericentre distance, au.
    h_mag DOUBLE,  -- Absolute magnitude as the survey measured it, in the reference band, with G = 0.15.
    mag DOUBLE,  -- Geocentric apparent magnitude at the epoch, in the reference band.
    chi2_nu DOUBLE NOT NULL,  -- Chi-square per degree of freedom of the fit.
    n_detections INTEGER NOT NULL,  -- Detections in the fit.
    p_real DOUBLE,  -- Probability that one object made it, 0 to 1; null where the linker gives no odds.
    orbit_status VARCHAR,  -- As in `discoveries`.
    near_planet VARCHAR,  -- As in `discoveries`.
    best_orbit_source VARCHAR NOT NULL,  -- Whose orbit `best_orbits` would give it: survey or catalogue.
    best_state DOUBLE[] NOT NULL,  -- The state of that orbit, au and au/day.
    best_h_mag DOUBLE  -- The absolute magnitude that goes with that orbit.
);

-- The detections in the final fit of each row of `recounted_discoveries`.
CREATE TABLE recounted_detections (
    discovery_id BIGINT NOT NULL,  -- The recounted discovery.
    detection_id BIGINT NOT NULL  -- The detection.
);

-- The dynamical class of each row of `recounted_discoveries`. Empty unless `classify.enabled` is set.
CREATE TABLE recounted_classes (
    discovery_id BIGINT NOT NULL,  -- The recounted discovery.
    dynamical_class VARCHAR,  -- As in `discovery_classes`.
    resonance VARCHAR,  -- As in `discovery_classes`.
    secure BOOLEAN,  -- As in `discovery_classes`.
    orbit_digest VARCHAR NOT NULL,  -- Its row in `orbit_integrations`, which tells the rest.
    batch BIGINT NOT NULL  -- The unit that wrote the row.
);
