-- One row for each object that was discovered, with its orbit.
CREATE TABLE discoveries (
    discovery_id BIGINT NOT NULL,  -- Key of a discovery, which its object keeps from run to run. See `discovery_names`.
    origin VARCHAR NOT NULL,  -- real if 80% of its detections were observed, synthetic if one synthetic object made 80% of them, else mixed.
    object_id BIGINT,  -- The synthetic object that owns it, if one does.
    n_polluting INTEGER NOT NULL,  -- Detections that are not from its main source, which is the real sky or one synthetic object.
    class VARCHAR NOT NULL,  -- centaur, tno, inner or unbound, from the elements; unknown if unconstrained or near a planet.
    epoch_mjd_tdb DOUBLE NOT NULL,  -- Epoch of the orbit: the survey's midpoint, MJD in TDB.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity, au and au/day.
    covariance DOUBLE[] NOT NULL,  -- Covariance of the state, 36 values by rows, in the same units.
    a_au DOUBLE NOT NULL,  -- Barycentric semi-major axis, au; negative if unbound.
    e DOUBLE NOT NULL,  -- Eccentricity.
    i_deg DOUBLE NOT NULL,  -- Inclination to the J2000 ecliptic, degrees.
    node_deg DOUBLE NOT NULL,  -- Longitude of the ascending node, degrees.
    peri_deg DOUBLE NOT NULL,  -- Argument of pericentre, degrees.
    mean_anomaly_deg DOUBLE NOT NULL,  -- Mean anomaly, degrees.
    q_au DOUBLE NOT NULL,  -- Pericentre distance, au.
    sigma_a_au DOUBLE NOT NULL,  -- Error of a, au.
    sigma_e DOUBLE NOT NULL,  -- Error of e.
    sigma_i_deg DOUBLE NOT NULL,  -- Error of i, degrees.
    h_mag DOUBLE,  -- Absolute magnitude in the reference band, with G = 0.15.
    sigma_h_mag DOUBLE,  -- Its error, magnitudes.
    mag DOUBLE,  -- Geocentric apparent magnitude at the epoch, in the reference band.
    chi2_nu DOUBLE NOT NULL,  -- Chi-square per degree of freedom of the fit.
    rms_arcsec DOUBLE NOT NULL,  -- Root mean square residual per axis, arcseconds.
    arc_days DOUBLE NOT NULL,  -- Time from first to last detection, days.
    n_detections INTEGER NOT NULL,  -- Detections in the fit.
    n_tracklets INTEGER NOT NULL,  -- Nights on which it has two or more detections.
    n_oppositions INTEGER NOT NULL,  -- Oppositions in which it has such a night; or any night, if single detections were linked.
    healpix BIGINT NOT NULL,  -- Nested HEALPix of its first detection at nside 131072.
    night INTEGER NOT NULL,  -- Night of its first detection, MJD.
    p_real DOUBLE,  -- Probability that one object made it, 0 to 1; null where the linker gives no odds.
    orbit_status VARCHAR,  -- ok, or unconstrained if the arc is too short, so that the elements depend on a prior.
    near_planet VARCHAR,  -- The giant planet in whose Hill sphere it may lie, if there is one.
    orbit_group VARCHAR,  -- The best fit's group: atira, aten, apollo, amor, mars_crosser, hungaria, main_belt, hilda, jupiter_trojan, centaur, tno, comet_like or interstellar; null if the class is unknown.
    p_orbit_group DOUBLE  -- Probability that the true orbit is in that group, from the covariance, 0 to 1.
);

-- The detections in each discovery's final fit.
CREATE TABLE discovery_detections (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    detection_id BIGINT NOT NULL,  -- The detection.
    residual_ra_arcsec DOUBLE NOT NULL,  -- Observed minus computed, eastwards, arcseconds on the sky.
    residual_dec_arcsec DOUBLE NOT NULL  -- Observed minus computed, northwards, arcseconds.
);

-- The linkages from which each discovery grew.
CREATE TABLE discovery_linkages (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    linkage_id BIGINT NOT NULL  -- The linkage.
);

-- Each discovery's colours, where it was measured in the reference band and in another.
CREATE TABLE discovery_colours (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    band VARCHAR NOT NULL,  -- The other band.
    colour_mag DOUBLE NOT NULL,  -- H in that band minus H in the reference band, magnitudes.
    sigma_colour_mag DOUBLE NOT NULL  -- Its error, magnitudes.
);

-- What became of each candidate that was not rejected earlier.
CREATE TABLE candidate_outcomes (
    extension_id BIGINT NOT NULL,  -- The candidate.
    discovery_id BIGINT,  -- The discovery that holds most of it, if there is one.
    reason VARCHAR  -- Otherwise, the final cut that it failed.
);

-- The detections of discoveries that await their names. It is empty once the stage is complete.
CREATE TABLE unnamed_detections (
    discovery_id BIGINT NOT NULL,  -- The discovery's temporary id, which is negative.
    detection_id BIGINT NOT NULL,  -- The detection.
    exposure_id BIGINT NOT NULL,  -- Its exposure.
    ra DOUBLE NOT NULL,  -- Right ascension as ingested or injected, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Declination likewise, ICRS degrees.
    file_id INTEGER,  -- Its source file, if it was observed.
    object_id BIGINT  -- Its synthetic object, if it was injected.
);
