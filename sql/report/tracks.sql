-- The detections of the first real discoveries, in the order of discoveries.sql.
WITH listed AS (
    SELECT discovery_id FROM discoveries WHERE origin = 'real' ORDER BY a_au < 0, a_au, discovery_id LIMIT $most_listed
)
SELECT discovery_id, e.mjd_utc, d.ra, d.dec, residual_ra_arcsec, residual_dec_arcsec
FROM listed
JOIN discovery_detections USING (discovery_id)
JOIN detections AS d USING (detection_id)
JOIN exposures AS e USING (exposure_id)
ORDER BY discovery_id, e.mjd_utc, detection_id;
