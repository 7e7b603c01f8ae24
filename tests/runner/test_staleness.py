"""The real stages, kept up to date bit by bit, against fresh runs."""

import shutil
import threading

import pyarrow as pa
import pyarrow.csv
import pytest

from pysso import PyssoWarning, StoreError, Survey
from pysso.runner.pipeline import Pipeline
from pysso.runner.run import Runner
from pysso.runner.thread_executor import ThreadExecutor
from pysso.settings.base import Section
from pysso.settings.loading import build_settings, setting_fields
from pysso.store import resources
from tests.fixtures.products import assert_same_products

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
QUICK = {"selection.members": 4, "selection.bootstraps": 2, "selection.min_discoveries": 5}


def redone(survey):
    query = "SELECT DISTINCT stage FROM units WHERE run_id = (SELECT max(run_id) FROM runs)"
    return set(survey.sql(query)["stage"].to_pylist())


@pytest.fixture
def copy(searched, tmp_path):
    return Survey.open(shutil.copy(searched.path, tmp_path))


@pytest.fixture
def keeping_to_folders(monkeypatch):
    """A worker's snapshot holds only what the statements in a stage's own and borrowed folders need."""
    allowed, ask, read = threading.local(), ThreadExecutor.ask, ThreadExecutor._read

    def within(folders, call, *arguments):
        allowed.folders = {*folders, "store"}
        try:
            return call(*arguments)
        finally:
            del allowed.folders

    def statement(name):
        assert name.partition("/")[0] in getattr(allowed, "folders", [name.partition("/")[0]])
        return resources.statement(name)

    monkeypatch.setattr("pysso.store.session.statement", statement)
    monkeypatch.setattr(ThreadExecutor, "ask", lambda *given: within(given[2], ask, *given))
    monkeypatch.setattr(ThreadExecutor, "_read", lambda *given: within(given[1].statement_folders, read, *given))


@pytest.mark.usefixtures("keeping_to_folders")
@pytest.mark.parametrize(
    "methods", [("likelihood", "predict"), ("likelihood", "pair"), ("heliolinc", "predict"), ("heliolinc", "pair")]
)
def test_every_setting_that_a_stage_reads_is_in_its_hash(mock, tmp_path, monkeypatch, methods):
    injects = methods == ("likelihood", "predict")
    settings = {"link.method": methods[0], "extend.method": methods[1], "link.min_r_au": 5 if injects else 10}
    settings |= {"population.size": 100 * injects, "population.footprint_only": True, "pairing.min_arc_days": 200}
    survey = Survey.create(tmp_path / "s.duckdb", settings=mock.settings | QUICK | settings)
    survey.ingest(exposures=mock.exposures, efficiency=mock.efficiency, detections=mock.detections)
    pipeline, keys, read, current = Pipeline(survey.settings), setting_fields(), set(), [None]
    sections = {type(value): f"{name}." for name, value in survey.settings if isinstance(value, Section)}

    given = set()

    def watched(section, name):
        # The pilot searches with fixed settings of its own.
        is_fixed = current[0] == "pilot" and id(section) not in given
        if (key := sections.get(type(section), "") + name) in keys and not is_fixed:
            read.add((current[0], key))
        return object.__getattribute__(section, name)

    def do(runner, stage, *arguments, unwatched=Runner._run_stage):
        given.update(map(id, [runner._settings, *vars(runner._settings).values()]))
        current[0] = stage.name
        unwatched(runner, stage, *arguments)
        current[0] = None

    with monkeypatch.context() as patch:
        patch.setattr(Section, "__getattribute__", watched)
        patch.setattr(Runner, "_run_stage", do)
        survey.run()

    def is_hashed(name, key):
        stages = [pipeline.stages[other] for other in {name} | pipeline.upstream(name)]
        hashed = {own for stage in stages if not stage.is_idle(pipeline.settings) for own in stage.setting_keys}
        if name == "tracklets" and key in ("link.method", "link.min_tracklet_log_odds"):
            return True  # Through its `external_digest`, which tests/linking/nightly tries.
        if name in ("pilot", "calibrate", "tracklets") and key in (
            "link.method",
            "link.min_r_au",
            "link.max_excess_km_s",
        ):
            return True  # Only to learn whether near objects are sought, as the next test tries.
        if (name, key) in (("calibrate", "inject.mirrored"), ("calibrate", "inject.trailing")) or (
            name in ("fit", "gather") and key == "inject.trailing"
        ):
            return True  # Through its `external_digest`, which leaves the hash of an older store as it was.
        # The population's `external_digest` holds the settings of the injection that shape its draw.
        return bool({key, key.partition(".")[0]} & hashed) or (name, key[:7]) == ("population", "inject.")

    assert {"pilot", "mask", "link", "fit", "extend"} <= {name for name, _ in read}
    assert sorted((name, key) for name, key in read if name and not is_hashed(name, key)) == []


