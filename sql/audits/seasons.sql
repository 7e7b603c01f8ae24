-- For each object and season, the nights that could still give a tracklet after each kind of loss.
WITH limits AS (
    SELECT
        max(CASE key WHEN 'tracklets.max_gap_hours' THEN value END)::DOUBLE / 24 AS gap_days,
        max(CASE key WHEN 'tracklets.min_detections' THEN value END)::INTEGER AS min_detections,
        max(CASE key WHEN 'tracklets.max_rate_deg_day' THEN value END)::DOUBLE AS max_rate_deg_day,
        max(CASE key WHEN 'link.min_r_au' THEN value END)::DOUBLE AS min_r_au
    FROM settings
),
-- At each sighting, count those of each kind that lie within the allowed gap before it, itself included.
window_counts AS (
    SELECT
        population, object_id, season, night, outcome, min_detections, mag, rate_deg_day, r_au,
        count(*) OVER gap AS visits,
        count(CASE WHEN outcome IN ('detected', 'too_faint', 'too_bright') THEN 1 END) OVER gap AS on_camera,
        count(detection_id) OVER gap AS detected,
        count(CASE WHEN mask IS NULL THEN detection_id END) OVER gap AS unmasked,
        count(detection_id) OVER (night RANGE 3 / 24 PRECEDING) AS in_three_hours
    FROM audit_sightings, limits
    WINDOW
        night AS (PARTITION BY population, object_id, night ORDER BY mjd_utc),
        gap AS (night RANGE gap_days PRECEDING)
),
nights AS (
    SELECT
        population, object_id, season, night,
        count(CASE outcome WHEN 'detected' THEN 1 END) AS n_detections,
        bool_or(visits >= min_detections) AS visited,
        bool_or(on_camera >= min_detections) AS on_camera,
        bool_or(detected >= min_detections) AS detected,
        bool_or(unmasked >= min_detections) AS unmasked,
        bool_or(in_three_hours >= 2) AS paired,
        median(mag) AS night_mag, median(rate_deg_day) AS night_rate_deg_day, median(r_au) AS night_r_au
    FROM window_counts
    GROUP BY ALL
)
SELECT
    population,  -- injected, attributed, or the kind of a labelled object.
    object_id,  -- The object, as text.
    season,  -- Number of the season among those of the object's sightings, from 1.
    min(night) AS first_night,  -- Night of its first sighting, MJD.
    max(night) AS last_night,  -- Night of its last, MJD.
    sum(n_detections)::BIGINT AS n_detections,  -- Its detections, masked or not.
    count_if(visited)::BIGINT AS nights_visited,  -- Nights with enough sightings within tracklets.max_gap_hours.
    count_if(on_camera)::BIGINT AS nights_on_camera,  -- The same, of crossings of the active detector area.
    count_if(detected)::BIGINT AS nights_detected,  -- The same, of detections.
    count_if(unmasked)::BIGINT AS nights_unmasked,  -- The same, of unmasked detections.
    count_if(paired)::BIGINT AS nights_paired,  -- Nights with two detections within three hours, whatever the settings.
    median(night_mag) AS mag,  -- The median, over its nights, of the magnitude in audit_sightings.
    median(night_rate_deg_day) AS rate_deg_day,  -- If attributed, the same of its rate, degrees a day.
    CASE
        WHEN median(night_r_au) < min_r_au THEN 'too_near'
        WHEN median(night_rate_deg_day) > max_rate_deg_day THEN 'too_fast'
    END AS out_of_range  -- If attributed, too_near for link.min_r_au or too_fast for tracklets.max_rate_deg_day; else null.
FROM nights, limits
GROUP BY population, object_id, season, min_r_au, max_rate_deg_day
