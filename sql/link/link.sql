-- The stage `link` joins the tracklets of one season into clusters. A unit is a bin, or a part of a bin that has very
-- many tracklets.
--
-- This file has what the linkers share, and the default linker's statements. Those that read a patch of sky take the
-- ranges $first_night to $last_night and $first_healpix to $last_healpix, and the table `new_pixels` of values of
-- `healpix >> $shift`. A tracklet is likely to be a distant object's if it passes $min_log_odds and $min_r_au.

-- name: link/units
-- Returns a unit for each bin that has exposures on three nights or more, with a digest of those nights.
SELECT bin_id AS unit_key, digest_of(sum(digest_of(exposure_id, digest))) AS inputs_digest
FROM bin_exposures
JOIN exposures USING (exposure_id)
JOIN night_digests USING (night)
GROUP BY bin_id
HAVING count(DISTINCT night) >= 3;

-- name: link/near_units
-- Returns a unit for each bin, with a digest of the nights within $margin_nights of its season.
SELECT bin_id AS unit_key, digest_of(sum(digest_of(night, digest))) AS inputs_digest
FROM bins
JOIN night_digests ON night BETWEEN first_night - $margin_nights AND last_night + $margin_nights
GROUP BY bin_id;

-- name: link/parts
-- Returns the parts of bins that have likely tracklets, as (bin_id, times quartered, number of the part, period), with
-- each season cut into periods of $period_nights, which count from 0. A region with over $most of them is quartered, up
-- to $most_splits times. A bin with imported linkages stays whole, since they must belong to one unit.
-- If $min_r_au is null, tracklets count at any distance.
WITH nightly_counts AS (
    SELECT healpix >> ($shift - 2 * $most_splits) AS cell, night, count(*) AS n
    FROM tracklets
    WHERE log_odds >= $min_log_odds::FLOAT AND ($min_r_au::FLOAT IS NULL OR max_r_au > $min_r_au::FLOAT)
    GROUP BY ALL
),
cell_counts AS (
    SELECT
        bin_id, (night - first_night) // $period_nights AS period, cell - (pixel << 2 * $most_splits) AS cell,
        sum(n) AS n
    FROM nightly_counts
    JOIN bins ON cell >> 2 * $most_splits = pixel AND night BETWEEN first_night AND last_night
    GROUP BY ALL
),
possible_parts AS (
    SELECT
        bin_id, period, cell, splits, cell >> 2 * ($most_splits - splits) AS number,
        sum(n) OVER (PARTITION BY bin_id, period, splits, cell >> 2 * ($most_splits - splits)) AS n
    FROM cell_counts, range($most_splits + 1) AS depths (splits)
)
SELECT DISTINCT bin_id, min(splits), arg_min(number, splits), period
FROM possible_parts
WHERE n <= $most OR splits = $most_splits OR bin_id IN (SELECT bin_id FROM imported_bins)
GROUP BY bin_id, period, cell;

-- name: link/bin
-- Returns the row of the bin $key.
SELECT * FROM bins WHERE bin_id = $key;

-- name: link/likely_tracklets
-- Returns up to $most of the likely tracklets in a patch.
SELECT * EXCLUDE (n_detections, max_r_au, log_odds)
FROM likely_tracklets($min_log_odds, $min_r_au)
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND healpix >> $shift IN (SELECT pixel FROM new_pixels)
LIMIT $most;

-- name: link/likely_counts
-- Returns the number of likely tracklets in each pixel of a patch.
SELECT healpix >> $shift AS pixel, count(*) AS n
FROM likely_tracklets($min_log_odds, $min_r_au)
WHERE night BETWEEN $first_night AND $last_night
    AND healpix BETWEEN $first_healpix AND $last_healpix
    AND healpix >> $shift IN (SELECT pixel FROM new_pixels)
GROUP BY ALL;

