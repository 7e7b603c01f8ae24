-- Every discovery_id that was ever given. No run empties it, so none is given twice.
CREATE TABLE discovery_names (
    discovery_id BIGINT NOT NULL,  -- The name.
    state VARCHAR NOT NULL,  -- current, merged or lost, as of the last time that the stage `discoveries` was completed.
    merged_into BIGINT,  -- If merged, the current discovery that has its detections.
    synthetic_state DOUBLE[]  -- If it names an injected object, that object's state, by which it is recognised in later runs.
);

-- The observed detections by which each name's object is recognised in later runs. They outlive the removal of a night.
CREATE TABLE named_sightings (
    discovery_id BIGINT NOT NULL,  -- The name.
    revision INTEGER NOT NULL,  -- The revision in which the detection joined it.
    detection_id BIGINT NOT NULL,  -- The id that the detection had then.
    exposure_id BIGINT NOT NULL,  -- The id that its exposure had then.
    file_id INTEGER NOT NULL,  -- Its source file.
    mjd_utc DOUBLE NOT NULL,  -- Its time, MJD in UTC.
    ra DOUBLE NOT NULL,  -- Right ascension as ingested, ICRS degrees.
    dec DOUBLE NOT NULL  -- Declination as ingested, ICRS degrees.
);

-- What has happened to each name, other than those of injected objects.
CREATE TABLE name_history (
    revision INTEGER NOT NULL,  -- Counts the runs that changed a name or its detections, from 1.
    last_night INTEGER,  -- The survey's last night at the time, MJD.
    discovery_id BIGINT NOT NULL,  -- The name.
    event VARCHAR NOT NULL,  -- named, split, merged, lost or found.
    other_id BIGINT  -- The discovery from which it split, or into which it merged.
);

-- What a person has said of a discovery with `pysso vet`. It stays while the object is lost.
CREATE TABLE verdicts (
    discovery_id BIGINT NOT NULL,  -- The discovery.
    verdict VARCHAR NOT NULL,  -- accept or reject.
    note VARCHAR  -- Why.
);

-- The official designations that a person has given with `pysso designate`. Each stays while its object is lost.
CREATE TABLE given_designations (
    discovery_id BIGINT NOT NULL,  -- The discovery. If it has merged into another, that one has the designation too.
    designation VARCHAR NOT NULL  -- Its number or provisional designation, unpacked.
);

-- One row for each file that `pysso export --new` wrote.
CREATE TABLE submission_batches (
    batch_id INTEGER NOT NULL,  -- Key, in order of making.
    created_at TIMESTAMP NOT NULL,  -- When, UTC.
    path VARCHAR NOT NULL,  -- The file's name as the user gave it.
    format VARCHAR NOT NULL,  -- ades-psv, ades-xml or mpc80.
    n_observations BIGINT NOT NULL,  -- Observations in it.
    is_written BOOLEAN NOT NULL,  -- False if the command was stopped before it had confirmed that the file was written.
    content BLOB NOT NULL  -- The file, compressed with gzip.
);

-- Each observation in those batches, as it was then. The rows outlive the removal of a night.
CREATE TABLE submitted_observations (
    batch_id INTEGER NOT NULL,  -- The batch.
    discovery_id BIGINT,  -- The discovery that had it; null in a batch of `pysso export --known`.
    trk_sub VARCHAR,  -- That discovery's trkSub in this batch. The file has it only if there is no designation.
    detection_id BIGINT NOT NULL,  -- The detection.
    exposure_id BIGINT NOT NULL,  -- Its exposure.
    file_id INTEGER NOT NULL,  -- Its source file.
    obs_code VARCHAR NOT NULL,  -- MPC station code.
    night INTEGER NOT NULL,  -- Its night, MJD.
    mjd_utc DOUBLE NOT NULL,  -- Its time, MJD in UTC.
    ra DOUBLE NOT NULL,  -- Right ascension, ICRS degrees.
    dec DOUBLE NOT NULL,  -- Declination, ICRS degrees.
    designation VARCHAR  -- The official designation under which it was sent, if any; null in older batches.
);
