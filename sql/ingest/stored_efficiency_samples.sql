-- Every efficiency sample, for telling new ones from repeats.
SELECT exposure_id, mag, efficiency FROM efficiency_samples;
