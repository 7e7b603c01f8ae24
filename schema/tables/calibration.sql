-- Each time that a calibrator was detected, or was missed where its other nights predict its position well.
CREATE TABLE calibrator_visits (
    patch BIGINT NOT NULL,  -- The pilot's unit of work: a season's year times 10^5, plus a pixel at nside 16.
    kind VARCHAR NOT NULL,  -- mover (a linkage that is almost certainly a moving object), tracklet (of three or more detections) or star.
    source BIGINT NOT NULL,  -- The calibrator's number among those of its patch and kind.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    detection_id BIGINT,  -- The observed detection; null for a miss.
    sigma_arcsec DOUBLE,  -- Its stated astrometric error, arcseconds.
    mag DOUBLE,  -- Its magnitude.
    mag_err DOUBLE,  -- The stated error of that, magnitudes.
    residual_east_arcsec FLOAT,  -- Observed minus the pilot's fit, eastwards, arcseconds on the sky.
    residual_north_arcsec FLOAT,  -- The same northwards, arcseconds.
    slopes_arcsec FLOAT[],  -- Partial derivatives of its position by the fit's six parameters, east and then north, arcseconds.
    dimming_mag FLOAT NOT NULL,  -- A moving object's apparent minus absolute magnitude; otherwise 0.
    from_centre_deg FLOAT NOT NULL,  -- Distance from the exposure's pointing, degrees.
    chance FLOAT,  -- Probability of an unrelated detection within the matching radius; null if the other nights predict its position too poorly.
    n_other_nights INTEGER NOT NULL,  -- Other nights on which the pilot found it.
    n_other_detections INTEGER NOT NULL,  -- Its detections on those other nights.
    ra DOUBLE,  -- Its right ascension by the pilot's fit, ICRS degrees.
    dec DOUBLE,  -- Its declination, ICRS degrees.
    rate_deg_day FLOAT  -- Its rate of motion, degrees a day.
);

-- The errors and depth that the search and the injection use for each exposure. Empty if calibration is off.
CREATE TABLE exposure_calibrations (
    exposure_id BIGINT NOT NULL,  -- The exposure.
    night INTEGER NOT NULL,  -- Its night, MJD.
    depth_source VARCHAR NOT NULL,  -- measured; confirmed if the stated curve agrees; or stated if it is untested.
    limit_mag DOUBLE,  -- Magnitude in its band at which the efficiency is half of the peak; null if unknown.
    peak_efficiency DOUBLE,  -- Fraction of bright sources on the active detector area that are detected, 0 to 1.
    width_mag DOUBLE,  -- Scale of the efficiency's fall, as in efficiency_curves, magnitudes.
    fill_factor DOUBLE,  -- The active fraction of the field that peak_efficiency assumes. Only their product is measured.
    bright_mag DOUBLE,  -- Nothing brighter is detected; null if there is no sign of such a limit.
    faint_mag DOUBLE,  -- Magnitude that 85% of its detections are brighter than.
    error_source VARCHAR NOT NULL,  -- measured, confirmed or stated, for the astrometric errors.
    sigma_scale DOUBLE NOT NULL,  -- Factor on the stated astrometric error.
    floor_arcsec DOUBLE NOT NULL,  -- Added to that in quadrature, arcseconds. It includes sigma_offset_arcsec.
    faint_arcsec DOUBLE NOT NULL,  -- Also added in quadrature: its value at faint_mag, which scales inversely with the flux, arcseconds.
    unstated_arcsec DOUBLE,  -- Replaces the scaled error for a detection that states none, arcseconds.
    offset_east_arcsec DOUBLE NOT NULL,  -- Eastward offset common to its detections, which is subtracted, arcseconds on the sky.
    offset_north_arcsec DOUBLE NOT NULL,  -- The same northwards, arcseconds.
    sigma_offset_arcsec DOUBLE NOT NULL,  -- Remaining uncertainty of that offset in each axis, arcseconds.
    tail_fraction DOUBLE,  -- Fraction of detections in the tail of larger astrometric errors.
    tail_factor DOUBLE,  -- Factor by which the errors in that tail are larger.
    tail_margin DOUBLE NOT NULL,  -- Factor by which a heavy tail has widened the astrometric terms above; usually 1.
    photometry_source VARCHAR NOT NULL,  -- measured, confirmed or stated, for the errors of magnitudes.
    mag_err_scale DOUBLE NOT NULL,  -- Factor on the stated error of a magnitude.
    floor_mag DOUBLE NOT NULL,  -- Added to that in quadrature, magnitudes.
    faint_mag_err DOUBLE NOT NULL,  -- Also added in quadrature: its value at faint_mag, which scales inversely with the flux, magnitudes.
    unstated_mag_err DOUBLE,  -- Replaces the scaled error for a magnitude that states none.
    zero_point_mag DOUBLE,  -- How much too faint its magnitudes are, which is subtracted; null if the station's zero points hold. limit_mag is in corrected magnitudes, and bright_mag and faint_mag in the catalogue's.
    is_flux_cut BOOLEAN  -- Whether a source is detected by its measured flux, so that those near the limit seem too bright; null if unknown.
);

