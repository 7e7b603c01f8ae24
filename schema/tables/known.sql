-- The user's own truth, from `pysso label`. Only the audits read it.
CREATE TABLE truth_labels (
    detection_id BIGINT NOT NULL,  -- An observed detection.
    object_id VARCHAR NOT NULL,  -- The object that made it, as the user names it.
    population VARCHAR NOT NULL  -- The object's kind, or labelled if the user gave none.
);

-- The orbits of `identify.catalogue_file`. Empty unless `attribute.enabled` is set.
CREATE TABLE known_objects (
    known_id BIGINT NOT NULL,  -- Key: its position among the catalogue's usable orbits, from 0.
    object_id VARCHAR NOT NULL,  -- Its name in the catalogue.
    number VARCHAR,  -- Its number, if it has one.
    provisional VARCHAR,  -- Its provisional designation, if it has one.
    is_number_inferred BOOLEAN NOT NULL,  -- Whether the catalogue does not say that the number is the MPC's.
    epoch_mjd_tdb DOUBLE NOT NULL,  -- Epoch of the orbit, MJD in TDB.
    state DOUBLE[] NOT NULL,  -- Barycentric ICRS position and velocity, au and au/day.
    covariance DOUBLE[],  -- Of the state, as 36 numbers; null if the catalogue gives none and has enough digits.
    max_error_arcsec DOUBLE,  -- Without a covariance, the widest error along its track that is tried, at one sigma, arcseconds as seen from the Sun.
    h_mag DOUBLE,  -- Absolute magnitude, in the reference band by typical colours.
    phase_slope DOUBLE,  -- G, of the H, G phase law.
    nongravitational DOUBLE[],  -- A1, A2 and A3 in au/day², then ALN, R0, NM, NN, NK and DT, as JPL names them; null if gravity acts alone.
    rounding_covariance DOUBLE[],  -- The part of `covariance` that is from the catalogue's rounding; null if it has enough digits.
    condition_code DOUBLE,  -- The MPC's U, from 0 to 9, if the catalogue gives it.
    is_unconstrained BOOLEAN,  -- Whether the orbit is so poorly known that its elements mean little.
    n_oppositions INTEGER  -- Oppositions behind the orbit, if the catalogue says.
);

-- Each known object in or just outside each exposure, as its orbit predicts, unless it is 2 mag past the limit.
CREATE TABLE known_crossings (
    known_id BIGINT NOT NULL,  -- The object.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    night INTEGER NOT NULL,  -- Its night, MJD.
    ra DOUBLE NOT NULL,  -- Predicted astrometric right ascension, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Predicted declination, ICRS degrees.
    outside_deg FLOAT NOT NULL,  -- Distance beyond the field's edge, degrees; negative inside it.
    mag FLOAT,  -- Predicted magnitude in the exposure's band, by typical colours; null without H.
    dimming_mag FLOAT NOT NULL,  -- Apparent minus absolute magnitude.
    rate_east_deg_day FLOAT NOT NULL,  -- Motion eastwards, degrees a day on the sky.
    rate_north_deg_day FLOAT NOT NULL,  -- Motion northwards, degrees a day.
    partials_arcsec FLOAT[] NOT NULL,  -- How six variations of the orbit move it, east and then north, arcseconds.
    max_error_arcsec DOUBLE,  -- As in `known_objects`.
    rough_p_detect FLOAT NOT NULL,  -- Probability of a detection by the uncalibrated depth, by which a miss is weighed.
    batch BIGINT NOT NULL,  -- The unit that wrote the row.
    r_au FLOAT  -- Barycentric distance, au.
);

-- The detections that could be a known object at one of its crossings, judged by that crossing alone.
CREATE TABLE attribution_candidates (
    known_id BIGINT NOT NULL,  -- The object.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    night INTEGER NOT NULL,  -- Its night, MJD.
    detection_id BIGINT NOT NULL,  -- The observed detection.
    east_arcsec FLOAT NOT NULL,  -- Observed minus predicted position, eastwards, arcseconds on the sky.
    north_arcsec FLOAT NOT NULL,  -- The same northwards, arcseconds.
    covariance_arcsec2 FLOAT[] NOT NULL,  -- Of that measurement: the variance east, the covariance, and the variance north.
    excess_mag FLOAT,  -- Observed minus predicted magnitude.
    variance_mag2 FLOAT NOT NULL,  -- Variance of that, with an allowance for light curves and colours.
    clutter_arcsec2 FLOAT NOT NULL  -- Other detections near it to a square arcsecond, and to a magnitude if there is an excess_mag.
);

-- Each known object's likeliest detections, whether or not they were attributed to it.
CREATE TABLE possible_attributions (
    known_id BIGINT NOT NULL,  -- The object.
    detection_id BIGINT NOT NULL,  -- The observed detection.
    exposure_id BIGINT NOT NULL,  -- Its exposure.
    night INTEGER NOT NULL,  -- Its night, MJD.
    separation_arcsec DOUBLE NOT NULL,  -- Its distance from the position that the catalogue's orbit predicts, arcseconds.
    sigmas DOUBLE NOT NULL,  -- Its distance, in standard errors, from that orbit as the object's other detections correct it.
    probability DOUBLE NOT NULL,  -- Probability that it is the object, and not clutter.
    log_odds DOUBLE NOT NULL,  -- Natural log of the odds on that, if the object's other detections are right.
    object_log_odds DOUBLE NOT NULL,  -- Natural log of the odds on all of them together.
    first_width DOUBLE NOT NULL,  -- The likeliest scale of the orbit's error along its track, arcseconds; with a covariance, a factor on its errors.
    other_width DOUBLE NOT NULL,  -- The same for its other five errors.
    reject_reason VARCHAR  -- improbable, or rival if another object explains the detection better; null if attributed.
);

-- The detections that belong to objects of `identify.catalogue_file`. Empty unless `attribute.enabled` is set.
CREATE TABLE attributions (
    detection_id BIGINT NOT NULL,  -- The observed detection. It has at most one row.
    object_id VARCHAR NOT NULL,  -- The object's name in the catalogue.
    separation_arcsec DOUBLE NOT NULL,  -- Its distance from the position that the catalogue's orbit predicts, arcseconds.
    sigmas DOUBLE NOT NULL,  -- Its distance, in standard errors, from that orbit as the object's other detections correct it.
    probability DOUBLE NOT NULL,  -- Probability that it is the object, and not clutter.
    known_id BIGINT NOT NULL,  -- The object's row of `known_objects`.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    night INTEGER NOT NULL  -- Its night, MJD.
);
