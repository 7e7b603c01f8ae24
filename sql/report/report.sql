-- The tables from which `pysso report` makes its page.

-- name: report/exposures
-- Returns the pointing, time and band of every exposure.
SELECT ra, dec, radius_deg, night, band, mjd_utc, obs_code FROM exposures;

-- name: report/rejects
-- Returns what each stage rejected or counted in bulk, by reason.
SELECT stage, reason, sum(n)::BIGINT AS n
FROM unit_counts GROUP BY stage, reason HAVING sum(n) > 0
ORDER BY n DESC, reason;

-- name: report/failures
-- Returns up to 20 units that failed, with their errors.
SELECT stage, unit_key, error FROM units WHERE status = 'failed' ORDER BY stage, unit_key LIMIT 20;

-- name: report/funnel
-- Returns how many objects of each population were lost at each step of the search.
SELECT population, outcome, n_reached, n_lost, n_findable_lost, meaning FROM audit_funnel ORDER BY population, step;

-- name: report/known
-- Returns the linker's completeness on the known objects, by magnitude and by rate.
FROM audit_known;

-- name: report/set_aside
-- Returns how many detections are masked as known, and how many of their objects the search would have discovered.
SELECT
    (SELECT count(*) FROM detection_masks WHERE reason = 'known') AS n_detections,
    (SELECT count(*) FROM recounted_discoveries) AS n_recounted
WHERE EXISTS (FROM settings WHERE key = 'attribute.mask' AND value = 'true');

-- name: report/origins
-- Returns the number of discoveries of each origin in each group. Those with no group are called unknown.
SELECT
    coalesce(orbit_group, class) AS orbit_group, count(*) FILTER (origin = 'real') AS n_real,
    count(*) FILTER (origin = 'synthetic') AS n_synthetic, count(*) FILTER (origin = 'mixed') AS n_mixed
FROM discoveries
GROUP BY ALL
ORDER BY n_real DESC, n_synthetic DESC, 1;

-- name: report/tracks
-- Returns the detections and residuals of the discoveries $listed.
SELECT discovery_id, e.mjd_utc, d.ra, d.dec, residual_ra_arcsec, residual_dec_arcsec
FROM discovery_detections
JOIN detections AS d USING (detection_id)
JOIN exposures AS e USING (exposure_id)
WHERE discovery_id IN (SELECT unnest($listed::BIGINT[]))
ORDER BY discovery_id, e.mjd_utc, detection_id;

-- name: report/linkages
-- Returns the confident distant linkages that are in no discovery, farthest first.
SELECT * FROM distant_linkages ORDER BY r_au DESC, linkage_id;

-- name: report/selection
-- Returns the selection function's summary, with the injected zone and the weighted fraction of objects that were
-- discovered.
SELECT status, n_injected, n_discovered, brier_nearest, brier_calibrated, injected_zone.*,
    (SELECT count(*) FROM passes) AS n_passes,
    (SELECT coalesce(sum(n_kept), 0)::BIGINT FROM passes WHERE is_focused) AS n_focused,
    (SELECT sum(weight * discovered::INTEGER) / sum(weight) FROM injections) AS share_discovered
FROM selection_functions, injected_zone;

-- name: report/marginals
-- Returns the counts of injected and discovered objects along each parameter.
SELECT * FROM selection_marginals ORDER BY parameter, bin;

-- name: report/bootstraps
-- Returns those counts in each bootstrap resampling.
SELECT * FROM selection_bootstraps ORDER BY parameter, bootstrap, bin;

-- name: report/comparisons
-- Returns every comparison with a model, latest first, and whether it is current.
SELECT *, comparison_id IN (SELECT comparison_id FROM current_comparisons) AS is_current
FROM comparisons
ORDER BY comparison_id DESC;

-- name: report/tests
-- Returns the statistical tests of the current comparisons.
SELECT *
FROM comparison_tests JOIN current_comparisons USING (comparison_id)
ORDER BY test DESC, comparison_tests.rowid;

-- name: report/objects
-- Returns the discoveries and model objects of the current comparisons.
SELECT * FROM comparison_objects JOIN current_comparisons USING (comparison_id);

-- name: report/estimates
-- Returns every population estimate, latest first, and whether it is current.
SELECT *, estimate_id IN (SELECT estimate_id FROM current_estimates) AS is_current
FROM estimates
ORDER BY estimate_id DESC;

-- name: report/quantities
-- Returns the fitted quantities of the current estimates.
SELECT * FROM estimate_quantities JOIN current_estimates USING (estimate_id) ORDER BY estimate_quantities.rowid;

-- name: report/curves
-- Returns the debiased distributions of H of the current estimates.
SELECT * FROM estimate_curves JOIN current_estimates USING (estimate_id) ORDER BY estimate_curves.rowid;

-- name: report/injections
-- Returns the synthetic objects that were drawn at random, each with its outcome and its out-of-sample probability
-- under the selection function $model. Of more than a million, it returns an even sample.
WITH predictions AS (
    SELECT object_id, probability FROM selection_validation WHERE model = $model
)
SELECT
    epoch_mjd_tdb, state, h_mag, mag, field_mag, field_delta_au, field_rate_deg_day, weight, discovered, probability
FROM injections
JOIN predictions USING (object_id)
WHERE object_id % (SELECT 1 + (count(*) - 1) // 1000000 FROM predictions) = 0
ORDER BY object_id;

-- name: report/method
-- Returns what a description of the search needs besides the settings: the versions of pysso that did the work, the
-- libraries of the latest run, the calibration's verdicts, whether linkages were imported, and counts by label.
WITH finished_units AS (
    SELECT version, units.run_id FROM units JOIN stage_status USING (stage) WHERE state IN ('current', 'held')
)
SELECT
    (SELECT list(DISTINCT version ORDER BY version) FROM finished_units) AS versions,
    (SELECT arg_max(ephemeris, run_id) FROM runs SEMI JOIN finished_units USING (run_id)) AS ephemeris,
    (SELECT arg_max(libraries, run_id) FROM runs SEMI JOIN finished_units USING (run_id)) AS libraries,
    (SELECT list(error_source ORDER BY obs_code, band) FROM calibrations) AS error_sources,
    (SELECT list(depth_source ORDER BY obs_code, band) FROM calibrations) AS depth_sources,
    EXISTS (FROM imported_linkages) AS has_imports,
    count(*) FILTER (label = 'known') AS n_known,
    count(*) FILTER (label = 'ambiguous') AS n_ambiguous,
    count(*) FILTER (label = 'new') AS n_new
FROM identifications
SEMI JOIN kept_discoveries USING (discovery_id);
