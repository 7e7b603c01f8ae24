-- Whether each real discovery is in the catalogue of known orbits. Empty if no catalogue is set.
CREATE TABLE identifications (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    label VARCHAR NOT NULL,  -- known, ambiguous or new.
    designation VARCHAR,  -- If known, its provisional designation, or else whatever name the catalogue has.
    packed_designation VARCHAR,  -- The same in the MPC's packed form.
    number VARCHAR,  -- If known and numbered, its number.
    separation_arcsec DOUBLE,  -- If known, the orbit's largest separation from its measured positions, arcseconds.
    n_candidates INTEGER NOT NULL  -- Its rows in identification_candidates.
);

-- The known orbits that pass near each real discovery or hold its detections, moved to its epoch, origin and band.
CREATE TABLE identification_candidates (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    designation VARCHAR NOT NULL,  -- The provisional designation, or else whatever name the catalogue has.
    packed_designation VARCHAR,  -- The same in the MPC's packed form.
    number VARCHAR,  -- Its number, if it has one.
    min_separation_arcsec DOUBLE NOT NULL,  -- The orbit's smallest separation from the measured positions, arcseconds.
    max_separation_arcsec DOUBLE NOT NULL,  -- Its largest separation from them, arcseconds.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity at the discovery's epoch, au and au/day.
    a_au DOUBLE NOT NULL,  -- Barycentric semi-major axis, au.
    e DOUBLE NOT NULL,  -- Eccentricity.
    i_deg DOUBLE NOT NULL,  -- Inclination to the J2000 ecliptic, degrees.
    node_deg DOUBLE NOT NULL,  -- Longitude of the ascending node, degrees.
    peri_deg DOUBLE NOT NULL,  -- Argument of pericentre, degrees.
    mean_anomaly_deg DOUBLE NOT NULL,  -- Mean anomaly, degrees.
    q_au DOUBLE NOT NULL,  -- Pericentre distance, au.
    h_mag DOUBLE,  -- The catalogue's absolute magnitude, in the reference band by typical colours.
    mag DOUBLE,  -- Geocentric apparent magnitude at the epoch, in the reference band.
    n_oppositions INTEGER,  -- Oppositions behind the catalogue's orbit, if it says.
    n_attributed INTEGER  -- The discovery's detections that are attributed to this object; null without `attribute.enabled`.
);

-- Each real discovery's dynamical class. Empty unless `classify.enabled` is set.
CREATE TABLE discovery_classes (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    dynamical_class VARCHAR,  -- resonant, classical, detached, scattering, centaur, jupiter_coupled, jupiter_trojan or oort; null unless `status` is ok.
    resonance VARCHAR,  -- If resonant, its period over Neptune's, as in 3:2.
    secure BOOLEAN,  -- Whether the best fit and both clones agree in class and resonance; null if no clones were tried.
    centre_deg DOUBLE,  -- If resonant or a Trojan, the mean of its angle, 0 to 360 degrees.
    amplitude_deg DOUBLE,  -- Half of that angle's full range, degrees.
    librating_share DOUBLE,  -- Fraction of the time for which `angle` librates, 0 to 1.
    unbroken_share DOUBLE,  -- The same for its longest unbroken libration. At a half or more, the orbit is resonant.
    angle VARCHAR,  -- The simplest angle that makes it resonant, or else that with the longest libration, if any has one.
    a_range_au DOUBLE,  -- Maximum minus minimum barycentric semi-major axis, au; null if ejected, or if the elements settle the class.
    clone_classes VARCHAR,  -- The class or resonance of the best fit, and of the clones of minimum and maximum a.
    status VARCHAR NOT NULL,  -- ok, or why it has no class: unconstrained, near_planet, unbound, inner or failed.
    orbit_digest VARCHAR NOT NULL,  -- Its row in `orbit_integrations`.
    batch BIGINT NOT NULL  -- The unit that wrote the row.
);

-- What each real discovery's orbit did when it was integrated. It outlives the stage's units, so that no orbit is integrated twice.
CREATE TABLE orbit_integrations (
    orbit_digest VARCHAR NOT NULL,  -- A digest of the orbit and its clones at a fixed epoch, and of the span.
    dynamical_class VARCHAR,  -- As in `discovery_classes`.
    resonance VARCHAR,  -- As in `discovery_classes`.
    secure BOOLEAN,  -- As in `discovery_classes`.
    centre_deg DOUBLE,  -- As in `discovery_classes`.
    amplitude_deg DOUBLE,  -- As in `discovery_classes`.
    librating_share DOUBLE,  -- As in `discovery_classes`.
    unbroken_share DOUBLE,  -- As in `discovery_classes`.
    angle VARCHAR,  -- As in `discovery_classes`.
    a_range_au DOUBLE,  -- As in `discovery_classes`.
    clone_classes VARCHAR,  -- As in `discovery_classes`.
    status VARCHAR NOT NULL,  -- As in `discovery_classes`.
    history_step_yr DOUBLE,  -- Time between the values of the two lists, which start in 2020, years.
    history_a_au FLOAT[],  -- Barycentric semi-major axis, au, until the end or an ejection.
    history_angle_deg FLOAT[]  -- The value of `angle`, 0 to 360 degrees.
);
