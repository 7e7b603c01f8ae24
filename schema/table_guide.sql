-- A guide to the store, with a row for each table and view. Start with `WHERE is_main`: those are the ones that most
-- questions need, and each says what one of its rows is and how it joins to the others.
CREATE OR REPLACE VIEW table_guide AS
WITH main_tables (main_order, name, one_row, key) AS (
    VALUES
        (1, 'exposures', 'An exposure.', ['exposure_id']),
        (2, 'observed_detections', 'A detection that you ingested.', ['detection_id']),
        (3, 'source_files', 'A file that you ingested.', ['file_id']),
        (4, 'calibrations', 'A station and band, with its stated and measured errors and depth.', ['obs_code', 'band']),
        (5, 'detections', 'A detection, observed or injected, as the search sees it.', ['detection_id']),
        (6, 'detection_masks', 'A detection that the search leaves out, with the reason.', ['detection_id']),
        (7, 'tracklets', 'Detections of one night that lie along a line.', ['tracklet_id']),
        (8, 'tracklet_detections', 'A detection in a tracklet.', ['tracklet_id', 'detection_id']),
        (9, 'linkages', 'A track within one season, with its distance and p_real.', ['linkage_id']),
        (10, 'linkage_detections', 'A detection in a linkage.', ['linkage_id', 'detection_id']),
        (11, 'discoveries', 'An object and its orbit. Yours have origin = ''real''.', ['discovery_id']),
        (12, 'discovery_detections', 'A detection in a discovery, with its residuals.', ['detection_id']),
        (13, 'discovery_linkages', 'A linkage that is part of a discovery.', ['discovery_id', 'linkage_id']),
        (14, 'identifications', 'A real discovery, labelled known, ambiguous or new.', ['discovery_id']),
        (15, 'discovery_classes', 'A real discovery, with its dynamical class.', ['discovery_id']),
        (16, 'distant_linkages', 'A confident linkage beyond 6 au that is in no discovery.', ['linkage_id']),
        (17, 'injections', 'A synthetic object, and whether it was discovered.', ['object_id']),
        (18, 'audit_funnel', 'A step of the search, with the known objects lost there.', ['population', 'outcome']),
        (19, 'comparisons', 'A model that was compared with the discoveries, with its size.', ['comparison_id']),
        (20, 'estimates', 'A population that was fitted to the discoveries.', ['estimate_id']),
        (21, 'estimate_quantities', 'A fitted number, parameter or test of an estimate.',
            ['estimate_id', 'h_law', 'quantity', 'h_mag', 'status']),
        (22, 'attributions', 'A detection of an object in your catalogue of known orbits.', ['detection_id']),
        (23, 'stage_status', 'A stage, and whether its tables are current.', ['stage'])
),

-- Each row of the first table refers to at most one row of the second, by the second's key.
table_references (name, target) AS (
    VALUES
        ('exposures', 'calibrations'),
        ('observed_detections', 'exposures'),
        ('observed_detections', 'source_files'),
        ('observed_detections', 'detections'),
        ('attributions', 'observed_detections'),
        ('detections', 'exposures'),
        ('detection_masks', 'detections'),
        ('tracklet_detections', 'tracklets'),
        ('tracklet_detections', 'detections'),
        ('linkage_detections', 'linkages'),
        ('linkage_detections', 'detections'),
        ('discovery_detections', 'discoveries'),
        ('discovery_detections', 'detections'),
        ('discovery_linkages', 'discoveries'),
        ('discovery_linkages', 'linkages'),
        ('identifications', 'discoveries'),
        ('discovery_classes', 'discoveries'),
        ('distant_linkages', 'linkages'),
        ('discoveries', 'injections'),
        ('estimate_quantities', 'estimates')
),

