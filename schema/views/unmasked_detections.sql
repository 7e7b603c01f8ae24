-- The detections that the search uses.
CREATE OR REPLACE VIEW unmasked_detections AS
SELECT d.*
FROM detections AS d
-- The id alone would do; the other two carry a filter on night or healpix over to the masks.
ANTI JOIN detection_masks AS m ON m.detection_id = d.detection_id AND m.night = d.night AND m.healpix = d.healpix;
