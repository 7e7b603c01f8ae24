-- Each time that an injected object lay in a field, or a labelled or attributed one was detected. With attribute.mask
-- the attributed are left out, since the search never saw them.
WITH truth AS (
    SELECT
        'injected' AS population, object_id::VARCHAR AS object_id,
        exposure_id, detection_id, outcome, true_ra AS ra, true_dec AS dec, true_mag AS mag,
        NULL::DOUBLE AS rate_deg_day, NULL::DOUBLE AS r_au
    FROM synthetic_crossings
    UNION ALL
    SELECT population, object_id, exposure_id, detection_id, 'detected', ra, dec, mag, NULL, NULL
    FROM truth_labels
    JOIN observed_detections USING (detection_id)
    UNION ALL
    SELECT
        'attributed', object_id, a.exposure_id, detection_id, 'detected', o.ra, o.dec, o.mag,
        sqrt(rate_east_deg_day ^ 2 + rate_north_deg_day ^ 2), r_au
    FROM attributions AS a
    JOIN known_crossings USING (known_id, exposure_id)
    JOIN observed_detections AS o USING (detection_id)
    WHERE NOT EXISTS (FROM settings WHERE key = 'attribute.mask' AND value = 'true')
),
timed AS (
    SELECT
        t.*, e.night, e.mjd_utc,
        -- Years since the mean Sun stood opposite ecliptic longitude 0, and the object's longitude in turns.
        (e.mjd_utc - 51807.8) / 365.25636 AS years,
        atan2(0.917482 * sin(radians(t.ra)) + 0.397777 * tan(radians(t.dec)), cos(radians(t.ra))) / (2 * pi()) AS turns
    FROM truth AS t
    JOIN exposures AS e USING (exposure_id)
),
-- The time of the nearest opposition drifts within a season, and jumps by a year at each solar conjunction.
stepped AS (
    SELECT
        *,
        turns + round(years - turns) AS opposition,
        opposition - lag(opposition) OVER (PARTITION BY population, object_id ORDER BY mjd_utc) > 0.5
            AS after_conjunction
    FROM timed
)
SELECT
    population,  -- injected, attributed, or the kind of a labelled object.
    object_id,  -- The object, as text.
    1 + count(CASE WHEN after_conjunction THEN 1 END) OVER (PARTITION BY population, object_id ORDER BY mjd_utc)
        AS season,  -- Number of the season among those of the object's sightings, from 1.
    s.night,  -- The exposure's night, MJD.
    mjd_utc,  -- Middle of the exposure, MJD in UTC.
    exposure_id,  -- The exposure.
    mag,  -- Magnitude in the exposure's band: true if injected, else measured.
    outcome,  -- detected, off_camera (in a gap), bad_cell, too_faint or too_bright.
    detection_id,  -- Its detection, if it was detected.
    m.reason::VARCHAR AS mask,  -- Why that detection is masked; null if it is not.
    rate_deg_day,  -- If attributed, its rate on the sky, degrees a day.
    r_au  -- If attributed, its barycentric distance, au.
FROM stepped AS s
LEFT JOIN detection_masks AS m USING (detection_id)
