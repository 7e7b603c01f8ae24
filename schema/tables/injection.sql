-- The synthetic objects, at the survey's midpoint. `injections` adds which were discovered.
CREATE TABLE synthetic_objects (
    object_id BIGINT NOT NULL,  -- Key of a synthetic object, from 0.
    epoch_mjd_tdb DOUBLE NOT NULL,  -- Epoch of the orbit: the survey's midpoint, MJD in TDB.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity, au and au/day.
    a_au DOUBLE NOT NULL,  -- Barycentric semi-major axis, au.
    e DOUBLE NOT NULL,  -- Eccentricity.
    i_deg DOUBLE NOT NULL,  -- Inclination to the J2000 ecliptic, degrees.
    node_deg DOUBLE NOT NULL,  -- Longitude of the ascending node, degrees.
    peri_deg DOUBLE NOT NULL,  -- Argument of pericentre, degrees.
    mean_anomaly_deg DOUBLE NOT NULL,  -- Mean anomaly, degrees.
    q_au DOUBLE NOT NULL,  -- Pericentre distance, au.
    h_mag DOUBLE NOT NULL,  -- Absolute magnitude in the reference band.
    mag DOUBLE NOT NULL,  -- Geocentric apparent magnitude at the epoch, in the reference band.
    amplitude_mag DOUBLE NOT NULL,  -- Half of the range of its light curve, magnitudes.
    period_hours DOUBLE NOT NULL,  -- Time from one peak of its light curve to the next, hours.
    block INTEGER NOT NULL,  -- The unit of work that drew it.
    phase_slope DOUBLE,  -- G of its phase law; null for 0.15. `mag` is always that for G = 0.15.
    colours_mag MAP(VARCHAR, DOUBLE),  -- Its magnitude in each band minus that in the reference band; null if population.wide_fraction is 0, when it has the survey's mean colours with inject.colour_scatter_mag.
    is_wide BOOLEAN,  -- Whether its colours, light curve and phase slope come from the wide ranges; null if none do.
    name VARCHAR,  -- Its name in population.file; null if it was drawn at random.
    kind VARCHAR,  -- Which of population.kinds it was drawn as; null, as are the next four, if it was not.
    field_mjd_tdb DOUBLE,  -- Time of the exposure in whose field it was drawn, MJD in TDB.
    field_mag DOUBLE,  -- Its apparent magnitude then, in the reference band, for G = 0.15.
    field_delta_au DOUBLE,  -- Its distance from the observer then, au.
    field_rate_deg_day DOUBLE  -- Its rate on the sky then, degrees a day.
);

-- How each block of synthetic objects was drawn. `injected_zone` adds them up.
CREATE TABLE population_blocks (
    block INTEGER NOT NULL,  -- Key of a block, from 0.
    n_drawn BIGINT NOT NULL,  -- Objects drawn over the whole sky.
    n_kept BIGINT NOT NULL,  -- Those that were kept: all, or those that can reach the footprint.
    footprint_only BOOLEAN NOT NULL,  -- Whether objects that cannot reach the footprint were left out.
    q_min_au DOUBLE NOT NULL,  -- Minimum pericentre distance, au.
    q_max_au DOUBLE NOT NULL,  -- Maximum pericentre distance, au.
    e_min DOUBLE NOT NULL,  -- Minimum eccentricity.
    e_max DOUBLE NOT NULL,  -- Maximum eccentricity.
    a_max_au DOUBLE NOT NULL,  -- Maximum semi-major axis, au.
    i_min_deg DOUBLE NOT NULL,  -- Minimum inclination, degrees.
    i_max_deg DOUBLE NOT NULL,  -- Maximum inclination, degrees.
    mag_min DOUBLE NOT NULL,  -- Brightest apparent magnitude at the midpoint, or with population.kinds in the field, in the reference band.
    mag_max DOUBLE NOT NULL  -- Faintest apparent magnitude at the midpoint, or with population.kinds in the field, in the reference band.
);

