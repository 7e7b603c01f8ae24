-- The nights that count for the search of single detections, if it is on. Injected and attributed objects that are
-- too near are left out.
WITH limits AS (
    SELECT
        bool_or(key = 'link.singles' AND value = 'true') AS is_on,
        max(CASE key WHEN 'link.singles_min_r_au' THEN value END)::DOUBLE AS min_r_au
    FROM settings
),
counted AS (
    SELECT
        population, object_id,
        count(DISTINCT night) AS visited,
        count(DISTINCT CASE WHEN outcome IN ('detected', 'too_faint', 'too_bright') THEN night END) AS on_camera,
        count(DISTINCT CASE WHEN detection_id IS NOT NULL AND mask IS NULL THEN night END) AS unmasked,
        list_sort(list_distinct(list(CASE WHEN detection_id IS NOT NULL THEN night END))) AS n
    FROM audit_sightings, limits
    WHERE is_on
    GROUP BY population, object_id, min_r_au
    HAVING coalesce(median(r_au) >= min_r_au, true)
),
too_near AS (
    SELECT 'injected' AS population, object_id::VARCHAR AS object_id
    FROM synthetic_objects, limits
    WHERE state[1] ^ 2 + state[2] ^ 2 + state[3] ^ 2 < min_r_au ^ 2
)
SELECT
    population,  -- injected, attributed, or the kind of a labelled object.
    object_id,  -- The object, as text.
    visited AS nights_visited,  -- Nights on which it lay in a field, over all seasons.
    on_camera AS nights_on_camera,  -- The same, on the active detector area.
    len(n) AS nights_detected,  -- The same, with a detection.
    unmasked AS nights_unmasked,  -- The same, with an unmasked detection.
    len(n) >= 7 AND least(n[-2] - n[1], n[-1] - n[2]) > 180
        AND list_bool_or([greatest(n[k + 1] - n[k], n[k + 2] - n[k + 1]) <= 60 FOR k IN range(1, len(n) - 1)])
        AS findable  -- Whether it is findable at the level sparse of audit_completeness.
FROM counted
ANTI JOIN too_near USING (population, object_id)
