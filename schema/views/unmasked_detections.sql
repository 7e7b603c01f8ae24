-- The detections that the search uses.
CREATE OR REPLACE VIEW unmasked_detections AS
SELECT d.*
FROM detections AS d
-- An anti join on the id alone gives the same rows, but only this form carries a filter on night or healpix over
-- to the masks.
LEFT JOIN detection_masks AS m ON m.detection_id = d.detection_id AND m.night = d.night AND m.healpix = d.healpix
WHERE m.detection_id IS NULL;
