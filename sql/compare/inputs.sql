-- `pysso compare` and `pysso estimate` both read these, to set a model against the survey.

-- name: compare/discoveries
-- Returns the real discoveries and the recounted ones, with their H as it was measured. With $catalogue_orbits, an
-- identified discovery has the catalogue's orbit, which has no covariance, and the catalogue's H if there is one.
SELECT
    d.discovery_id,
    if($catalogue_orbits, best.state, d.state) AS state,
    d.class = 'unknown' AND NOT ($catalogue_orbits AND best.orbit_source = 'catalogue') AS is_doubtful,
    d.is_rejected,
    if($catalogue_orbits, best.h_mag, d.h_mag) AS measured_h_mag,
    $catalogue_orbits AND best.h_mag IS DISTINCT FROM d.h_mag AS has_catalogue_h,
    if($catalogue_orbits AND best.orbit_source = 'catalogue', NULL, d.covariance) AS covariance,
    d.p_real, classes.dynamical_class, classes.resonance, classes.secure
FROM counted_discoveries AS d
JOIN counted_best_orbits AS best USING (discovery_id)
LEFT JOIN counted_classes AS classes USING (discovery_id)
ORDER BY d.discovery_id;

-- name: compare/synthetic_magnitudes
-- Returns the true and the measured apparent magnitude of each synthetic discovery of typical colours and light
-- curve. An error of distance moves H and the dimming alike, so it cancels here.
SELECT o.mag AS true_mag, d.mag AS measured_mag
FROM discoveries AS d
JOIN synthetic_objects AS o USING (object_id)
WHERE d.origin = 'synthetic' AND o.is_wide IS NOT TRUE AND o.name IS NULL
UNION ALL
SELECT mag, measured_mag
FROM pass_objects
JOIN passes USING (pass)
WHERE discovered AND NOT is_focused AND is_wide IS NOT TRUE
ORDER BY ALL;

-- name: compare/synthetic_groups
-- Returns the true orbit of each of the store's synthetic discoveries, with the group that its fitted orbit gave it.
SELECT o.state, d.orbit_group
FROM discoveries AS d
JOIN synthetic_objects AS o USING (object_id)
WHERE d.origin = 'synthetic'
ORDER BY d.discovery_id;

-- name: compare/basis
-- Returns the digest of the selection function and the discoveries, by which a stored result is known to be current.
-- $orbits says whose orbits the discoveries have: `survey` or `catalogue`.
SELECT basis FROM comparison_basis WHERE orbits = $orbits;

-- name: compare/all_class_basis
-- Returns the digest of the discoveries' dynamical classes, if they are current.
SELECT * FROM class_basis;
