-- These statements store an outside linker's linkages. An import is given as `new_linkages` and `new_members`, in which
-- `row_index` numbers the distinct detections. $pass is the injection pass that was linked, or null for the store's own
-- detections.

-- name: linker/given_matches
-- Creates `detection_matches` from `new_matches`: the stored detection that each exported id stands for.
CREATE TEMP TABLE detection_matches AS FROM new_matches;

-- name: linker/matches
-- Creates `detection_matches`: the stored detection that each of heliolinx's, in `new_detections`, is. This is for files
-- that did not come from an export. Their ids are cut short and are often objects' names, so a detection is recognised
-- by its station, time and position. Positions are printed to 1e-7 degrees, and times may differ by TAI minus UTC.
CREATE TEMP TABLE detection_matches AS
WITH wanted AS (
    SELECT *, unnest([round(dec * 1e6) - 1, round(dec * 1e6), round(dec * 1e6) + 1]) AS strip FROM new_detections
)
SELECT w.row_index, o.detection_id, o.healpix, o.night, o.mjd_utc
FROM observations AS o
JOIN wanted AS w ON w.strip = round(o.dec * 1e6) AND w.obs_code = o.obs_code
WHERE o.night BETWEEN (SELECT floor(min(mjd_utc)) - 2 FROM new_detections) AND (SELECT max(mjd_utc) + 2
    FROM new_detections)
    AND abs(o.mjd_utc - w.mjd_utc) < 60 / 86400
    AND separation_arcsec(o.ra, o.dec, w.ra, w.dec) < 0.003
QUALIFY row_number() OVER (PARTITION BY w.row_index ORDER BY abs(o.mjd_utc - w.mjd_utc), abs(o.ra - w.ra),
    detection_id) = 1;

-- name: linker/unmatched
-- Returns the first of heliolinx's detections that matches no stored one, and how many there are.
SELECT file_row, mjd_utc, ra, dec, count(*) OVER () AS n_strays
FROM new_detections
ANTI JOIN detection_matches USING (row_index)
ORDER BY row_index
LIMIT 1;

-- name: linker/crowded
-- Returns the first linkage that has more than $most detections at one time, if there is one.
SELECT number
FROM (SELECT DISTINCT number, row_index FROM new_members)
JOIN detection_matches USING (row_index)
GROUP BY number, mjd_utc
HAVING count(*) > $most
ORDER BY number
LIMIT 1;

-- name: linker/unstored_linkages
-- Creates `unstored_linkages`: the imported linkages whose sets of detections are not stored yet, each with its id.
CREATE TEMP TABLE unstored_linkages AS
WITH detection_sets AS (
    SELECT
        number,
        md5(concat('[', array_to_string(list_sort(list(DISTINCT detection_id)), ', '), ']', $pass::INTEGER)) AS digest,
        arg_min(healpix, (mjd_utc, healpix)) AS healpix,
        min(night) AS night,
        max(night) AS last_night
    FROM new_members
    JOIN detection_matches USING (row_index)
    GROUP BY number
),
-- The id is the last eight bytes of the digest, lowest first, halved. Stores hold such ids, so it cannot change.
keyed AS (
    SELECT
        * EXCLUDE (digest),
        (regexp_replace(right(digest, 16), repeat('(..)', 8), '0x\8\7\6\5\4\3\2\1')::UBIGINT >> 1)::BIGINT
            AS imported_id
    FROM detection_sets
)
SELECT *
FROM keyed
ANTI JOIN imported_linkages USING (imported_id)
QUALIFY row_number() OVER (PARTITION BY imported_id ORDER BY number) = 1;

-- name: linker/imported_detections
-- Stores the detections of those linkages.
INSERT INTO imported_detections BY NAME
SELECT DISTINCT imported_id, detection_id, detection_matches.night, detection_matches.healpix, $pass AS pass
FROM unstored_linkages
JOIN new_members USING (number)
JOIN detection_matches USING (row_index)
ORDER BY ALL;

-- name: linker/imported_linkages
-- Stores those linkages, as read from the file $path.
INSERT INTO imported_linkages BY NAME
SELECT *, $path AS path, $pass AS pass
FROM unstored_linkages
JOIN new_linkages USING (number)
ORDER BY number;

-- name: linker/no_imported_detections
-- Deletes the detections of the imported linkages of the pass $pass, or of all if that is null.
DELETE FROM imported_detections WHERE $pass::INTEGER IS NULL OR pass = $pass;

-- name: linker/no_imported_linkages
-- Deletes those linkages.
DELETE FROM imported_linkages WHERE $pass::INTEGER IS NULL OR pass = $pass;

-- name: linker/forgotten_exports
-- Releases the exports of the pass $pass, or all if that is null. Their keys are kept, to recognise their ids by.
UPDATE linker_exports SET is_forgotten = true WHERE $pass::INTEGER IS NULL OR pass = $pass;
