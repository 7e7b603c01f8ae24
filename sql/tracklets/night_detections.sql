SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err, healpix
FROM unmasked_detections
WHERE night = $key