-- Each synthetic object's path, in pieces that meet end to end. `synthetic_position` evaluates them.
CREATE TABLE path_segments (
    object_id BIGINT NOT NULL,  -- The synthetic object.
    start_mjd_tdb DOUBLE NOT NULL,  -- Start of the piece, MJD in TDB.
    end_mjd_tdb DOUBLE NOT NULL,  -- End of the piece, MJD in TDB.
    x_au DOUBLE[] NOT NULL,  -- Chebyshev coefficients of barycentric ICRS x from degree 0 up, au.
    y_au DOUBLE[] NOT NULL,  -- The same for y, au.
    z_au DOUBLE[] NOT NULL,  -- The same for z, au.
    error_au DOUBLE NOT NULL,  -- Largest distance from the integration's samples, half of them not fitted, au.
    step_days DOUBLE NOT NULL,  -- Step of the integration, days; short after a close encounter.
    block INTEGER NOT NULL  -- The object's block.
);

-- The efficiency curve of each exposure: peak times the Student-t CDF of (half_mag - mag) / width_mag.
CREATE TABLE efficiency_curves (
    exposure_id BIGINT NOT NULL,  -- The exposure.
    peak DOUBLE NOT NULL,  -- Fraction of bright sources on the active detector area that are detected, 0 to 1.
    half_mag DOUBLE NOT NULL,  -- Magnitude in its band at which the efficiency is half of the peak.
    width_mag DOUBLE NOT NULL,  -- Scale of the fall, magnitudes.
    n_samples INTEGER NOT NULL,  -- Efficiency samples fitted; 0 if the curve comes from the limiting magnitude.
    rms DOUBLE,  -- Root mean square of the samples about the curve, in efficiency.
    night INTEGER NOT NULL  -- The exposure's night, MJD.
);

-- Each time that a synthetic object lay within an exposure's field of view, and whether it was detected.
CREATE TABLE synthetic_crossings (
    object_id BIGINT NOT NULL,  -- The synthetic object.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    outcome VARCHAR NOT NULL,  -- detected, off_camera (in a gap, or lost to another cause that calibration mapped), bad_cell, too_faint or too_bright.
    detection_id BIGINT,  -- Its detection, if it was detected.
    true_ra DOUBLE NOT NULL,  -- Astrometric right ascension without noise, ICRS degrees.
    true_dec DOUBLE NOT NULL,  -- Astrometric declination without noise, ICRS degrees.
    true_mag DOUBLE NOT NULL,  -- Magnitude in the exposure's band, with colour and light curve but without noise.
    night INTEGER NOT NULL  -- The exposure's night, MJD.
);

-- The injected detections with their truth. The search sees them only through `detections`.
CREATE TABLE synthetic_detections (
    detection_id BIGINT NOT NULL,  -- Key of a detection, below -4e15 so that it meets no user's id.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    ra DOUBLE NOT NULL,  -- Measured right ascension, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Measured declination, ICRS degrees.
    sigma_arcsec DOUBLE,  -- Stated astrometric error in each axis, arcseconds.
    mag DOUBLE,  -- Measured magnitude in the exposure's band.
    mag_err DOUBLE,  -- Its stated error, magnitudes.
    flags BIGINT,  -- Quality bits.
    chip VARCHAR,  -- Name of the chip.
    cell VARCHAR,  -- Name of the cell within the chip.
    x DOUBLE,  -- Column within the cell, pixels.
    y DOUBLE,  -- Row within the cell, pixels.
    healpix BIGINT NOT NULL,  -- Nested HEALPix at nside 131072.
    night INTEGER NOT NULL,  -- The exposure's night, MJD.
    object_id BIGINT NOT NULL,  -- The synthetic object.
    trail_length_arcsec FLOAT,  -- Measured length of its trail, arcseconds; null where a real detection would have none.
    trail_angle_deg FLOAT  -- Measured position angle of its trail, degrees east of north, from 0 to 180.
);