topics (topic_order, topic, names) AS (
    VALUES
        (1, 'input', [
            'exposures', 'observed_detections', 'source_files', 'efficiency_samples', 'sampled_depths', 'survey_span',
            'unmeasured_columns', 'repeated_rows', 'corrections', 'corrected_places', 'night_corrections'
        ]),
        (2, 'calibration', [
            'calibrations', 'exposure_calibrations', 'calibrator_visits', 'calibrated_exposures',
            'calibrated_observations', 'exposure_sensitivity', 'station_sensitivity', 'sensitivity_cells', 'camera_cells'
        ]),
        (3, 'search', [
            'detections', 'observations', 'stationary_sources', 'detection_masks', 'unmasked_detections',
            'exposure_backgrounds', 'searched_exposures', 'tracklets', 'tracklet_detections', 'bins', 'bin_exposures',
            'clusters', 'cluster_tracklets', 'cluster_fits', 'fit_detections', 'duplicate_clusters', 'linkages',
            'linkage_detections', 'decoy_clusters', 'decoy_fits', 'decoy_detections', 'decoy_linkages', 'p_real_model',
            'imported_linkages', 'imported_detections', 'imported_bins', 'imported_outcomes', 'linker_exports',
            'extensions', 'extension_linkages', 'extension_tracklets', 'pairs', 'pair_detections', 'pairing_scales', 'single_tracks',
            'single_track_detections', 'candidates', 'candidate_detections', 'candidate_outcomes'
        ]),
        (4, 'discoveries', [
            'discoveries', 'discovery_detections', 'discovery_linkages', 'discovery_colours', 'kept_discoveries',
            'distant_linkages', 'identifications', 'identification_candidates', 'best_orbits', 'discovery_classes',
            'orbit_integrations', 'verdicts', 'discovery_names', 'name_history', 'named_sightings',
            'given_designations', 'submission_batches', 'submitted_observations'
        ]),
        (5, 'injection', [
            'injections', 'injected_zone', 'synthetic_objects', 'population_blocks', 'path_segments',
            'efficiency_curves', 'synthetic_crossings', 'synthetic_detections', 'passes', 'pass_objects',
            'pass_completeness', 'pass_curves', 'pass_tracks', 'pass_fates', 'selection_functions',
            'selection_validation', 'selection_marginals', 'selection_bootstraps'
        ]),
        (6, 'audits', [
            'audit_completeness', 'audit_funnel', 'audit_integrity', 'audit_known', 'audit_nights', 'audit_objects',
            'audit_outcomes', 'audit_pairing_scales', 'audit_products', 'audit_purity', 'audit_seasons', 'audit_shares',
            'audit_sightings', 'audit_volumes', 'truth_labels'
        ]),
        (7, 'populations', [
            'comparisons', 'comparison_tests', 'comparison_objects', 'current_comparisons', 'estimates',
            'estimate_quantities', 'estimate_curves', 'current_estimates', 'counted_discoveries', 'counted_classes',
            'counted_best_orbits', 'recounted_discoveries', 'recounted_detections', 'recounted_classes'
        ]),
        (8, 'attribution', [
            'attributions', 'known_objects', 'known_crossings', 'attribution_candidates', 'possible_attributions'
        ]),
        (9, 'bookkeeping', [
            'table_guide', 'stage_status', 'settings', 'setting_files', 'runs', 'units', 'unit_counts', 'store_format',
            'update_base', 'night_digests', 'injection_digests', 'comparison_basis', 'class_basis',
            'unnamed_detections', 'bulk_folder', 'bulk_files', 'bulk_empty_files'
        ])
),

join_clauses AS (
    SELECT
        unnest([r.name, target]) AS name,
        'JOIN ' || unnest([target, r.name]) || ' USING (' || array_to_string(key, ', ') || ')' AS clause
    FROM table_references AS r
    JOIN main_tables AS m ON m.name = target
),

-- A client may attach the store under any name, so it is recognised as the database that holds this view.
catalogue AS (
    SELECT DISTINCT ON (name) name, kind, comment
    FROM (
        SELECT database_oid, table_name AS name, 'table' AS kind, comment FROM duckdb_tables()
        UNION ALL
        SELECT database_oid, view_name, 'view', comment FROM duckdb_views() WHERE NOT internal
    )
    QUALIFY bool_or(name = 'table_guide') OVER (PARTITION BY database_oid)
)

SELECT
    name,  -- The name of the table or view.
    kind,  -- table or view.
    main_order IS NOT NULL AS is_main,  -- Whether it is one of the main tables, which most questions need.
    topic,  -- input, calibration, search, discoveries, injection, audits, populations, attribution or bookkeeping; null if you made it.
    one_row,  -- For a main table, what one of its rows is.
    key,  -- For a main table, the columns that identify a row.
    joins,  -- For a main table, the clauses that join it to other main tables, ready to follow its name in a query.
    comment AS description  -- What it holds.
FROM catalogue
LEFT JOIN main_tables USING (name)
LEFT JOIN (SELECT topic_order, topic, unnest(names) AS name FROM topics) USING (name)
LEFT JOIN (SELECT name, list(clause ORDER BY clause) AS joins FROM join_clauses GROUP BY name) USING (name)
ORDER BY main_order NULLS LAST, topic_order NULLS LAST, name;
