-- These statements run only in the overlay of the stage `recount`, never on a store. They put back the known objects
-- that `attribute.mask` set aside.

-- name: overlay/look_beneath
-- Makes one session read the store's own tables, in place of the overlay's.
USE beneath;

-- name: overlay/unmask_known
-- Hides the masks of the known objects, so that the search sees the detections that it would without `attribute.mask`.
ALTER VIEW detection_masks RENAME TO stored_masks;
CREATE VIEW detection_masks AS FROM stored_masks WHERE reason <> 'known';

-- name: overlay/add_known
-- Creates `added_detections`, around which the search is repeated, from those in `new_attributed`.
CREATE TABLE added_detections AS
SELECT detection_id, ra, dec, night FROM unmasked_detections SEMI JOIN new_attributed USING (detection_id)
ORDER BY night;

-- name: overlay/known_objects
-- Copies in the known objects that could have made the detections of `new_attributed`, for the stage `identify`. The
-- rest of the catalogue may be huge.
INSERT INTO known_objects
FROM beneath.known_objects
WHERE known_id IN (SELECT c.known_id FROM beneath.attribution_candidates AS c SEMI JOIN new_attributed USING (detection_id));

-- name: overlay/attributions
-- Copies in those objects' attributions.
INSERT INTO attributions FROM beneath.attributions SEMI JOIN known_objects USING (known_id);

-- name: overlay/lead_tracklets
-- Creates `lead_tracklets`: the store's own tracklets that hold a detection of `new_leads`.
CREATE TABLE lead_tracklets AS SELECT DISTINCT tracklet_id FROM tracklet_detections SEMI JOIN new_leads USING (detection_id);

-- name: overlay/all_lead_tracklets
-- Returns those tracklets.
FROM lead_tracklets;
