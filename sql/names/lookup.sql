-- These statements look up the ids, or names, of discoveries, for the commands that take or print one.

-- name: names/standing
-- Returns the state of the name $id, what it merged into, and whether it is synthetic; no row if it was never given. A
-- name that is being given just now has no record yet, and counts as current.
SELECT state, merged_into, synthetic_state IS NOT NULL FROM discovery_names WHERE discovery_id = $id
UNION ALL
SELECT 'current', NULL, origin = 'synthetic' FROM discoveries ANTI JOIN discovery_names USING (discovery_id)
WHERE discovery_id = $id;

-- name: names/short_ids
-- Returns the ids that have a trkSub, or once had one.
SELECT discovery_id FROM discovery_names WHERE synthetic_state IS NULL
UNION
SELECT discovery_id FROM discoveries WHERE origin = 'real';

-- name: names/sent_trk_subs
-- Returns each trkSub that a batch has had, with its discovery, and the id under which that one is known now.
SELECT trk_sub, discovery_id, coalesce(merged_into, discovery_id) AS present_id
FROM (SELECT DISTINCT trk_sub, discovery_id FROM submitted_observations WHERE trk_sub IS NOT NULL)
LEFT JOIN discovery_names USING (discovery_id)
ORDER BY discovery_id, trk_sub;

-- name: names/history
-- Returns the events that involve any of the names $ids.
SELECT *
FROM name_history
WHERE discovery_id IN (SELECT unnest($ids::BIGINT[])) OR other_id IN (SELECT unnest($ids::BIGINT[]))
ORDER BY revision, discovery_id;

-- name: names/last_sightings
-- Returns the detections that the name $id last had, and the discovery that has each now.
SELECT s.detection_id, s.exposure_id, s.mjd_utc, s.ra, s.dec, min(n.discovery_id) AS now_in
FROM named_sightings AS s
LEFT JOIN (
    SELECT * FROM named_sightings SEMI JOIN discovery_detections USING (discovery_id, detection_id)
) AS n ON n.ra = s.ra AND n.dec = s.dec
WHERE s.discovery_id = $id
GROUP BY ALL
ORDER BY s.mjd_utc, s.detection_id;
