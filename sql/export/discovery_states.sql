-- The real discoveries' orbits, for predictions.
SELECT discovery_id, epoch_mjd_tdb, state, covariance, h_mag FROM discoveries WHERE origin = 'real' ORDER BY discovery_id;
