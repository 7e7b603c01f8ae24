-- `pysso export --new` writes only the observations that have not been submitted before, and keeps each such file as a
-- batch. These statements belong to no stage, so no run empties the batches.

-- name: export/all_submission_batches
-- Returns every batch's id and path, and whether its file was written.
SELECT batch_id, path, is_written FROM submission_batches ORDER BY batch_id;

-- name: export/sent_before
-- Returns those observations of `new_astrometry` that have been submitted, with the name under which they were. Ids
-- prove nothing, since a night may be replaced, so observations are matched by position and time, within $same_arcsec
-- and $same_days.
WITH still_stored AS (
    SELECT detection_id, exposure_id, o.ra, o.dec, mjd_utc, obs_code, true AS is_stored
    FROM observed_detections AS o
    JOIN exposures USING (exposure_id)
    WHERE o.night IN (SELECT night FROM submitted_observations)
        AND detection_id IN (SELECT detection_id FROM submitted_observations)
),
numbered AS (
    SELECT provisional AS designation, min(number) AS number FROM known_objects
    WHERE provisional IN (SELECT designation FROM submitted_observations)
    GROUP BY provisional
),
sent AS (
    SELECT s.rowid AS row, s.*, coalesce(merged_into, discovery_id) AS present_id,
        coalesce(number, designation) AS present_designation,
        coalesce(is_stored, false) AS is_still_stored
    FROM submitted_observations AS s
    LEFT JOIN still_stored USING (detection_id, exposure_id, ra, dec, mjd_utc, obs_code)
    LEFT JOIN discovery_names USING (discovery_id)
    LEFT JOIN numbered USING (designation)
),
by_cell AS (
    -- Each row goes into the four cells of Dec and time that can hold its match.
    SELECT *, floor((dec * 3600 / $same_arcsec + north) / 2) AS zone, floor((mjd_utc / $same_days + later) / 2) AS days
    FROM new_astrometry, (VALUES (-1, -1), (-1, 1), (1, -1), (1, 1)) AS sides (north, later)
),
near_pairs AS (
    SELECT
        row, is_still_stored, a.detection_id,
        separation_arcsec(s.ra, s.dec, a.ra, a.dec) AS gap_arcsec,
        abs(a.mjd_utc - s.mjd_utc) * 86400 AS gap_s,
        gap_s < 1 AND a.obs_code = s.obs_code AS same_moment,
        a.file_id = s.file_id AS same_file
    FROM sent AS s
    JOIN by_cell AS a ON a.zone = floor(s.dec * 3600 / $same_arcsec / 2) AND a.days = floor(s.mjd_utc / $same_days / 2)
    WHERE gap_arcsec <= $same_arcsec AND gap_s <= $same_days * 86400
),
same_observations AS (
    -- A submitted detection that is still stored matches itself, and any copy of it from another file. One that was
    -- replaced matches the nearest, and the nearest at the same time. If neither its position nor its time came back,
    -- it matches all the near ones.
    SELECT row, detection_id
    FROM near_pairs
    QUALIFY if(
        is_still_stored,
        same_moment AND (gap_arcsec = 0 OR NOT same_file),
        same_moment AND gap_arcsec = min(gap_arcsec) FILTER (same_moment) OVER (PARTITION BY row)
            OR row_number() OVER (PARTITION BY row ORDER BY gap_arcsec, gap_s, detection_id) = 1
            OR NOT bool_or(gap_arcsec = 0 OR same_moment) OVER (PARTITION BY row)
    )
    UNION
    -- An object has only one position at any time.
    SELECT row, a.detection_id
    FROM sent AS s
    JOIN new_astrometry AS a ON a.discovery_id = s.present_id AND a.obs_code = s.obs_code
    WHERE abs(a.mjd_utc - s.mjd_utc) * 86400 < 1 AND (a.exposure_id = s.exposure_id OR NOT is_still_stored)
    UNION
    -- A known object need not be a discovery, so it is recognised by its designation.
    SELECT row, a.detection_id
    FROM sent AS s
    JOIN new_astrometry AS a ON a.object_name = s.present_designation AND a.obs_code = s.obs_code
    WHERE (a.discovery_id IS NULL OR s.discovery_id IS NULL)
        AND abs(a.mjd_utc - s.mjd_utc) * 86400 < 1 AND (a.exposure_id = s.exposure_id OR NOT is_still_stored)
)
SELECT
    a.detection_id, a.discovery_id, a.object_name,
    first(coalesce(s.designation, s.trk_sub) ORDER BY s.discovery_id <> a.discovery_id, row) AS sent_name,
    bool_or(
        CASE
            WHEN a.object_name IN (s.designation, s.present_designation) THEN true
            -- A trkSub may give way to any designation, and a provisional one, which has a space, to a number.
            WHEN contains(s.designation, ' ') <= contains(a.object_name, ' ') THEN false
            ELSE coalesce(s.discovery_id = a.discovery_id, false)
        END
    ) AS has_same_name,
    bool_or((s.mjd_utc, s.ra, s.dec, s.obs_code) = (a.mjd_utc, a.ra, a.dec, a.obs_code)) AS is_unchanged
FROM same_observations
JOIN sent AS s USING (row)
JOIN new_astrometry AS a ON a.detection_id = same_observations.detection_id
GROUP BY a.detection_id, a.discovery_id, a.object_name
ORDER BY a.discovery_id, a.detection_id;

-- name: export/submission_batches
-- Stores a batch as not yet written, and returns its id. It was made at $now for the file $path, has $n_observations in
-- $format, and $content is the compressed file.
INSERT INTO submission_batches BY NAME
SELECT
    coalesce(max(batch_id), 0) + 1 AS batch_id, $now AS created_at, $path AS path, $format AS format,
    $n_observations AS n_observations, false AS is_written, $content AS content
FROM submission_batches
RETURNING batch_id;

-- name: export/submitted_observations
-- Stores the observations of the batch $key.
INSERT INTO submitted_observations BY NAME
SELECT
    discovery_id, trk_sub, detection_id, exposure_id, file_id, obs_code, night, mjd_utc, ra, dec, $key AS batch_id,
    object_name AS designation
FROM new_submitted_observations;

-- name: export/written_batch
-- Records that the file of the batch $key is in place.
UPDATE submission_batches SET is_written = true WHERE batch_id = $key;

-- name: export/batch
-- Returns the batch $key, so that its file can be written again.
SELECT content, format, n_observations, is_written FROM submission_batches WHERE batch_id = $key;
