-- heliolinx reads no quotes or blanks, and keeps four characters of a band.
SELECT
    detection_id, e.mjd_utc, d.ra, d.dec,
    coalesce(d.mag, 0) AS mag,
    coalesce(nullif(left(regexp_replace(e.band, '[^A-Za-z0-9]', '', 'g'), 4), ''), 'V') AS band,
    e.obs_code
FROM unmasked_detections AS d
JOIN exposures AS e USING (exposure_id)
WHERE d.night BETWEEN $first_night AND $last_night
    AND d.healpix BETWEEN $first_healpix AND $last_healpix
    AND d.healpix >> $shift IN (SELECT pixel FROM new_pixels)
    AND exposure_id IN (SELECT exposure_id FROM bin_exposures WHERE bin_id = $key)
