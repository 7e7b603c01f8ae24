-- These statements keep the integrations that `classify` has made. They belong to no stage, so the integrations outlive
-- any change upstream.

-- name: integrations/orbit_integrations
-- Stores the new integrations. Two discoveries with the same orbit share a row.
INSERT INTO orbit_integrations BY NAME
SELECT DISTINCT ON (orbit_digest) *
FROM new_orbit_integrations
ANTI JOIN orbit_integrations USING (orbit_digest)
ORDER BY orbit_digest;

-- name: integrations/outdated
-- Deletes the integrations that no discovery uses, but only once every real or recounted discovery has its class.
DELETE FROM orbit_integrations
WHERE orbit_digest NOT IN (SELECT orbit_digest FROM discovery_classes UNION SELECT orbit_digest FROM recounted_classes)
    AND NOT EXISTS (FROM discoveries ANTI JOIN discovery_classes USING (discovery_id) WHERE origin = 'real')
    AND NOT EXISTS (FROM recounted_discoveries ANTI JOIN recounted_classes USING (discovery_id))
    AND NOT EXISTS (FROM stage_status WHERE stage = 'recount' AND state <> 'current' AND settings_hash <> '');

-- name: integrations/no_orbit_integrations
-- Deletes every integration, so that all are made again.
DELETE FROM orbit_integrations;
