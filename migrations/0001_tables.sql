CREATE TABLE bin_exposures (
    bin_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL
);

CREATE TABLE bins (
    bin_id BIGINT NOT NULL,
    healpix BIGINT NOT NULL,
    season INTEGER NOT NULL,
    nside INTEGER NOT NULL,
    pixel BIGINT NOT NULL,
    ra DOUBLE NOT NULL,
    dec DOUBLE NOT NULL,
    radius_deg DOUBLE NOT NULL,
    first_night INTEGER NOT NULL,
    last_night INTEGER NOT NULL
);

CREATE TABLE candidate_detections (
    extension_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE candidate_outcomes (
    extension_id BIGINT NOT NULL,
    discovery_id BIGINT,
    reason VARCHAR
);

CREATE TABLE candidates (
    extension_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    reason VARCHAR,
    epoch_mjd_tdb DOUBLE,
    state DOUBLE[],
    chi2_nu DOUBLE,
    log_odds DOUBLE,
    n_detections INTEGER NOT NULL,
    n_tracklets INTEGER NOT NULL
);

CREATE TABLE cluster_fits (
    cluster_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    reason VARCHAR,
    epoch_mjd_tdb DOUBLE,
    state DOUBLE[],
    variations DOUBLE[],
    chi2_nu DOUBLE,
    log_odds DOUBLE,
    log_margin DOUBLE,
    h_mag DOUBLE,
    sigma_h_mag DOUBLE,
    n_detections INTEGER NOT NULL,
    n_tracklets INTEGER NOT NULL
);

CREATE TABLE cluster_tracklets (
    cluster_id BIGINT NOT NULL,
    tracklet_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE clusters (
    cluster_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    source VARCHAR NOT NULL,
    r_au DOUBLE,
    r_rate_au_day DOUBLE,
    r_acceleration DOUBLE,
    radius_km DOUBLE,
    epoch_mjd_tdb DOUBLE,
    state DOUBLE[],
    variations DOUBLE[],
    log_odds DOUBLE,
    n_tracklets INTEGER NOT NULL
);

CREATE TABLE comparison_objects (
    comparison_id INTEGER NOT NULL,
    discovery_id BIGINT,
    a_au DOUBLE NOT NULL,
    e DOUBLE NOT NULL,
    i_deg DOUBLE NOT NULL,
    h_mag DOUBLE NOT NULL
);

CREATE TABLE comparison_tests (
    comparison_id INTEGER NOT NULL,
    test VARCHAR NOT NULL,
    axes VARCHAR NOT NULL,
    statistic DOUBLE NOT NULL,
    p_value DOUBLE NOT NULL,
    level DOUBLE NOT NULL,
    rejected BOOLEAN NOT NULL
);

CREATE TABLE comparisons (
    comparison_id INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    selection VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    orbits VARCHAR NOT NULL,
    found BIGINT NOT NULL,
    fraction DOUBLE NOT NULL,
    fraction_error DOUBLE NOT NULL,
    size DOUBLE NOT NULL,
    size_low DOUBLE NOT NULL,
    size_high DOUBLE NOT NULL,
    size_total_low DOUBLE NOT NULL,
    size_total_high DOUBLE NOT NULL,
    basis VARCHAR NOT NULL
);

CREATE TABLE detection_masks (
    detection_id BIGINT NOT NULL USING COMPRESSION bitpacking,
    reason ENUM ('flagged', 'bad_cell', 'bad_pixel', 'cell_edge', 'stationary', 'crowded') NOT NULL USING COMPRESSION rle,
    healpix BIGINT NOT NULL USING COMPRESSION bitpacking,
    night INTEGER NOT NULL USING COMPRESSION rle,
    region BIGINT NOT NULL USING COMPRESSION rle
);

CREATE TABLE discoveries (
    discovery_id BIGINT NOT NULL,
    origin VARCHAR NOT NULL,
    object_id BIGINT,
    n_polluting INTEGER NOT NULL,
    class VARCHAR NOT NULL,
    epoch_mjd_tdb DOUBLE NOT NULL,
    state DOUBLE[] NOT NULL,
    covariance DOUBLE[] NOT NULL,
    a_au DOUBLE NOT NULL,
    e DOUBLE NOT NULL,
    i_deg DOUBLE NOT NULL,
    node_deg DOUBLE NOT NULL,
    peri_deg DOUBLE NOT NULL,
    mean_anomaly_deg DOUBLE NOT NULL,
    q_au DOUBLE NOT NULL,
    sigma_a_au DOUBLE NOT NULL,
    sigma_e DOUBLE NOT NULL,
    sigma_i_deg DOUBLE NOT NULL,
    h_mag DOUBLE,
    sigma_h_mag DOUBLE,
    mag DOUBLE,
    chi2_nu DOUBLE NOT NULL,
    rms_arcsec DOUBLE NOT NULL,
    arc_days DOUBLE NOT NULL,
    n_detections INTEGER NOT NULL,
    n_tracklets INTEGER NOT NULL,
    n_oppositions INTEGER NOT NULL,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL
);

CREATE TABLE discovery_colours (
    discovery_id BIGINT NOT NULL,
    band VARCHAR NOT NULL,
    colour_mag DOUBLE NOT NULL,
    sigma_colour_mag DOUBLE NOT NULL
);

CREATE TABLE discovery_detections (
    discovery_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    residual_ra_arcsec DOUBLE NOT NULL,
    residual_dec_arcsec DOUBLE NOT NULL
);

CREATE TABLE discovery_linkages (
    discovery_id BIGINT NOT NULL,
    linkage_id BIGINT NOT NULL
);

CREATE TABLE duplicate_clusters (
    cluster_id BIGINT NOT NULL,
    linkage_id BIGINT NOT NULL,
    reason VARCHAR NOT NULL
);

CREATE TABLE efficiency_curves (
    exposure_id BIGINT NOT NULL,
    peak DOUBLE NOT NULL,
    half_mag DOUBLE NOT NULL,
    width_mag DOUBLE NOT NULL,
    n_samples INTEGER NOT NULL,
    rms DOUBLE,
    night INTEGER NOT NULL
);

CREATE TABLE efficiency_samples (
    exposure_id BIGINT NOT NULL,
    mag DOUBLE NOT NULL,
    efficiency DOUBLE NOT NULL
);

CREATE TABLE exposure_backgrounds (
    exposure_id BIGINT NOT NULL,
    night INTEGER NOT NULL,
    reach_deg DOUBLE NOT NULL,
    clutter_deg2 DOUBLE NOT NULL,
    mag_density FLOAT[] NOT NULL,
    still_deg2 DOUBLE NOT NULL,
    distant_deg2 DOUBLE NOT NULL,
    movers_day2_deg4 DOUBLE NOT NULL
);

CREATE TABLE exposures (
    exposure_id BIGINT NOT NULL,
    mjd_utc DOUBLE NOT NULL,
    ra DOUBLE NOT NULL,
    dec DOUBLE NOT NULL,
    obs_code VARCHAR NOT NULL,
    band VARCHAR,
    exposure_s DOUBLE,
    limit_mag DOUBLE,
    fwhm_arcsec DOUBLE,
    radius_deg DOUBLE,
    fill_factor DOUBLE,
    rotation_deg DOUBLE,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    mjd_tdb DOUBLE NOT NULL,
    observer_x_au DOUBLE NOT NULL,
    observer_y_au DOUBLE NOT NULL,
    observer_z_au DOUBLE NOT NULL,
    file_id INTEGER NOT NULL,
    file_row BIGINT NOT NULL,
    source_id VARCHAR,
    derived BOOLEAN NOT NULL DEFAULT false
);

CREATE TABLE extension_linkages (
    extension_id BIGINT NOT NULL,
    linkage_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE extension_tracklets (
    extension_id BIGINT NOT NULL,
    tracklet_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE extensions (
    extension_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    reason VARCHAR,
    epoch_mjd_tdb DOUBLE,
    state DOUBLE[],
    variations DOUBLE[],
    chi2_nu DOUBLE,
    log_gain DOUBLE
);

CREATE TABLE fit_detections (
    cluster_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE identification_candidates (
    discovery_id BIGINT NOT NULL,
    designation VARCHAR NOT NULL,
    packed_designation VARCHAR,
    number VARCHAR,
    min_separation_arcsec DOUBLE NOT NULL,
    max_separation_arcsec DOUBLE NOT NULL,
    state DOUBLE[] NOT NULL,
    a_au DOUBLE NOT NULL,
    e DOUBLE NOT NULL,
    i_deg DOUBLE NOT NULL,
    node_deg DOUBLE NOT NULL,
    peri_deg DOUBLE NOT NULL,
    mean_anomaly_deg DOUBLE NOT NULL,
    q_au DOUBLE NOT NULL,
    h_mag DOUBLE,
    mag DOUBLE,
    n_oppositions INTEGER
);

CREATE TABLE identifications (
    discovery_id BIGINT NOT NULL,
    label VARCHAR NOT NULL,
    designation VARCHAR,
    packed_designation VARCHAR,
    number VARCHAR,
    separation_arcsec DOUBLE,
    n_candidates INTEGER NOT NULL
);

CREATE TABLE imported_detections (
    imported_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    night INTEGER NOT NULL
);

CREATE TABLE imported_linkages (
    imported_id BIGINT NOT NULL,
    path VARCHAR NOT NULL,
    number BIGINT NOT NULL,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    last_night INTEGER NOT NULL,
    r_au DOUBLE NOT NULL,
    r_rate_au_day DOUBLE NOT NULL,
    r_acceleration DOUBLE NOT NULL,
    epoch_mjd_tdb DOUBLE NOT NULL,
    state DOUBLE[] NOT NULL
);

CREATE TABLE imported_outcomes (
    imported_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    cluster_id BIGINT,
    reason VARCHAR
);

CREATE TABLE linkage_detections (
    linkage_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL
);

CREATE TABLE linkages (
    linkage_id BIGINT NOT NULL,
    cluster_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    chi2_nu DOUBLE NOT NULL,
    log_odds DOUBLE,
    p_real DOUBLE,
    n_detections INTEGER NOT NULL,
    n_tracklets INTEGER NOT NULL
);

CREATE TABLE observed_detections (
    detection_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    ra DOUBLE NOT NULL USING COMPRESSION uncompressed,
    dec DOUBLE NOT NULL USING COMPRESSION uncompressed,
    sigma_arcsec DOUBLE,
    mag DOUBLE,
    mag_err DOUBLE,
    flags BIGINT,
    chip VARCHAR,
    cell VARCHAR,
    x DOUBLE,
    y DOUBLE,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    source_id VARCHAR,
    file_id INTEGER NOT NULL,
    file_row BIGINT NOT NULL,
    object_name VARCHAR
);

CREATE TABLE pair_detections (
    extension_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE pairing_scales (
    axis VARCHAR NOT NULL,
    scale DOUBLE NOT NULL,
    bin_id BIGINT NOT NULL
);

CREATE TABLE pairs (
    extension_id BIGINT NOT NULL,
    bin_id BIGINT NOT NULL,
    distance DOUBLE NOT NULL,
    n_detections INTEGER NOT NULL,
    n_tracklets INTEGER NOT NULL
);

CREATE TABLE path_segments (
    object_id BIGINT NOT NULL,
    start_mjd_tdb DOUBLE NOT NULL,
    end_mjd_tdb DOUBLE NOT NULL,
    x_au DOUBLE[] NOT NULL,
    y_au DOUBLE[] NOT NULL,
    z_au DOUBLE[] NOT NULL,
    error_au DOUBLE NOT NULL,
    step_days DOUBLE NOT NULL,
    block INTEGER NOT NULL
);

CREATE TABLE population_blocks (
    block INTEGER NOT NULL,
    n_drawn BIGINT NOT NULL,
    n_kept BIGINT NOT NULL,
    footprint_only BOOLEAN NOT NULL,
    q_min_au DOUBLE NOT NULL,
    q_max_au DOUBLE NOT NULL,
    e_min DOUBLE NOT NULL,
    e_max DOUBLE NOT NULL,
    a_max_au DOUBLE NOT NULL,
    i_min_deg DOUBLE NOT NULL,
    i_max_deg DOUBLE NOT NULL,
    mag_min DOUBLE NOT NULL,
    mag_max DOUBLE NOT NULL
);

CREATE TABLE runs (
    run_id INTEGER NOT NULL,
    settings VARCHAR NOT NULL,
    version VARCHAR NOT NULL,
    seed BIGINT NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    status VARCHAR NOT NULL
);

CREATE TABLE selection_bootstraps (
    bootstrap INTEGER NOT NULL,
    parameter VARCHAR NOT NULL,
    bin INTEGER NOT NULL,
    n_injected BIGINT NOT NULL,
    n_discovered BIGINT NOT NULL,
    n_nearest DOUBLE NOT NULL,
    n_calibrated DOUBLE NOT NULL
);

CREATE TABLE selection_functions (
    status VARCHAR NOT NULL,
    n_injected BIGINT NOT NULL,
    n_discovered BIGINT NOT NULL,
    brier_nearest DOUBLE,
    brier_calibrated DOUBLE,
    digest VARCHAR,
    file BLOB
);

CREATE TABLE selection_marginals (
    parameter VARCHAR NOT NULL,
    bin INTEGER NOT NULL,
    low DOUBLE NOT NULL,
    high DOUBLE NOT NULL,
    n_injected BIGINT NOT NULL,
    n_discovered BIGINT NOT NULL,
    n_nearest DOUBLE NOT NULL,
    n_calibrated DOUBLE NOT NULL,
    sigma_nearest DOUBLE NOT NULL,
    sigma_calibrated DOUBLE NOT NULL
);

CREATE TABLE selection_validation (
    object_id BIGINT NOT NULL,
    model VARCHAR NOT NULL,
    probability DOUBLE NOT NULL
);

CREATE TABLE setting_files (
    key VARCHAR NOT NULL,
    path VARCHAR NOT NULL,
    stamp VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL
);

CREATE TABLE settings (
    key VARCHAR NOT NULL,
    value VARCHAR NOT NULL
);

CREATE TABLE source_files (
    file_id INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    path VARCHAR NOT NULL,
    n_rows BIGINT NOT NULL,
    ingested_at TIMESTAMP NOT NULL
);

CREATE TABLE stage_status (
    stage VARCHAR NOT NULL,
    position INTEGER NOT NULL,
    state VARCHAR NOT NULL,
    settings_hash VARCHAR,
    run_id INTEGER,
    cpu_s DOUBLE
);

CREATE TABLE stationary_sources (
    source_id BIGINT NOT NULL,
    ra DOUBLE NOT NULL,
    dec DOUBLE NOT NULL,
    healpix BIGINT NOT NULL,
    n_detections INTEGER,
    region BIGINT NOT NULL
);

CREATE TABLE store_format (
    format INTEGER NOT NULL,
    version VARCHAR NOT NULL
);

CREATE TABLE synthetic_crossings (
    object_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    outcome VARCHAR NOT NULL,
    detection_id BIGINT,
    true_ra DOUBLE NOT NULL,
    true_dec DOUBLE NOT NULL,
    true_mag DOUBLE NOT NULL,
    night INTEGER NOT NULL
);

CREATE TABLE synthetic_detections (
    detection_id BIGINT NOT NULL,
    exposure_id BIGINT NOT NULL,
    ra DOUBLE NOT NULL,
    dec DOUBLE NOT NULL,
    sigma_arcsec DOUBLE,
    mag DOUBLE,
    mag_err DOUBLE,
    flags BIGINT,
    chip VARCHAR,
    cell VARCHAR,
    x DOUBLE,
    y DOUBLE,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    object_id BIGINT NOT NULL
);

CREATE TABLE synthetic_objects (
    object_id BIGINT NOT NULL,
    epoch_mjd_tdb DOUBLE NOT NULL,
    state DOUBLE[] NOT NULL,
    a_au DOUBLE NOT NULL,
    e DOUBLE NOT NULL,
    i_deg DOUBLE NOT NULL,
    node_deg DOUBLE NOT NULL,
    peri_deg DOUBLE NOT NULL,
    mean_anomaly_deg DOUBLE NOT NULL,
    q_au DOUBLE NOT NULL,
    h_mag DOUBLE NOT NULL,
    mag DOUBLE NOT NULL,
    amplitude_mag DOUBLE NOT NULL,
    period_hours DOUBLE NOT NULL,
    block INTEGER NOT NULL
);

CREATE TABLE tracklet_detections (
    tracklet_id BIGINT NOT NULL,
    detection_id BIGINT NOT NULL,
    night INTEGER NOT NULL
);

CREATE TABLE tracklets (
    tracklet_id BIGINT NOT NULL,
    healpix BIGINT NOT NULL,
    night INTEGER NOT NULL,
    mjd_tdb DOUBLE NOT NULL USING COMPRESSION uncompressed,
    ra DOUBLE NOT NULL USING COMPRESSION uncompressed,
    dec DOUBLE NOT NULL USING COMPRESSION uncompressed,
    sigma_arcsec FLOAT NOT NULL USING COMPRESSION uncompressed,
    rate_east_deg_day FLOAT NOT NULL USING COMPRESSION uncompressed,
    rate_north_deg_day FLOAT NOT NULL USING COMPRESSION uncompressed,
    sigma_rate_deg_day FLOAT NOT NULL USING COMPRESSION uncompressed,
    mag FLOAT USING COMPRESSION uncompressed,
    mag_err FLOAT USING COMPRESSION uncompressed,
    log_false_density FLOAT NOT NULL USING COMPRESSION uncompressed,
    max_r_au FLOAT,
    log_odds FLOAT,
    n_detections INTEGER NOT NULL,
    first_exposure_id BIGINT NOT NULL,
    last_exposure_id BIGINT NOT NULL
);

CREATE TABLE truth_labels (
    detection_id BIGINT NOT NULL,
    object_id VARCHAR NOT NULL,
    population VARCHAR NOT NULL
);

CREATE TABLE unit_counts (
    stage VARCHAR NOT NULL,
    unit_key BIGINT NOT NULL,
    reason VARCHAR NOT NULL,
    n BIGINT NOT NULL
);

CREATE TABLE units (
    stage VARCHAR NOT NULL,
    unit_key BIGINT NOT NULL,
    settings_hash VARCHAR NOT NULL,
    inputs_digest VARCHAR NOT NULL,
    version VARCHAR NOT NULL,
    run_id INTEGER NOT NULL,
    cpu_s DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    error VARCHAR
);