@pytest.mark.parametrize(
    ("change", "names"),
    [
        ({"link.min_r_au": 1}, ("pilot", "tracklets")),
        ({"link.max_excess_km_s": 50}, ("pilot", "tracklets")),
        ({"inject.trailing": True}, ("calibrate", "fit")),
    ],
)
def test_seeking_near_objects_and_trailing_change_the_stages_that_read_them(change, names):
    before, after = Pipeline(build_settings()), Pipeline(build_settings(overrides=change))
    for name in names:
        assert before.stages[name].external_digest(before.settings) != after.stages[name].external_digest(
            after.settings
        )


def test_synthetic_detections_that_change_only_their_ids_are_followed(mock, tmp_path):
    population = {"size": 3000, "i_max_deg": 2, "e_max": 0.1, "q_min_au": 20, "q_max_au": 40, "mag_min": 20}
    settings = mock.settings | QUICK | {"population": population | {"mag_max": 22, "wide_fraction": 0}}
    settings |= {"calibrate": {"enabled": False}}  # It would find the added exposure empty, and inject nothing there.
    exposures = pyarrow.csv.read_csv(mock.exposures)
    # Far from the rest, so that it changes how a night's ids are dealt, and no fit.
    isolated = exposures.to_pylist()[20] | {"exposure_id": 99_999, "ra": 90.0, "dec": 23.4}
    samples = pa.table({"exposure_id": [99_999] * 4, "mag": [19.5, 20.5, 21, 22], "efficiency": [1, 0.85, 0.5, 0.01]})
    late, fresh = (Survey.create(tmp_path / f"{name}.duckdb", settings=settings) for name in ("late", "fresh"))
    for survey in (late, fresh):
        survey.ingest([exposures, pa.Table.from_pylist([isolated], exposures.schema)], mock.detections, mock.efficiency)
    late.run()
    before = late.sql("FROM linkage_detections")
    for survey in (late, fresh):
        survey.ingest(efficiency=samples)
        survey.run()
    assert not late.sql("FROM linkage_detections").equals(before)
    assert_same_products(late, fresh)


def test_a_corrected_station_is_followed(mock, tmp_path):
    exposures = pyarrow.csv.read_csv(mock.exposures).select(["exposure_id", "mjd_utc"])
    timed = Survey.create(tmp_path / "s.duckdb")
    detections = timed.sql("FROM read_parquet(?)", [str(mock.detections)]).join(exposures, "exposure_id")
    timed.ingest(detections=detections, values={"obs_code": "568"})
    timed.run("tracklets")
    timed.ingest(exposures=timed.sql("SELECT exposure_id, mjd_utc, ra, dec, 'F51' AS obs_code FROM exposures"))
    timed.run("tracklets")
    assert redone(timed) == {"pilot", "calibrate", "tracklets"}


@pytest.mark.parametrize(
    ("calibrated", "unused"), [(False, {"inject.camera": "gpc1"}), (True, {"inject.fwhm_arcsec": 2})]
)
def test_settings_of_what_is_not_used_redo_nothing(mock, tmp_path, calibrated, unused):
    survey = Survey.create(tmp_path / "s.duckdb", settings={"calibrate.enabled": calibrated})
    survey.ingest(exposures=mock.exposures, detections=mock.detections)
    survey.run("link")
    survey.run("link", settings={"seed": 3, "link.radii_km": [1e5], "note": "text"} | unused)
    assert redone(survey) == set()


def test_an_edit_to_a_settings_file_is_seen_by_every_reader(copy, mock, tmp_path):
    (cells := tmp_path / "cells.csv").write_text("chip\nXY00\n")
    copy.run(settings={"mask.bad_cells_file": cells} | QUICK)
    cells.write_text("chip\nXY33\n")
    for read in (
        lambda: copy.sql("FROM discoveries"),
        lambda: copy.explain("discovery", 1),
        lambda: copy.audit("purity"),
    ):
        with pytest.warns(PyssoWarning, match="is stale"):
            read()
    for use in (lambda: copy.export(tmp_path / "a.psv"), lambda: copy.select(mock.objects), copy.compare):
        with pytest.raises(StoreError, match="is stale"):
            use()
    cells.write_text("chip\nXY00\n")
    assert set(copy.status()["state"].to_pylist()) == {"current"}


@pytest.mark.parametrize("query", ["FROM query_table('discoveries')", "FROM query('FROM discoveries')", "FROM mine()"])
def test_a_stale_table_is_known_under_any_name(copy, query):
    copy.sql("CREATE MACRO mine() AS TABLE FROM discoveries", write=True)
    copy.sql("UPDATE settings SET value = '3' WHERE key = 'fit.max_chi2_nu'", write=True)
    with pytest.warns(PyssoWarning, match="stage discoveries is stale"):
        copy.sql(query)


def test_redo_undoes_an_edit_by_hand(copy, searched):
    copy.sql("DELETE FROM discoveries WHERE discovery_id < 9", write=True)
    copy.run(redo="discoveries")
    assert redone(copy) == {"discoveries", "selection"}
    assert_same_products(copy, searched)
    assert copy.sql("SELECT max(p_real) AS p FROM linkages")["p"][0].as_py() <= 1
