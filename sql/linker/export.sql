-- These statements give the unmasked detections to an outside linker, and keep the record of what it was given.

-- name: linker/exposures
-- Returns every exposure, in order of time. Its row here is part of its detections' exported ids.
SELECT
    exposure_id, mjd_utc, ra, dec, obs_code, band, exposure_s, limit_mag, fwhm_arcsec, radius_deg, fill_factor,
    rotation_deg, night
FROM exposures
ORDER BY night, mjd_utc, exposure_id;

-- name: linker/bin_exposures
-- Returns the ids of the exposures of the bin $key.
SELECT exposure_id FROM bin_exposures WHERE bin_id = $key;

-- name: linker/has_trails
-- Returns whether any real detection has a measured trail.
SELECT EXISTS (FROM observed_detections WHERE trail_length_arcsec NOT NULL);

-- name: linker/counts
-- Returns the number of detections, masked or not, in each exposure of the night $night.
SELECT exposure_id, count(*) AS n FROM detections WHERE night = $night GROUP BY exposure_id;

-- name: linker/detections
-- Returns the unmasked detections in `new_exposures`, which are of the night $night, each with its exposure's row and
-- its own rank there by position. The two make its exported id.
SELECT
    exposure_row, row_number() OVER (PARTITION BY exposure_row ORDER BY dec, ra, detection_id) - 1 AS rank,
    detection_id, detection_id < -4_000_000_000_000_000 AS is_synthetic, healpix,
    ra, dec, sigma_arcsec, mag, mag_err, trail_length_arcsec, trail_angle_deg
FROM unmasked_detections
JOIN new_exposures USING (exposure_id)
WHERE night = $night
ORDER BY exposure_row, rank;

-- name: linker/exports
-- Returns every export, the latest first.
FROM linker_exports ORDER BY rowid DESC;

-- name: linker/no_export
-- Deletes the record of the export whose key is $export_key.
DELETE FROM linker_exports WHERE export_key = $export_key;

-- name: linker/new_export
-- Records the export in `new_export`.
INSERT INTO linker_exports BY NAME FROM new_export;
