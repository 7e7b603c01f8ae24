-- The ranges let the scan skip row groups; the list of pixels trims it to the bin.
SELECT * EXCLUDE (mag, mag_err, log_false_density)
FROM tracklets
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND sqrt(rate_east_deg_day * rate_east_deg_day + rate_north_deg_day * rate_north_deg_day) <= $max_rate_deg_day
    AND healpix >> $shift IN (SELECT pixel FROM new_pixels)
    AND night IN (SELECT night FROM new_nights)
