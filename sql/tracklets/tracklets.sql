-- The stage `tracklets` joins the unmasked detections of one night that lie along a line, and measures each exposure's
-- clutter. A unit is a night, given as $key.

-- name: tracklets/units
-- Returns a unit for each night, whose digest covers its exposures, its calibration, and the detections that are
-- unmasked or masked as known. Unless $keeps_all tracklets, it also covers which detections are in imported linkages.
-- Sums of digests do not depend on the order of rows.
WITH parts AS (
    SELECT night, sum(digest_of(e)) AS part
    FROM (SELECT * EXCLUDE (file_id, file_row) FROM exposures) AS e
    GROUP BY night
    UNION ALL
    SELECT night, sum(digest_of(
        exposure_id, offset_east_arcsec, offset_north_arcsec, sigma_scale, floor_arcsec, faint_arcsec, unstated_arcsec,
        mag_err_scale, floor_mag, faint_mag_err, unstated_mag_err, faint_mag,
        if(depth_source = 'measured', [limit_mag, peak_efficiency, fill_factor], NULL), zero_point_mag
    ))
    FROM exposure_calibrations
    WHERE 'measured' IN (error_source, photometry_source, depth_source) OR zero_point_mag IS NOT NULL
    GROUP BY night
    UNION ALL
    SELECT m.night, sum(digest_of(m, s.digest))
    FROM exposure_sensitivity AS m
    JOIN exposures USING (exposure_id)
    JOIN (SELECT obs_code, digest_of(s) AS digest FROM station_sensitivity AS s) AS s USING (obs_code)
    GROUP BY m.night
    UNION ALL
    SELECT night, digest FROM injection_digests
    UNION ALL
    SELECT night, digest_of(correction_id) FROM night_corrections SEMI JOIN exposures USING (night)
    UNION ALL
    SELECT night, sum(detection_digest(detection_id, ra)) AS part
    FROM unmasked_detections
    GROUP BY night
    UNION ALL
    SELECT night, sum(digest_of(detection_id, healpix)) FROM detection_masks WHERE reason = 'known' GROUP BY night
    UNION ALL
    SELECT night, sum(digest_of(detection_id))
    FROM (SELECT DISTINCT night, detection_id FROM imported_detections WHERE pass IS NULL AND NOT $keeps_all)
    SEMI JOIN exposures USING (night)
    GROUP BY night
)
SELECT night AS unit_key, digest_of(sum(part)) AS inputs_digest
FROM parts
GROUP BY night;

-- name: tracklets/night_exposures
-- Returns the night's exposures, with their calibrated depths.
SELECT *
FROM calibrated_exposures
WHERE night = $key
ORDER BY exposure_id;

-- name: tracklets/night_detections
-- Returns the night's unmasked detections, with calibrated positions and errors: those whose `healpix >> $shift` is in
-- `new_pixels`, or all if $shift is null. Those that are masked as known come too, since they are part of the background
-- against which the others are weighed. If $key is null, every night's are returned.
WITH calibrated_detections AS (
    SELECT
        d.night, d.detection_id, d.exposure_id, calibrated_mag(d, c) AS mag, d.healpix, m.reason IS NOT NULL AS is_known,
        calibrated(d, c) AS measures
    FROM detections AS d
    LEFT JOIN detection_masks AS m ON m.detection_id = d.detection_id AND m.night = d.night AND m.healpix = d.healpix
    LEFT JOIN (FROM exposure_calibrations WHERE $key::INTEGER IS NULL OR night = $key) AS c USING (exposure_id)
    WHERE ($key::INTEGER IS NULL OR d.night = $key) AND coalesce(m.reason = 'known', true)
        AND ($shift::INTEGER IS NULL OR d.healpix >> $shift IN (SELECT pixel FROM new_pixels))
)
-- Unnesting the macro itself would evaluate it once for each field.
SELECT * EXCLUDE (measures), unnest(measures) FROM calibrated_detections;

-- name: tracklets/night_trails
-- Returns the trails of those detections, where the exposure's length is known. $shift and `new_pixels` are as above.
SELECT d.detection_id, obs_code, exposure_s, mag_err, trail_length_arcsec, trail_angle_deg
FROM unmasked_detections AS d
JOIN (SELECT exposure_id, obs_code, exposure_s FROM exposures WHERE night = $key) USING (exposure_id)
WHERE d.night = $key AND trail_length_arcsec IS NOT NULL AND exposure_s > 0
    AND ($shift::INTEGER IS NULL OR d.healpix >> $shift IN (SELECT pixel FROM new_pixels));

-- name: tracklets/night_trail_sample
-- Returns up to 50,000 of the night's trails, from which their errors are measured. The digits of RA choose them.
SELECT obs_code, mag_err, trail_length_arcsec
FROM unmasked_detections AS d
JOIN (SELECT exposure_id, obs_code FROM exposures WHERE night = $key) USING (exposure_id)
WHERE d.night = $key AND trail_length_arcsec IS NOT NULL
ORDER BY d.ra * 1e4 % 1, obs_code, mag_err, trail_length_arcsec
LIMIT 50_000;

-- name: tracklets/night_imported
-- Returns the night's detections that are in imported linkages. Those linkages go through pysso's own tracklets, so
-- these detections' tracklets are kept however unlikely they are.
SELECT DISTINCT detection_id
FROM imported_detections
WHERE night = $key AND pass IS NULL;

-- name: tracklets/exposure_backgrounds
-- Stores the measured clutter of the night's exposures.
INSERT INTO exposure_backgrounds BY NAME
SELECT exposure_id, night, reach_deg, clutter_deg2, mag_density, still_deg2, distant_deg2, movers_day2_deg4
FROM new_exposure_backgrounds;

-- name: tracklets/tracklets
-- Stores the night's tracklets.
INSERT INTO tracklets BY NAME SELECT *, $key AS night FROM new_tracklets;

-- name: tracklets/tracklet_detections
-- Stores the detections in each of those tracklets.
INSERT INTO tracklet_detections BY NAME SELECT tracklet_id, detection_id, $key AS night FROM new_tracklet_detections;
