-- New efficiency samples.
INSERT INTO efficiency_samples (exposure_id, mag, efficiency)
SELECT exposure_id, mag, efficiency FROM new_efficiency_samples ORDER BY exposure_id, mag;
