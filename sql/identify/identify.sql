-- The stage `identify` matches the real discoveries against a catalogue of known orbits. It has one unit.

-- name: identify/units
-- Returns the one unit, if there is a real discovery. Its digest changes when any of them does, or the attribution of
-- one of their detections.
WITH attributed AS (
    SELECT sum(digest_of(detection_id, known_id)) AS digest
    FROM attributions SEMI JOIN discovery_detections USING (detection_id)
)
SELECT 0 AS unit_key, sum(digest_of(d, m)) + coalesce((FROM attributed), 0) AS inputs_digest
FROM discoveries AS d
JOIN discovery_detections AS m USING (discovery_id)
WHERE d.origin = 'real'
HAVING count(*) > 0;

-- name: identify/real_discoveries
-- Returns the orbits to be matched, in the same order as identify/sightings.
SELECT discovery_id, epoch_mjd_tdb, state FROM discoveries WHERE origin = 'real' ORDER BY discovery_id;

-- name: identify/sightings
-- Returns, for each real discovery, the best-fitting detection on each of $n_epochs nights, spread from its first to
-- its last.
WITH best_of_night AS (
    SELECT m.discovery_id, o.night, o.exposure_id, o.ra, o.dec
    FROM discoveries AS d
    JOIN discovery_detections AS m USING (discovery_id)
    JOIN observed_detections AS o USING (detection_id)
    WHERE d.origin = 'real'
    QUALIFY row_number() OVER (
        PARTITION BY m.discovery_id, o.night
        ORDER BY pow(m.residual_ra_arcsec, 2) + pow(m.residual_dec_arcsec, 2), m.detection_id
    ) = 1
),
numbered AS (
    SELECT
        *,
        row_number() OVER (PARTITION BY discovery_id ORDER BY night) - 1 AS night_index,
        count(*) OVER (PARTITION BY discovery_id) - 1 AS last_index
    FROM best_of_night
)
SELECT n.discovery_id, n.ra, n.dec, e.mjd_tdb, e.observer_x_au, e.observer_y_au, e.observer_z_au
FROM numbered AS n
JOIN range($n_epochs) AS epochs(step) ON n.night_index = round(epochs.step * n.last_index / ($n_epochs - 1))
JOIN exposures AS e USING (exposure_id)
ORDER BY n.discovery_id, epochs.step;

-- name: identify/all_known_objects
-- Returns the catalogue's orbits, as they were stored for attribution.
FROM known_objects ORDER BY known_id;

-- name: identify/attributed
-- Returns how many of each real discovery's detections are attributed to each known object. One night's may have joined
-- it by chance, so such an object `is_candidate` only if those of its kind hold over a fifth of the discovery together.
WITH shares AS (
    SELECT discovery_id, n_detections, known_id, count(*) AS n_attributed, count(DISTINCT a.night) AS n_nights
    FROM discoveries
    JOIN discovery_detections USING (discovery_id)
    JOIN attributions AS a USING (detection_id)
    WHERE origin = 'real'
    GROUP BY discovery_id, n_detections, known_id
)
SELECT
    discovery_id, known_id, n_attributed,
    n_nights > 1 OR 5 * sum(if(n_nights = 1, n_attributed, 0)) OVER (PARTITION BY discovery_id) > n_detections
        AS is_candidate
FROM shares
ORDER BY discovery_id, known_id;

-- name: identify/identification_candidates
-- Stores the known orbits that pass near each discovery.
INSERT INTO identification_candidates BY NAME
SELECT * FROM new_identification_candidates ORDER BY discovery_id, max_separation_arcsec;

-- name: identify/identifications
-- Stores each real discovery's label. A candidate claims it if its orbit stays within $known_arcsec on every night, or
-- if any of the detections are attributed to it. The discovery is known if just one claims it, by that orbit or by most
-- of the detections. It is ambiguous if it has any other candidates, and otherwise new.
INSERT INTO identifications BY NAME
WITH candidate_counts AS (
    SELECT discovery_id, count(*) AS n_candidates FROM identification_candidates GROUP BY discovery_id
),
matches AS (
    SELECT discovery_id, designation, packed_designation, number, max_separation_arcsec
    FROM identification_candidates
    JOIN discoveries USING (discovery_id)
    WHERE max_separation_arcsec <= $known_arcsec OR n_attributed > 0
    QUALIFY count(*) OVER (PARTITION BY discovery_id) = 1
        AND (max_separation_arcsec <= $known_arcsec OR 2 * n_attributed > n_detections)
)
SELECT
    d.discovery_id,
    CASE WHEN m.designation IS NOT NULL THEN 'known' WHEN c.n_candidates > 0 THEN 'ambiguous' ELSE 'new' END AS label,
    m.designation,
    m.packed_designation,
    m.number,
    m.max_separation_arcsec AS separation_arcsec,
    coalesce(c.n_candidates, 0) AS n_candidates
FROM discoveries AS d
LEFT JOIN candidate_counts AS c ON c.discovery_id = d.discovery_id
LEFT JOIN matches AS m ON m.discovery_id = d.discovery_id
WHERE d.origin = 'real'
ORDER BY d.discovery_id;
