-- The stage `passes` injects synthetic objects in several rounds, and searches for each round's in a private overlay of
-- the store. A unit is a pass, given as $key. The statements that run inside the overlay are in overlay/overlay.sql.

-- name: passes/in_use
-- Returns a row if the settings ask for more than one pass.
SELECT 1 FROM settings WHERE key = 'population.passes' AND value <> '1';

-- name: passes/inputs
-- Returns a digest of all that every pass takes from the store; no row if there are no exposures. The mask's units
-- cover every detection, and the nights' digests cover the exposures and what was left unmasked.
SELECT digest_of(
    (SELECT sum(digest_of(unit_key, inputs_digest)) FROM units WHERE stage = 'mask'),
    (SELECT sum(digest_of(n)) FROM night_digests AS n),
    (SELECT sum(digest_of(obs_code, band, injected_colour_mag, nullif(camera_source, 'stated'))) FROM calibrations),
    (SELECT sum(digest_of(c)) FROM exposure_calibrations AS c),
    (SELECT sum(digest_of(exposure_id, mag, efficiency)) FROM efficiency_samples),
    (SELECT sum(digest_of(m)) FROM p_real_model AS m),
    (SELECT sum(digest_of(m)) FROM exposure_sensitivity AS m),
    (SELECT sum(digest_of(m)) FROM station_sensitivity AS m)
)
WHERE EXISTS (FROM exposures);

-- name: passes/imported
-- Returns each pass that has imported linkages, with a digest of them.
SELECT pass, digest_of(sum(digest_of(l))) FROM imported_linkages AS l WHERE pass NOT NULL GROUP BY pass ORDER BY pass;

-- name: passes/passes
-- Stores the pass's summary.
INSERT INTO passes BY NAME SELECT *, $key AS pass FROM new_passes;

-- name: passes/pass_objects
-- Stores the pass's objects, with their outcomes.
INSERT INTO pass_objects BY NAME SELECT *, $key AS pass FROM new_pass_objects;

-- name: passes/pass_completeness
-- Stores the pass's counts of what was findable and what was found.
INSERT INTO pass_completeness BY NAME SELECT *, $key AS pass FROM new_pass_completeness;

-- name: passes/pass_curves
-- Stores the efficiency curves, which are the same in every pass. Only the first pass runs this and the next two.
INSERT INTO pass_curves BY NAME SELECT *, $key AS pass FROM new_pass_curves;

-- name: passes/pass_tracks
-- Stores the sample of synthetic tracks that `pysso check` compares with the real ones.
INSERT INTO pass_tracks BY NAME SELECT *, $key AS pass FROM new_pass_tracks;

-- name: passes/pass_fates
-- Stores how many cuts each synthetic track of one season passed.
INSERT INTO pass_fates BY NAME SELECT *, $key AS pass FROM new_pass_fates;