-- One row for each pass, if population.passes is above 1. `injected_zone` adds them up.
CREATE TABLE passes (
    pass INTEGER NOT NULL,  -- Key of a pass, from 0.
    is_focused BOOLEAN NOT NULL,  -- Whether it is one of population.focused_passes.
    n_drawn BIGINT NOT NULL,  -- Objects over the whole sky that its own represent.
    n_kept BIGINT NOT NULL,  -- Objects that it injected.
    footprint_only BOOLEAN NOT NULL,  -- Whether objects that cannot reach the footprint were left out.
    q_min_au DOUBLE NOT NULL,  -- Minimum pericentre distance, au.
    q_max_au DOUBLE NOT NULL,  -- Maximum pericentre distance, au.
    e_min DOUBLE NOT NULL,  -- Minimum eccentricity.
    e_max DOUBLE NOT NULL,  -- Maximum eccentricity.
    a_max_au DOUBLE NOT NULL,  -- Maximum semi-major axis, au.
    i_min_deg DOUBLE NOT NULL,  -- Minimum inclination, degrees.
    i_max_deg DOUBLE NOT NULL,  -- Maximum inclination, degrees.
    mag_min DOUBLE NOT NULL,  -- Brightest apparent magnitude at the midpoint, or with population.kinds in the field, in the reference band.
    mag_max DOUBLE NOT NULL,  -- Faintest apparent magnitude at the midpoint, or with population.kinds in the field, in the reference band.
    n_discoveries BIGINT NOT NULL,  -- Discoveries of which one synthetic object owns at least 80%.
    n_polluted BIGINT NOT NULL,  -- Of those, the ones with a detection that is not that object's.
    n_mixed BIGINT NOT NULL,  -- Discoveries that are neither real nor one synthetic object's.
    n_pairs BIGINT NOT NULL,  -- Times that an object lay in a field, and in another later that night.
    n_missed BIGINT NOT NULL,  -- Of those, the times that it missed the active detector area in the first.
    n_twice BIGINT NOT NULL  -- Of those, the times that it did so in the next as well.
);

-- The synthetic objects of the passes, and their outcomes. `injections` and `audit_objects` include them.
CREATE TABLE pass_objects (
    object_id BIGINT NOT NULL,  -- Key of a synthetic object, from 0.
    epoch_mjd_tdb DOUBLE NOT NULL,  -- Epoch of the orbit: the survey's midpoint, MJD in TDB.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity, au and au/day.
    a_au DOUBLE NOT NULL,  -- Barycentric semi-major axis, au.
    e DOUBLE NOT NULL,  -- Eccentricity.
    i_deg DOUBLE NOT NULL,  -- Inclination to the J2000 ecliptic, degrees.
    node_deg DOUBLE NOT NULL,  -- Longitude of the ascending node, degrees.
    peri_deg DOUBLE NOT NULL,  -- Argument of pericentre, degrees.
    mean_anomaly_deg DOUBLE NOT NULL,  -- Mean anomaly, degrees.
    q_au DOUBLE NOT NULL,  -- Pericentre distance, au.
    h_mag DOUBLE NOT NULL,  -- Absolute magnitude in the reference band.
    mag DOUBLE NOT NULL,  -- Geocentric apparent magnitude at the epoch, in the reference band.
    amplitude_mag DOUBLE NOT NULL,  -- Half of the range of its light curve, magnitudes.
    period_hours DOUBLE NOT NULL,  -- Time from one peak of its light curve to the next, hours.
    weight DOUBLE NOT NULL,  -- How many objects of an unfocused pass it represents.
    discovered BOOLEAN NOT NULL,  -- Whether it owns at least 80% of the detections of some discovery of its pass.
    measured_mag DOUBLE,  -- The `mag` of that discovery.
    measured_h_mag DOUBLE,  -- Its `h_mag`.
    outcome VARCHAR NOT NULL,  -- As in audit_objects.
    reason VARCHAR,  -- As in audit_objects.
    findable BOOLEAN NOT NULL,  -- As in audit_objects.
    n_good_seasons BIGINT NOT NULL,  -- As in audit_objects.
    n_detections BIGINT NOT NULL,  -- As in audit_objects.
    nights_visited BIGINT NOT NULL,  -- As in audit_objects.
    nights_on_camera BIGINT NOT NULL,  -- As in audit_objects.
    nights_detected BIGINT NOT NULL,  -- As in audit_objects.
    nights_unmasked BIGINT NOT NULL,  -- As in audit_objects.
    nights_in_tracklets BIGINT NOT NULL,  -- As in audit_objects.
    pass INTEGER NOT NULL,  -- The pass.
    phase_slope DOUBLE,  -- G of its phase law; null for 0.15. `mag` is always that for G = 0.15.
    colours_mag MAP(VARCHAR, DOUBLE),  -- Its magnitude in each band minus that in the reference band; null if population.wide_fraction is 0, when it has the survey's mean colours with inject.colour_scatter_mag.
    is_wide BOOLEAN,  -- Whether its colours, light curve and phase slope come from the wide ranges; null if none do.
    kind VARCHAR,  -- Which of population.kinds it was drawn as; null, as are the next four, if it was not.
    field_mjd_tdb DOUBLE,  -- Time of the exposure in whose field it was drawn, MJD in TDB.
    field_mag DOUBLE,  -- Its apparent magnitude then, in the reference band, for G = 0.15.
    field_delta_au DOUBLE,  -- Its distance from the observer then, au.
    field_rate_deg_day DOUBLE  -- Its rate on the sky then, degrees a day.
);

