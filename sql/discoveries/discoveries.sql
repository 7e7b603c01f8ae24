-- The stage `discoveries` merges each object's candidates, and makes the final fit and cuts. Only then does it look at
-- which detections are synthetic.
--
-- A unit is a part: the rows of `work_order` from $first to $last. Its discoveries have negative ids until every part
-- is stored and the statements of names/assigning.sql have named them.

-- name: discoveries/units
-- Returns one digest of all that the stage reads, which every part shares.
SELECT
    0 AS unit_key,
    digest_of(
        (SELECT sum(part) FROM (
            SELECT digest_of(c) AS part FROM candidates AS c UNION ALL SELECT digest_of(t) FROM single_tracks AS t
        )),
        (SELECT sum(digest_of(d)) FROM candidate_detections AS d),
        (SELECT sum(digest_of(e)) FROM extension_linkages AS e),
        (SELECT sum(digest_of(f)) FROM cluster_fits AS f SEMI JOIN linkages USING (cluster_id)),
        (SELECT sum(digest_of(n)) FROM night_digests AS n),
        (SELECT midpoint_mjd_tdb FROM survey_span),
        (SELECT sum(digest_of(m)) FROM p_real_model AS m)
    ) AS inputs_digest;

-- name: discoveries/work_order
-- Creates `work_order`: the candidates, numbered region by region. If $min_oppositions is 1, a linkage that passes
-- $min_log_odds and $min_p_real is a candidate by itself, under the negative of its id.
CREATE OR REPLACE TEMP TABLE work_order AS
WITH entries AS (
    SELECT extension_id, min(coalesce(linkages.healpix, pixel)) AS healpix
    FROM candidates
    LEFT JOIN (SELECT track_id, pixel FROM single_tracks) ON track_id = extension_id
    LEFT JOIN extension_linkages USING (extension_id)
    LEFT JOIN linkages USING (linkage_id)
    WHERE reason IS NULL
    GROUP BY extension_id
    UNION ALL
    SELECT -linkage_id, healpix
    FROM linkages
    WHERE $min_oppositions = 1 AND coalesce(log_odds >= $min_log_odds AND p_real >= $min_p_real, true)
)
SELECT extension_id, row_number() OVER (ORDER BY healpix, extension_id) - 1 AS row_index FROM entries;

-- name: discoveries/members
-- Returns the detections of the part's groups. Candidates that share detections make a group, which belongs to the part
-- that has its first row. Linkages count as candidates if $min_oppositions is 1.
WITH RECURSIVE members AS NOT MATERIALIZED (
    SELECT extension_id, detection_id FROM candidate_detections
    UNION ALL
    SELECT -linkage_id, detection_id FROM linkage_detections WHERE $min_oppositions = 1
),
connected AS (
    SELECT extension_id FROM work_order WHERE row_index BETWEEN $first AND $last
    UNION
    SELECT extension_id FROM work_order WHERE extension_id IN (
        SELECT extension_id FROM members
        WHERE detection_id IN (SELECT detection_id FROM members WHERE extension_id IN (FROM connected))
    )
),
connected_members AS MATERIALIZED (
    FROM members WHERE extension_id IN (FROM connected)
),
in_earlier_parts AS (
    SELECT extension_id FROM connected JOIN work_order USING (extension_id) WHERE row_index < $first
    UNION
    SELECT extension_id FROM connected_members
    WHERE detection_id IN (SELECT detection_id FROM connected_members WHERE extension_id IN (FROM in_earlier_parts))
)
SELECT * FROM connected_members ANTI JOIN in_earlier_parts USING (extension_id);

-- name: discoveries/candidates
-- Returns the orbit and scores of each candidate in `new_members`, best first.
WITH entries AS (
    SELECT extension_id, epoch_mjd_tdb, state, log_odds, log_margin, n_nights, n_detections, chi2_nu, NULL AS p_real
    FROM candidates
    UNION ALL
    SELECT -linkage_id, epoch_mjd_tdb, state, l.log_odds, log_margin, l.n_nights, l.n_detections, l.chi2_nu, p_real
    FROM linkages AS l
    JOIN cluster_fits USING (cluster_id)
)
SELECT
    e.* EXCLUDE (n_detections, chi2_nu),
    -- A track of single detections is judged by the scores that its decoys have too.
    t.log_odds AS single_log_odds, t.log_gain, t.r_au,
    (SELECT midpoint_mjd_tdb FROM survey_span) AS midpoint_mjd_tdb
FROM entries AS e
SEMI JOIN new_members USING (extension_id)
LEFT JOIN single_tracks AS t ON track_id = extension_id
ORDER BY e.log_odds DESC NULLS LAST, e.n_detections DESC, e.chi2_nu, extension_id;

-- name: discoveries/observations
-- Returns the calibrated observations of `new_members` that lie from $first_night to $last_night and from
-- $first_healpix to $last_healpix.
SELECT *
FROM calibrated_observations
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND detection_id IN (SELECT detection_id FROM new_members);

