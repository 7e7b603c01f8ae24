WITH wanted AS (
    SELECT unnest($detections::BIGINT[]) AS detection_id
),
found AS (
    SELECT detection_id, source_id, exposure_id, ra, dec, mag, file_id, file_row
    FROM observed_detections SEMI JOIN wanted USING (detection_id)
    UNION ALL BY NAME
    SELECT detection_id, exposure_id, ra, dec, mag, object_id AS injected_object
    FROM synthetic_detections SEMI JOIN wanted USING (detection_id)
)
SELECT
    detection_id, d.source_id, exposure_id, e.night, d.ra, d.dec, mag, m.reason::VARCHAR AS mask,
    discovery_id, residual_ra_arcsec, residual_dec_arcsec,
    injected_object, t.object_id AS labelled_object, f.path AS file, d.file_row
FROM found AS d
LEFT JOIN exposures AS e USING (exposure_id)
LEFT JOIN source_files AS f ON f.file_id = d.file_id
LEFT JOIN (FROM detection_masks SEMI JOIN wanted USING (detection_id)) AS m USING (detection_id)
LEFT JOIN discovery_detections USING (detection_id)
LEFT JOIN truth_labels AS t USING (detection_id)
ORDER BY e.mjd_utc, detection_id
