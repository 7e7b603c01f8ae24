-- The stage `fit` fits an orbit to each cluster and decoy, and takes in the other detections along it. A unit is a bin,
-- given as $key.

-- name: fit/units
-- Returns a unit for each bin with clusters or decoys. These change only if one of its nights does, or if linkages are
-- imported.
WITH nights AS (
    SELECT bin_id, sum(digest_of(exposure_id, digest)) AS part
    FROM bin_exposures
    JOIN exposures USING (exposure_id)
    JOIN night_digests USING (night)
    GROUP BY bin_id
),
orbits AS (
    SELECT bin_id, sum(digest_of(c)) AS part FROM clusters AS c GROUP BY bin_id
),
members AS (
    SELECT bin_id, sum(digest_of(cluster_id, tracklet_id)) AS part FROM cluster_tracklets GROUP BY bin_id
),
decoys AS (
    SELECT bin_id, sum(digest_of(d)) AS part FROM decoy_clusters AS d GROUP BY bin_id
)
SELECT bin_id AS unit_key, digest_of(nights.part, orbits.part, members.part, decoys.part) AS inputs_digest
FROM orbits
JOIN members USING (bin_id)
FULL JOIN decoys USING (bin_id)
JOIN nights USING (bin_id);

-- name: fit/orbits_and_decoys
-- Returns the starting orbits of the bin's clusters and decoys. Decoys have negative ids, and go through the same fit.
SELECT cluster_id, epoch_mjd_tdb, state, variations, NULL::INTEGER AS turned_night, NULL::DOUBLE[] AS turn
FROM clusters
WHERE bin_id = $key
UNION ALL
SELECT decoy_id, epoch_mjd_tdb, state, variations, turned_night, turn
FROM decoy_clusters
WHERE bin_id = $key
ORDER BY cluster_id;

-- name: fit/all_exposures
-- Returns all the exposures, with their clutter.
FROM searched_exposures;

-- name: fit/bin_exposures
-- Lists the exposures of the bin $key, or of every bin if that is null.
SELECT bin_id, exposure_id FROM bin_exposures WHERE $key::BIGINT IS NULL OR bin_id = $key;

-- name: fit/detections
-- Returns the unmasked detections of `new_exposures` that lie in `new_tiles`, with calibrated positions and errors. A
-- tile is a night and a cell of RA and Dec, with $tiles_deg cells to a degree; its key is exact as a double, which
-- saves two casts a row. The ranges $first_night to $last_night and $first_healpix to $last_healpix let the scan skip
-- row groups. Few rows are in the tiles, so that test comes before the masks, of which a raw catalogue has many.
WITH in_tiles AS MATERIALIZED (
    SELECT detection_id, exposure_id, ra, dec, sigma_arcsec, mag, mag_err
    FROM detections
    WHERE night BETWEEN $first_night AND $last_night
        AND healpix BETWEEN $first_healpix AND $last_healpix
        AND night * 4294967296::DOUBLE + floor((dec + 90) * $tiles_deg) * 65536 + floor(ra * $tiles_deg)
            IN (SELECT tile::DOUBLE FROM new_tiles)
),

masked AS MATERIALIZED (
    SELECT detection_id
    FROM detection_masks
    WHERE night BETWEEN $first_night AND $last_night
        AND healpix BETWEEN $first_healpix AND $last_healpix
        AND detection_id IN (SELECT detection_id FROM in_tiles)
),

calibrated_detections AS (
    SELECT d.detection_id, d.exposure_id, calibrated_mag(d, c) AS mag, calibrated(d, c) AS measures
    FROM in_tiles AS d
    ANTI JOIN masked USING (detection_id)
    LEFT JOIN exposure_calibrations AS c USING (exposure_id)
    WHERE exposure_id IN (SELECT exposure_id FROM new_exposures)
)

SELECT * EXCLUDE (measures), unnest(measures) FROM calibrated_detections;

-- name: fit/all_detections
-- Returns all the unmasked detections as fit/detections does, each with its night, HEALPix and tile. There are
-- $tiles_deg tiles to a degree.
WITH calibrated_detections AS (
    SELECT
        d.night::BIGINT * 4294967296 + (floor((d.dec + 90) * $tiles_deg) * 65536 + floor(d.ra * $tiles_deg))::BIGINT AS tile,
        d.night, d.healpix, d.detection_id, d.exposure_id, calibrated_mag(d, c) AS mag, calibrated(d, c) AS measures
    FROM detections AS d
    ANTI JOIN detection_masks USING (detection_id)
    LEFT JOIN exposure_calibrations AS c USING (exposure_id)
)
SELECT * EXCLUDE (measures), unnest(measures) FROM calibrated_detections;

-- name: fit/cluster_fits
-- Stores the fit of each of some bins' clusters, with the reason if it was rejected.
INSERT INTO cluster_fits BY NAME SELECT * FROM new_cluster_fits ORDER BY bin_id, cluster_id;

-- name: fit/fit_detections
-- Stores the detections in each of those fits.
INSERT INTO fit_detections BY NAME
SELECT cluster_id, detection_id, bin_id FROM new_fit_detections ORDER BY bin_id, cluster_id, detection_id;

-- name: fit/decoy_fits
-- Stores the fits of some bins' decoys that were not rejected.
INSERT INTO decoy_fits BY NAME
SELECT cluster_id AS decoy_id, state, chi2_nu, log_odds, log_margin, n_nights, bin_id
FROM new_decoy_fits
ORDER BY bin_id, decoy_id;

-- name: fit/decoy_detections
-- Stores the detections in each of those decoys' fits.
INSERT INTO decoy_detections BY NAME
SELECT cluster_id AS decoy_id, detection_id, night, bin_id
FROM new_decoy_detections
ORDER BY bin_id, decoy_id, detection_id;
