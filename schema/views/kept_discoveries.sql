-- The discoveries that nobody has rejected. Exports and comparisons take only these.
CREATE OR REPLACE VIEW kept_discoveries AS
SELECT *
FROM discoveries
WHERE discovery_id NOT IN (SELECT discovery_id FROM verdicts WHERE verdict = 'reject');

-- The real objects that `compare` and `estimate` count, unless rejected: the discoveries, and those of `recounted_discoveries`.
CREATE OR REPLACE VIEW counted_discoveries AS
WITH recounted AS (
    FROM recounted_discoveries WHERE EXISTS (FROM stage_status WHERE stage = 'recount' AND state = 'current')
),
rejected AS (
    SELECT discovery_id FROM verdicts WHERE verdict = 'reject'
    UNION ALL
    -- As when discoveries merge, one without a verdict of its own inherits the rejection of a part.
    SELECT discovery_id
    FROM (SELECT discovery_id, unnest(merged_ids) AS part FROM recounted ANTI JOIN verdicts USING (discovery_id))
    WHERE part IN (SELECT discovery_id FROM verdicts WHERE verdict = 'reject')
),
all_real AS (
    -- What the search made of a known object's unattributed detections gives way to the whole object.
    FROM discoveries
    WHERE origin = 'real' AND discovery_id NOT IN (SELECT unnest(list_append(merged_ids, discovery_id)) FROM recounted)
    UNION ALL BY NAME
    FROM recounted
)
SELECT
    discovery_id,  -- Its key in `recounted_discoveries` if it has a known_object_id, and otherwise in `discoveries`.
    known_object_id,  -- Its name in the catalogue, if `attribute.mask` set it aside; otherwise null.
    discovery_id IN (FROM rejected) AS is_rejected,  -- Whether a person has rejected it.
    'real' AS origin,  -- Always real.
    class, epoch_mjd_tdb, state, covariance, a_au, e, i_deg, q_au, h_mag, mag, chi2_nu, n_detections, p_real
FROM all_real;

-- The dynamical class of each row of `counted_discoveries`. Empty unless `classify.enabled` is set.
CREATE OR REPLACE VIEW counted_classes AS
SELECT discovery_id, dynamical_class, resonance, secure, orbit_digest
FROM discovery_classes
SEMI JOIN (FROM counted_discoveries WHERE known_object_id IS NULL) USING (discovery_id)
UNION ALL
SELECT discovery_id, dynamical_class, resonance, secure, orbit_digest
FROM recounted_classes
SEMI JOIN (FROM counted_discoveries WHERE known_object_id IS NOT NULL) USING (discovery_id);

-- Each row of `counted_discoveries` with the orbit and H that `best_orbits` would give it.
CREATE OR REPLACE VIEW counted_best_orbits AS
SELECT discovery_id, orbit_source, state, h_mag
FROM best_orbits
SEMI JOIN (FROM counted_discoveries WHERE known_object_id IS NULL) USING (discovery_id)
UNION ALL
SELECT discovery_id, best_orbit_source, best_state, best_h_mag
FROM recounted_discoveries
SEMI JOIN (FROM counted_discoveries WHERE known_object_id IS NOT NULL) USING (discovery_id);
