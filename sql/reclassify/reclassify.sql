-- The stage `reclassify` does for the rows of `recounted_discoveries` what `classify` does for the store's own
-- discoveries, and shares its integrations. A unit is a batch of $batch_size consecutive ids, and $key is its number.

-- name: reclassify/in_use
-- Returns a row if known objects are set aside. If not, a view need not wait for this stage.
SELECT 1 FROM settings WHERE key = 'attribute.mask' AND value = 'true';

-- name: reclassify/units
-- Returns a unit for each batch that has recounted discoveries.
SELECT abs(discovery_id) // $batch_size AS unit_key, sum(digest_of(r)) AS inputs_digest
FROM recounted_discoveries AS r
GROUP BY unit_key;

-- name: reclassify/orbits
-- Returns the batch's orbits, in the form of classify/orbits.
SELECT
    discovery_id, epoch_mjd_tdb, state, covariance,
    if(near_planet IS NULL, nullif(orbit_status, 'ok'), 'near_planet') AS fit_flag
FROM recounted_discoveries
WHERE abs(discovery_id) // $batch_size = $key
ORDER BY discovery_id;

-- name: reclassify/discovery_classes
-- Stores each one's class, from the integration of its orbit.
INSERT INTO recounted_classes BY NAME
SELECT discovery_id, dynamical_class, resonance, secure, orbit_digest, $key AS batch
FROM new_discovery_classes
JOIN orbit_integrations USING (orbit_digest)
ORDER BY discovery_id;
