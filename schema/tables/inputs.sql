-- One row for each file or table that was ingested.
CREATE TABLE source_files (
    file_id INTEGER NOT NULL,  -- Key, in order of ingest.
    kind VARCHAR NOT NULL,  -- What it held: exposures, detections, efficiency and so on.
    path VARCHAR NOT NULL,  -- Its name as the user gave it.
    n_rows BIGINT NOT NULL,  -- Rows that it added.
    ingested_at TIMESTAMP NOT NULL,  -- When it was read, UTC.
    real_path VARCHAR,  -- Its absolute path, with links resolved; null for a table in memory, or if an earlier format did not record it.
    path_from_store VARCHAR,  -- That path from the store's folder, by which it is known if the two move together.
    stamp VARCHAR,  -- Its size and time of modification; empty for a table in memory, and null if an earlier format ingested it.
    id_prefix VARCHAR  -- The text that was put before its ids; null if none was.
);

-- The rows that a file gave when the store had them already. Such a row stays until every file that gave it is taken out.
CREATE TABLE repeated_rows (
    kind VARCHAR NOT NULL,  -- exposures, detections or efficiency.
    exposure_id BIGINT NOT NULL,  -- The exposure, or that of the detection or efficiency sample.
    detection_id BIGINT,  -- The detection; null for the other kinds.
    mag DOUBLE,  -- The efficiency sample's magnitude; null for the other kinds.
    file_id INTEGER NOT NULL,  -- The file that gave it again.
    file_row BIGINT NOT NULL  -- Data row in that file, from 1.
);

-- One row for each exposure.
CREATE TABLE exposures (
    exposure_id BIGINT NOT NULL,  -- Key of an exposure.
    mjd_utc DOUBLE NOT NULL,  -- Middle of the exposure, MJD in UTC.
    ra DOUBLE NOT NULL,  -- Right ascension of the pointing, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Declination of the pointing, ICRS degrees.
    obs_code VARCHAR NOT NULL,  -- MPC station code.
    band VARCHAR,  -- Filter.
    exposure_s DOUBLE,  -- Length, seconds.
    limit_mag DOUBLE,  -- Magnitude in its band at which half of the sources on the active detector area are detected.
    fwhm_arcsec DOUBLE,  -- Seeing, arcseconds.
    radius_deg DOUBLE,  -- Radius of the field of view, degrees.
    fill_factor DOUBLE,  -- Fraction of the field of view that is active detector area, 0 to 1.
    rotation_deg DOUBLE,  -- Position angle of the camera's y axis, degrees east of north.
    healpix BIGINT NOT NULL,  -- Nested HEALPix of the pointing at nside 131072.
    night INTEGER NOT NULL,  -- MJD of the local date on which the night began; it changes at the station's noon.
    mjd_tdb DOUBLE NOT NULL,  -- Middle of the exposure, MJD in TDB.
    observer_x_au DOUBLE NOT NULL,  -- Barycentric ICRS x of the telescope, au.
    observer_y_au DOUBLE NOT NULL,  -- Barycentric ICRS y of the telescope, au.
    observer_z_au DOUBLE NOT NULL,  -- Barycentric ICRS z of the telescope, au.
    file_id INTEGER NOT NULL,  -- The source file.
    file_row BIGINT NOT NULL,  -- Data row in that file, from 1.
    source_id VARCHAR,  -- The user's id, where it could not be the key.
    derived BOOLEAN NOT NULL DEFAULT false  -- Whether it was inferred from its detections, because no table of exposures listed it.
);

-- The detections that the user ingested, with their provenance. The search sees them only through `detections`.
CREATE TABLE observed_detections (
    detection_id BIGINT NOT NULL,  -- Key of a detection: the user's own where that is an integer.
    exposure_id BIGINT NOT NULL,  -- The exposure.
    ra DOUBLE NOT NULL USING COMPRESSION uncompressed,  -- Right ascension, ICRS degrees.
    dec DOUBLE NOT NULL USING COMPRESSION uncompressed,  -- Declination, ICRS degrees.
    sigma_arcsec DOUBLE,  -- Stated astrometric error in each axis, arcseconds.
    mag DOUBLE,  -- Magnitude in the exposure's band.
    mag_err DOUBLE,  -- Its error, magnitudes.
    flags BIGINT,  -- The survey's quality bits.
    chip VARCHAR,  -- Name of the chip.
    cell VARCHAR,  -- Name of the cell within the chip.
    x DOUBLE,  -- Column within the cell, pixels.
    y DOUBLE,  -- Row within the cell, pixels.
    healpix BIGINT NOT NULL,  -- Nested HEALPix at nside 131072.
    night INTEGER NOT NULL,  -- The exposure's night, MJD.
    source_id VARCHAR,  -- The user's id, where it could not be the key.
    file_id INTEGER NOT NULL,  -- The source file.
    file_row BIGINT NOT NULL,  -- Data row in that file, from 1.
    object_name VARCHAR,  -- The name that the file gives to its object. The search never sees it.
    trail_length_arcsec FLOAT,  -- Length of its trail, arcseconds; null, as is the angle, unless both were measured.
    trail_angle_deg FLOAT  -- Position angle of its trail, degrees east of north, from 0 to 180.
);

-- Measured points on each exposure's efficiency curve.
CREATE TABLE efficiency_samples (
    exposure_id BIGINT NOT NULL,  -- The exposure.
    mag DOUBLE NOT NULL,  -- Magnitude in the exposure's band.
    efficiency DOUBLE NOT NULL,  -- Fraction of such sources on the active detector area that are detected, 0 to 1.
    file_id INTEGER  -- The source file; null if format 1 took samples from several.
);
