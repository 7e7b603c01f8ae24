INSERT INTO bin_exposures BY NAME
SELECT b.bin_id, e.exposure_id
FROM bins AS b
JOIN searched_exposures AS e ON e.night BETWEEN b.first_night AND b.last_night
WHERE abs(e.dec - b.dec) <= b.radius_deg + e.reach_deg
    AND separation_arcsec(e.ra, e.dec, b.ra, b.dec) <= 3600 * (b.radius_deg + e.reach_deg)
ORDER BY b.bin_id, e.exposure_id