-- How the efficiency varies within each exposure, where it does. `sensitivity_cells` has a row for each cell.
CREATE TABLE exposure_sensitivity (
    exposure_id BIGINT NOT NULL,  -- The exposure.
    night INTEGER NOT NULL,  -- Its night, MJD.
    half_width_deg DOUBLE NOT NULL,  -- Distance from the pointing to the edge of its square maps, gnomonic degrees.
    throughput FLOAT[] NOT NULL,  -- Factor on its efficiency for bright sources in each cell, by x and then y. The y axis is at rotation_deg east of north, and x is 90 degrees further east.
    extra_depth_mag FLOAT[] NOT NULL  -- What each cell adds to its limit_mag, magnitudes.
);

-- What all of a station's exposures share, if they have maps. `camera_cells` has a row for each cell of the camera.
CREATE TABLE station_sensitivity (
    obs_code VARCHAR NOT NULL,  -- MPC station code.
    terms VARCHAR[] NOT NULL,  -- The ways in which its efficiency was found to vary.
    camera_throughput FLOAT[] NOT NULL,  -- A further factor on the efficiency, from the camera's gaps: a finer map, laid out as an exposure's.
    camera_visible FLOAT[] NOT NULL,  -- The part of that factor which lasts all night: the probability, in each cell, of not staying in a gap.
    rate_deg_day DOUBLE[] NOT NULL,  -- The rates of motion at which the next three are given, degrees a day.
    rate_throughput DOUBLE[] NOT NULL,  -- A further factor on the efficiency at each rate.
    rate_depth_mag DOUBLE[] NOT NULL,  -- What each rate adds to the depth, magnitudes.
    rate_bias_mag DOUBLE[] NOT NULL,  -- How much too faint an object at each rate is measured, magnitudes.
    hidden_fraction DOUBLE NOT NULL,  -- Probability that something too small to map hides an object for a whole night.
    past_limit_mag DOUBLE[] NOT NULL,  -- The magnitudes, less the limit at the source's position, at which the next is given.
    faint_throughput DOUBLE[] NOT NULL  -- A further factor on the efficiency, for a loss that sets in well above the limit.
);

-- What was stated beside what was measured, for each station and band.
CREATE TABLE calibrations (
    obs_code VARCHAR NOT NULL,  -- MPC station code.
    band VARCHAR,  -- Filter.
    n_exposures INTEGER NOT NULL,  -- Exposures in it.
    error_source VARCHAR NOT NULL,  -- Source of most of their astrometric errors: measured, confirmed or stated.
    error_calibrator VARCHAR,  -- What the station's astrometric errors come from: known (objects of the catalogue), mover, tracklet or star.
    n_residuals INTEGER NOT NULL,  -- Detections of those calibrators in this band.
    stated_arcsec DOUBLE,  -- Their median stated error, arcseconds.
    measured_arcsec DOUBLE,  -- Their median measured error, apart from each exposure's common offset, arcseconds.
    shared_arcsec DOUBLE,  -- Spread of the station's offsets between exposures, in each axis, arcseconds.
    photometry_source VARCHAR NOT NULL,  -- Source of most of the exposures' magnitude errors: measured, confirmed or stated.
    stated_mag_err DOUBLE,  -- The calibrators' median stated error, magnitudes.
    measured_mag_err DOUBLE,  -- Their median measured error, magnitudes.
    depth_source VARCHAR NOT NULL,  -- Source of most of the exposures' depths: measured, confirmed or stated.
    depth_calibrator VARCHAR,  -- What the station's depths come from: known, mover or star.
    n_visits INTEGER NOT NULL,  -- Detections and misses of those calibrators in this band.
    depth_shift_mag DOUBLE,  -- Median depth in use minus the stated depth, magnitudes.
    sigma_depth_mag DOUBLE,  -- Error with which the depth was measured, magnitudes.
    plateau_ratio DOUBLE,  -- Median ratio of the bright-source efficiency in use to the stated one.
    bright_mag DOUBLE,  -- Median bright limit; null if there is no sign of one.
    measured_colour_mag DOUBLE,  -- The distant moving objects' mean magnitude in this band, minus that in the reference band.
    sigma_colour_mag DOUBLE,  -- Error of that mean, magnitudes.
    injected_colour_mag DOUBLE,  -- The colour that synthetic objects get instead of colours_mag, magnitudes; null if the setting is used.
    redness_sigma_mag DOUBLE,  -- Scatter of the station's distant moving objects in g - r, as all its bands imply, magnitudes.
    amplitude_mag DOUBLE,  -- Root mean square amplitude (half the range) of their light curves, magnitudes.
    sigma_mean_plateau DOUBLE,  -- Fractional error of the station's mean efficiency for bright sources.
    sigma_mean_depth_mag DOUBLE,  -- Error of the station's mean depth, magnitudes.
    plateau_depth_correlation DOUBLE,  -- Correlation of those two errors.
    camera_source VARCHAR  -- stated if inject.camera has a layout that stands, or measured if the detections refute it; otherwise null.
);
