-- The ranges let the scan skip row groups; the list of pixels trims it to the bin.
SELECT * EXCLUDE (n_detections)
FROM tracklets
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND healpix >> $shift IN (SELECT pixel FROM new_pixels)
    AND night IN (SELECT night FROM new_nights)
