-- A rough depth for each exposure whose efficiency samples show where it falls, or that it detects nothing.
CREATE OR REPLACE VIEW sampled_depths AS
WITH samples AS (
    SELECT exposure_id, mag, efficiency, max(efficiency) OVER (PARTITION BY exposure_id) AS peak
    FROM efficiency_samples
)
SELECT
    exposure_id,  -- The exposure.
    first(mag ORDER BY abs(efficiency - peak / 2), mag) AS half_mag  -- Magnitude of the sample nearest half the peak.
FROM samples
GROUP BY exposure_id
HAVING count(DISTINCT mag) >= 3 AND min(efficiency) <= 0.8 * max(efficiency);