-- name: link/near_tracklets
-- Returns the tracklets in a patch that pass $min_log_odds, and may come within $core_rad of ($ra_rad, $dec_rad) from
-- $first_mjd to $last_mjd, in at most $reach_days. An object's speed may change by the factor $speeding, and it may
-- stray from its great circle by $stray_fraction of the way. Those that pass $likely_log_odds need only lie within
-- $likely_radius_rad. `new_distances` has each pixel's least distance, which saves most of the trigonometry.
WITH within_reach AS (
    SELECT
        tracklets.* EXCLUDE (n_detections, max_r_au),
        sqrt(rate_east_deg_day * rate_east_deg_day + rate_north_deg_day * rate_north_deg_day) AS speed_deg_day,
        greatest($first_mjd - mjd_tdb, -$reach_days) AS least_days,
        least($last_mjd - mjd_tdb, $reach_days) AS most_days
    FROM tracklets
    JOIN new_distances ON healpix >> $shift = pixel
    WHERE night BETWEEN $first_night AND $last_night
        AND healpix BETWEEN $first_healpix AND $last_healpix
        AND log_odds >= $min_log_odds::FLOAT
        AND least_rad <= greatest(
            if(least_days <= most_days, $core_rad + radians(speed_deg_day) * $speeding * $reach_days, -pi()),
            if(log_odds >= $likely_log_odds, $likely_radius_rad, -pi())
        )
),
bearings AS (
    SELECT
        *,
        $ra_rad - radians(ra) AS ra_gap_rad,
        sin(radians(dec)) AS sine,
        sqrt(1 - sine * sine) AS cosine,
        cos($dec_rad) * sin(ra_gap_rad) AS east,
        cos($dec_rad) * cos(ra_gap_rad) AS outwards,
        sin($dec_rad) * cosine - outwards * sine AS north,
        acos(greatest(least(sin($dec_rad) * sine + outwards * cosine, 1), -1)) AS away_rad,
        (east * rate_east_deg_day + north * rate_north_deg_day) / (speed_deg_day + 1e-9) AS ahead,
        (east * rate_north_deg_day - north * rate_east_deg_day) / (speed_deg_day + 1e-9) AS aside
    FROM within_reach
)
SELECT * EXCLUDE (
    speed_deg_day, least_days, most_days, ra_gap_rad, sine, cosine, east, outwards, north, away_rad, ahead, aside
)
FROM bearings
WHERE (
        least_days <= most_days
        AND away_rad <= $core_rad + radians(speed_deg_day) * $speeding * $reach_days
        AND abs(aside) <= $core_rad + $stray_fraction * away_rad
        AND atan2(ahead, cos(away_rad)) BETWEEN
            radians(speed_deg_day) * least(least_days * $speeding, least_days / $speeding) - $core_rad
            AND radians(speed_deg_day) * greatest(most_days * $speeding, most_days / $speeding) + $core_rad
    )
    OR (log_odds >= $likely_log_odds AND away_rad <= $likely_radius_rad);

-- name: link/all_exposures
-- Returns all the exposures. The magnitudes of their clutter are left out, since the linker does not use them.
SELECT * REPLACE (NULL::FLOAT[] AS mag_density) FROM searched_exposures;

-- name: link/clusters
-- Stores the clusters of some units.
INSERT INTO clusters BY NAME
WITH member_summaries AS (
    SELECT cluster_id, arg_min(healpix, tracklet_id) AS healpix, min(night) AS night, count(*) AS n_tracklets
    FROM new_members
    GROUP BY cluster_id
)
SELECT *
FROM new_clusters
JOIN member_summaries USING (cluster_id)
ORDER BY link_unit, cluster_id;

-- name: link/cluster_tracklets
-- Stores the tracklets in each cluster of some units.
INSERT INTO cluster_tracklets BY NAME
SELECT cluster_id, tracklet_id, bin_id, link_unit
FROM new_members
ORDER BY link_unit, cluster_id, tracklet_id;

-- name: link/decoy_clusters
-- Stores the decoys of some units.
INSERT INTO decoy_clusters BY NAME
SELECT * FROM new_decoy_clusters ORDER BY link_unit, decoy_id;
