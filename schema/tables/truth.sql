-- The user's own truth, from `pysso label`. Only the audits read it.
CREATE TABLE truth_labels (
    detection_id BIGINT NOT NULL,  -- An observed detection.
    object_id VARCHAR NOT NULL,  -- The object that made it, as the user names it.
    population VARCHAR NOT NULL  -- The object's kind, or labelled if the user gave none.
);
