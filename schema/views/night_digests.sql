-- A hash of each searched night's exposures and unmasked detections, by which later stages see that it changed.
CREATE OR REPLACE VIEW night_digests AS
SELECT
    unit_key AS night,  -- The night, MJD.
    inputs_digest AS digest  -- The hash.
FROM units
WHERE stage = 'tracklets' AND error IS NULL;
