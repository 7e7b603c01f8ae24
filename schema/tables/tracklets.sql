-- What the search measured of each exposure's clutter, against which it weighs evidence.
CREATE TABLE exposure_backgrounds (
    exposure_id BIGINT NOT NULL,  -- The exposure.
    night INTEGER NOT NULL,  -- Its night, MJD.
    reach_deg DOUBLE NOT NULL,  -- Radius that holds its field and all its detections, degrees.
    clutter_deg2 DOUBLE NOT NULL,  -- Unmasked detections per square degree.
    mag_density FLOAT[] NOT NULL,  -- Fraction of them per magnitude, in 80 bins of 0.25 from magnitude 10.
    still_deg2 DOUBLE NOT NULL,  -- The night's unmasked stationary sources, per square degree.
    distant_deg2 DOUBLE NOT NULL,  -- The night's sources that move as distant objects do, per square degree.
    movers_day2_deg4 DOUBLE NOT NULL  -- The night's other moving sources, per square degree and (degree/day)^2; at the lowest rates, if near objects are sought.
);

-- Detections of one night and station that lie along a line. A night's likely ones come first, by HEALPix, then the rest.
CREATE TABLE tracklets (
    tracklet_id BIGINT NOT NULL,  -- Key of a tracklet: its night times 10^10, plus its number in that night.
    healpix BIGINT NOT NULL,  -- Nested HEALPix of its first detection at nside 131072.
    night INTEGER NOT NULL,  -- The night, MJD.
    mjd_tdb DOUBLE NOT NULL USING COMPRESSION uncompressed,  -- Weighted mean time, MJD in TDB.
    ra DOUBLE NOT NULL USING COMPRESSION uncompressed,  -- Right ascension then, ICRS degrees.
    dec DOUBLE NOT NULL USING COMPRESSION uncompressed,  -- Declination then, ICRS degrees.
    sigma_arcsec FLOAT NOT NULL USING COMPRESSION uncompressed,  -- Error of that position in each axis, arcseconds, widened by any scatter.
    rate_east_deg_day FLOAT NOT NULL USING COMPRESSION uncompressed,  -- Motion eastwards, degrees on the sky per day.
    rate_north_deg_day FLOAT NOT NULL USING COMPRESSION uncompressed,  -- Motion northwards, degrees per day.
    sigma_rate_deg_day FLOAT NOT NULL USING COMPRESSION uncompressed,  -- Error of each rate, degrees per day, widened alike.
    mag FLOAT USING COMPRESSION uncompressed,  -- Mean magnitude, moved to the reference band by typical colours.
    mag_err FLOAT USING COMPRESSION uncompressed,  -- Its error, magnitudes.
    log_false_density FLOAT NOT NULL USING COMPRESSION uncompressed,  -- Natural log of the density of unrelated tracklets like it, per square degree and (degree/day)^2.
    max_r_au FLOAT,  -- Rough greatest distance at which it can be bound, au; infinite past 100, null inside 3.3.
    log_odds FLOAT,  -- Natural log of the odds that an object at that distance made it, for a prior of one per square degree; or a near object, if those are sought and that is likelier.
    n_detections INTEGER NOT NULL,  -- Detections in it.
    first_exposure_id BIGINT NOT NULL,  -- Exposure of its first detection.
    last_exposure_id BIGINT NOT NULL  -- Exposure of its last detection.
);

-- The detections in each tracklet. A detection may be in several.
CREATE TABLE tracklet_detections (
    tracklet_id BIGINT NOT NULL,  -- The tracklet.
    detection_id BIGINT NOT NULL,  -- The detection.
    night INTEGER NOT NULL  -- Their night, MJD.
);
