-- Each real discovery's standing in the catalogue of known orbits. Empty if no catalogue is set.
CREATE TABLE identifications (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    label VARCHAR NOT NULL,  -- known, ambiguous or new.
    designation VARCHAR,  -- If known, its provisional designation, or else whatever name the catalogue has.
    packed_designation VARCHAR,  -- The same in the MPC's packed form.
    number VARCHAR,  -- If known and numbered, its number.
    separation_arcsec DOUBLE,  -- If known, the orbit's largest miss of its measured positions, arcseconds.
    n_candidates INTEGER NOT NULL  -- Its rows in identification_candidates.
);

-- The known orbits that pass near each real discovery, moved to its epoch, origin and band.
CREATE TABLE identification_candidates (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    designation VARCHAR NOT NULL,  -- The provisional designation, or else whatever name the catalogue has.
    packed_designation VARCHAR,  -- The same in the MPC's packed form.
    number VARCHAR,  -- Its number, if it has one.
    min_separation_arcsec DOUBLE NOT NULL,  -- The orbit's smallest miss of the measured positions, arcseconds.
    max_separation_arcsec DOUBLE NOT NULL,  -- Its largest miss, arcseconds.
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
    n_oppositions INTEGER  -- Oppositions behind the catalogue's orbit, if it says.
);
