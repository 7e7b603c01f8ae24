-- These statements read the detections of imported linkages, for the stages `link` and `fit`. They are in neither's
-- folder, since the stages that a folder reads are part of its hash, and older stores must stay current.

-- name: imported/extent
-- Returns the first and the last night and HEALPix of the detections in the imported linkages of the bin $key.
SELECT min(night), max(night), min(coalesce(healpix, 0)), max(coalesce(healpix, 1::BIGINT << 62))
FROM imported_detections
WHERE imported_id IN (SELECT imported_id FROM imported_bins WHERE bin_id = $key);

-- name: imported/observations
-- Returns the calibrated observations of each imported linkage of the bin $key, in order of time. They lie from
-- $first_night to $last_night and from $first_healpix to $last_healpix.
SELECT i.imported_id, o.*
FROM calibrated_observations AS o
JOIN imported_detections AS i USING (detection_id)
WHERE i.imported_id IN (SELECT imported_id FROM imported_bins WHERE bin_id = $key)
    AND o.night BETWEEN $first_night AND $last_night
    AND o.healpix BETWEEN $first_healpix AND $last_healpix
ORDER BY o.mjd_tdb, o.ra, o.dec, o.sigma_arcsec, o.mag;
