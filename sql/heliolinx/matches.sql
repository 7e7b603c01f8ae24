-- heliolinx's ids are cut short and are often objects' names, so a detection is known by its station, time and place.
-- Places are printed to 1e-7 degrees. Times may differ by TAI less UTC.
CREATE TEMP TABLE matches AS
WITH wanted AS (
    SELECT *, unnest([round(dec * 1e6) - 1, round(dec * 1e6), round(dec * 1e6) + 1]) AS strip FROM new_detections
)
SELECT w.place, o.detection_id, o.healpix, o.night, o.mjd_utc
FROM observations AS o
JOIN wanted AS w ON w.strip = round(o.dec * 1e6) AND w.obs_code = o.obs_code
WHERE o.night BETWEEN (SELECT floor(min(mjd_utc)) - 2 FROM new_detections) AND (SELECT max(mjd_utc) + 2 FROM new_detections)
    AND abs(o.mjd_utc - w.mjd_utc) < 60 / 86400
    AND separation_arcsec(o.ra, o.dec, w.ra, w.dec) < 0.003
QUALIFY row_number() OVER (PARTITION BY w.place ORDER BY abs(o.mjd_utc - w.mjd_utc), abs(o.ra - w.ra), detection_id) = 1
