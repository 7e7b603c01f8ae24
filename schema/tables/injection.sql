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
    object_id BIGINT NOT NULL  -- The synthetic object.
);