-- Each pass's counts of what was findable and found. `audit_completeness` adds them up.
CREATE TABLE pass_completeness (
    level VARCHAR NOT NULL,  -- As in audit_completeness.
    product VARCHAR NOT NULL,  -- As in audit_completeness.
    n_findable BIGINT NOT NULL,  -- As in audit_completeness.
    n_found BIGINT NOT NULL,  -- As in audit_completeness.
    pass INTEGER NOT NULL  -- The pass.
);

-- The efficiency curves that every pass uses, as `efficiency_curves` would hold them.
CREATE TABLE pass_curves (
    exposure_id BIGINT NOT NULL,  -- The exposure.
    peak DOUBLE NOT NULL,  -- Fraction of bright sources on the active detector area that are detected, 0 to 1.
    half_mag DOUBLE NOT NULL,  -- Magnitude in its band at which the efficiency is half of the peak.
    width_mag DOUBLE NOT NULL,  -- Scale of the fall, magnitudes.
    pass INTEGER NOT NULL  -- The pass that stored them: the first.
);

-- A sample of almost certain synthetic tracks, which `check` compares with the real ones.
CREATE TABLE pass_tracks (
    track BIGINT NOT NULL,  -- Key, from 0.
    is_discovery BOOLEAN NOT NULL,  -- Whether it is a discovery, or else a linkage that is in none.
    least_nights INTEGER NOT NULL,  -- Nights that it needed to be found.
    epoch_mjd_tdb DOUBLE NOT NULL,  -- Epoch of its orbit, MJD in TDB.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity, au and au/day.
    chi2_nu DOUBLE,  -- Reduced chi-square of the fit.
    n_detections INTEGER NOT NULL,  -- Its detections.
    exposure_id BIGINT[] NOT NULL,  -- The exposure of each.
    ra DOUBLE[] NOT NULL,  -- Their right ascensions, ICRS degrees.
    dec DOUBLE[] NOT NULL,  -- Their declinations, ICRS degrees.
    sigma_arcsec DOUBLE[] NOT NULL,  -- Their errors as the search used them, arcseconds.
    mag DOUBLE[] NOT NULL,  -- Their magnitudes.
    pass INTEGER NOT NULL,  -- The pass that stored them: the first.
    mag_err DOUBLE[]  -- The errors of those magnitudes, as the search used them.
);

-- How many cuts each almost certain synthetic track of one season passed, which `check` compares with the real ones.
CREATE TABLE pass_fates (
    mag DOUBLE,  -- Median magnitude of its detections.
    r_au DOUBLE,  -- Barycentric distance, au.
    n_passed INTEGER NOT NULL,  -- How many it passed of the cuts of fit, extend, gather and discoveries.
    pass INTEGER NOT NULL  -- The pass that stored them: the first.
);
