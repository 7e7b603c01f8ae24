SELECT season, night, exposure_id, outcome, mag AS true_mag, band, limit_mag
FROM audit_sightings
JOIN (SELECT exposure_id, band, limit_mag FROM exposures) USING (exposure_id)
WHERE detection_id IS NULL
ORDER BY mjd_utc, exposure_id
