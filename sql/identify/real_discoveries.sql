-- The orbits to be matched, in the order of their sightings.
SELECT discovery_id, epoch_mjd_tdb, state FROM discoveries WHERE origin = 'real' ORDER BY discovery_id;
