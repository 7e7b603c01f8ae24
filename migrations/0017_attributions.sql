-- Known objects are found among the detections, and calibrate the survey.

CREATE TABLE attribution_candidates (
    known_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    night INTEGER NOT NULL,
    detection_id BIGINT NOT NULL,
    east_arcsec FLOAT NOT NULL,
    north_arcsec FLOAT NOT NULL,
    covariance_arcsec2 FLOAT[] NOT NULL,
    excess_mag FLOAT,
    variance_mag2 FLOAT NOT NULL,
    clutter_arcsec2 FLOAT NOT NULL
);

CREATE TABLE attributions (
    detection_id BIGINT NOT NULL,
    object_id VARCHAR NOT NULL,
    separation_arcsec DOUBLE NOT NULL,
    sigmas DOUBLE NOT NULL,
    probability DOUBLE NOT NULL,
    known_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    night INTEGER NOT NULL
);

CREATE TABLE known_crossings (
    known_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    night INTEGER NOT NULL,
    ra DOUBLE NOT NULL,
    dec DOUBLE NOT NULL,
    outside_deg FLOAT NOT NULL,
    mag FLOAT,
    dimming_mag FLOAT NOT NULL,
    rate_east_deg_day FLOAT NOT NULL,
    rate_north_deg_day FLOAT NOT NULL,
    partials_arcsec FLOAT[] NOT NULL,
    max_error_arcsec DOUBLE,
    rough_p_detect FLOAT NOT NULL,
    batch BIGINT NOT NULL
);

CREATE TABLE known_objects (
    known_id BIGINT NOT NULL,
    object_id VARCHAR NOT NULL,
    number VARCHAR,
    provisional VARCHAR,
    is_number_inferred BOOLEAN NOT NULL,
    epoch_mjd_tdb DOUBLE NOT NULL,
    state DOUBLE[] NOT NULL,
    covariance DOUBLE[],
    max_error_arcsec DOUBLE,
    h_mag DOUBLE,
    phase_slope DOUBLE,
    nongravitational DOUBLE[]
);

CREATE TABLE possible_attributions (
    known_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    night INTEGER NOT NULL,
    separation_arcsec DOUBLE NOT NULL,
    sigmas DOUBLE NOT NULL,
    probability DOUBLE NOT NULL,
    log_odds DOUBLE NOT NULL,
    object_log_odds DOUBLE NOT NULL,
    first_width DOUBLE NOT NULL,
    other_width DOUBLE NOT NULL,
    reject_reason VARCHAR
);

ALTER TABLE known_objects ADD COLUMN rounding_covariance DOUBLE[];
ALTER TABLE known_objects ADD COLUMN condition_code DOUBLE;
ALTER TABLE known_objects ADD COLUMN is_unconstrained BOOLEAN;
ALTER TABLE known_objects ADD COLUMN n_oppositions INTEGER;
ALTER TABLE known_crossings ADD COLUMN r_au FLOAT;
ALTER TABLE identification_candidates ADD COLUMN n_attributed INTEGER;
ALTER TABLE submitted_observations ALTER COLUMN discovery_id DROP NOT NULL;
ALTER TABLE submitted_observations ALTER COLUMN trk_sub DROP NOT NULL;

-- Known objects can be set aside before linking, and are then counted apart.

ALTER TABLE detection_masks ALTER reason TYPE ENUM('flagged', 'bad_cell', 'bad_pixel', 'cell_edge', 'stationary', 'crowded', 'known');

CREATE TABLE recounted_classes (
    discovery_id BIGINT NOT NULL,
    dynamical_class VARCHAR,
    resonance VARCHAR,
    secure BOOLEAN,
    orbit_digest VARCHAR NOT NULL,
    batch BIGINT NOT NULL
);

CREATE TABLE recounted_detections (
    discovery_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL
);

CREATE TABLE recounted_discoveries (
    discovery_id BIGINT NOT NULL,
    known_object_id VARCHAR NOT NULL,
    n_attributed INTEGER NOT NULL,
    merged_ids BIGINT[] NOT NULL,
    class VARCHAR NOT NULL,
    epoch_mjd_tdb DOUBLE NOT NULL,
    state DOUBLE[] NOT NULL,
    covariance DOUBLE[] NOT NULL,
    a_au DOUBLE NOT NULL,
    e DOUBLE NOT NULL,
    i_deg DOUBLE NOT NULL,
    q_au DOUBLE NOT NULL,
    h_mag DOUBLE,
    mag DOUBLE,
    chi2_nu DOUBLE NOT NULL,
    n_detections INTEGER NOT NULL,
    p_real DOUBLE,
    orbit_status VARCHAR,
    near_planet VARCHAR,
    best_orbit_source VARCHAR NOT NULL,
    best_state DOUBLE[] NOT NULL,
    best_h_mag DOUBLE
);

-- Synthetic objects can be drawn by how they look in a field.

ALTER TABLE synthetic_objects ADD COLUMN kind VARCHAR;
ALTER TABLE synthetic_objects ADD COLUMN field_mjd_tdb DOUBLE;
ALTER TABLE synthetic_objects ADD COLUMN field_mag DOUBLE;
ALTER TABLE synthetic_objects ADD COLUMN field_delta_au DOUBLE;
ALTER TABLE synthetic_objects ADD COLUMN field_rate_deg_day DOUBLE;
ALTER TABLE pass_objects ADD COLUMN kind VARCHAR;
ALTER TABLE pass_objects ADD COLUMN field_mjd_tdb DOUBLE;
ALTER TABLE pass_objects ADD COLUMN field_mag DOUBLE;
ALTER TABLE pass_objects ADD COLUMN field_delta_au DOUBLE;
ALTER TABLE pass_objects ADD COLUMN field_rate_deg_day DOUBLE;