-- name: discoveries/sources
-- Returns the source file or synthetic object of each of those detections, with its uncalibrated position, in the same
-- ranges $first_night to $last_night and $first_healpix to $last_healpix. The final fit never sees this.
WITH sources AS (
    SELECT detection_id, exposure_id, ra, dec, night, healpix, file_id FROM observed_detections
    UNION ALL BY NAME
    SELECT detection_id, exposure_id, ra, dec, night, healpix, object_id FROM synthetic_detections
)
SELECT * EXCLUDE (night, healpix)
FROM sources
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND detection_id IN (SELECT detection_id FROM new_members);

-- name: discoveries/all_p_real_model
-- Returns the model of p_real that `dedup` fitted.
SELECT * FROM p_real_model;

-- name: discoveries/single_tracks
-- Returns the scores of all the tracks of single detections and their decoys, to which their own model of p_real is
-- fitted.
SELECT is_decoy, log_odds AS single_log_odds, log_gain, r_au FROM single_tracks ORDER BY track_id;

-- name: discoveries/unnamed_detections
-- Stores the detections of the part's discoveries, with where each came from.
INSERT INTO unnamed_detections BY NAME SELECT * FROM new_unnamed_detections;

-- name: discoveries/discoveries
-- Stores the part's discoveries, each with its origin: that of its largest owner if this has 80% of its detections, and
-- otherwise 'mixed'. All observed detections count as one owner, with a null object_id.
INSERT INTO discoveries BY NAME
WITH owners AS (
    SELECT discovery_id, object_id, count(*) AS n_owned
    FROM unnamed_detections
    SEMI JOIN new_discoveries USING (discovery_id)
    GROUP BY discovery_id, object_id
    QUALIFY row_number() OVER (PARTITION BY discovery_id ORDER BY count(*) DESC, object_id) = 1
)
SELECT
    d.*,
    CASE
        WHEN 5 * n_owned < 4 * n_detections THEN 'mixed'
        WHEN owners.object_id IS NULL THEN 'real'
        ELSE 'synthetic'
    END AS origin,
    CASE WHEN 5 * n_owned >= 4 * n_detections THEN owners.object_id END AS object_id,
    n_detections - n_owned AS n_polluting
FROM new_discoveries AS d
JOIN owners USING (discovery_id)
ORDER BY discovery_id;

-- name: discoveries/discovery_detections
-- Stores the detections in each final fit, with their residuals.
INSERT INTO discovery_detections BY NAME SELECT * FROM new_discovery_detections;

-- name: discoveries/discovery_colours
-- Stores each discovery's measured colours.
INSERT INTO discovery_colours BY NAME SELECT * FROM new_discovery_colours;

-- name: discoveries/candidate_outcomes
-- Stores what became of each candidate, other than the linkages that stood by themselves.
INSERT INTO candidate_outcomes BY NAME
SELECT * FROM new_candidate_outcomes WHERE extension_id > 0 ORDER BY extension_id;

-- name: discoveries/named_outcomes
-- Replaces the temporary ids in `candidate_outcomes` with the names in `renaming`.
UPDATE candidate_outcomes
SET discovery_id = renaming.discovery_id
FROM renaming
WHERE candidate_outcomes.discovery_id = renaming.found_id;

-- name: discoveries/no_unnamed_detections
-- Empties `unnamed_detections`, once the discoveries have their names.
DELETE FROM unnamed_detections;

-- name: discoveries/discovery_linkages
-- Stores the linkages of each discovery: those that grew into it, and those that have most of their detections in it.
INSERT INTO discovery_linkages BY NAME
WITH grown AS (
    SELECT discovery_id, linkage_id
    FROM candidate_outcomes
    JOIN extension_linkages USING (extension_id)
    WHERE discovery_id IS NOT NULL
),
shared_fractions AS (
    SELECT discovery_id, linkage_id, count(*) / any_value(n_detections) AS fraction
    FROM linkages
    JOIN linkage_detections USING (linkage_id)
    JOIN discovery_detections USING (detection_id)
    GROUP BY discovery_id, linkage_id
)
SELECT discovery_id, linkage_id
FROM shared_fractions
WHERE fraction > 0.5 OR EXISTS (
    SELECT 1 FROM grown
    WHERE grown.discovery_id = shared_fractions.discovery_id AND grown.linkage_id = shared_fractions.linkage_id
)
ORDER BY discovery_id, linkage_id;

-- name: discoveries/ungrouped
-- Returns the orbits of the discoveries that an earlier format stored, which have no group. Only a migration runs
-- this and the next.
SELECT discovery_id, epoch_mjd_tdb, state, covariance, class FROM discoveries WHERE orbit_group IS NULL;

-- name: discoveries/grouped
-- Gives those discoveries the groups in `new_groups`.
UPDATE discoveries
SET orbit_group = g.orbit_group, p_orbit_group = g.p_orbit_group
FROM new_groups AS g
WHERE discoveries.discovery_id = g.discovery_id;
