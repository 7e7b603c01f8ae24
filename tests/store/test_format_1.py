"""Stores and files that the first release wrote: they open whole, and their finished work stays finished."""

import hashlib
import json
import lzma
import shutil
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest

import pysso
from pysso import PyssoWarning, Survey
from pysso.store.resources import present_format
from tools import draft_migration

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
FILES = Path(__file__).parents[1] / "fixtures" / "format_1"
PRESETS = ["default", "paper"]
NAMED = ["discoveries", "discovery_detections"]
AS_IN_FORMAT_1 = {"calibrate.enabled": False}
"""The settings that switch off any later stage which would rightly change the search."""


@pytest.fixture(autouse=True)
def _beside_the_known_orbits(tmp_path, monkeypatch):
    shutil.copy(FILES / "known.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def released(preset, *edits):
    """A copy of a store, after statements that leave it as the first release might have."""
    path = Path(f"{preset}.duckdb")
    path.write_bytes(lzma.decompress((FILES / f"{preset}.store.xz").read_bytes()))
    with duckdb.connect(path) as db:
        for edit in edits:
            db.execute(edit)
    return path


def migrated(preset, *edits):
    path = released(preset, *edits)
    assert Survey.migrate(path) == (1, present_format())
    return Survey.open(path)


def query(path, sql):
    with duckdb.connect(path, read_only=True) as db:
        return db.sql(sql).fetchall()


def columns_of(path, kind):
    sql = f"""SELECT table_name, list((column_name, data_type) ORDER BY ordinal_position)
        FROM information_schema.columns JOIN information_schema.tables USING (table_name)
        WHERE table_type = '{kind}' GROUP BY ALL"""
    return dict(query(path, sql))


def is_same_or_longer_enum(then, now):
    return now == then or (then.startswith("ENUM(") and now.startswith(then.removesuffix(")") + ", "))


def rows_of(path, tables):
    """In their stored order, and as text so that a NaN equals itself."""
    with duckdb.connect(path, read_only=True) as db:
        return {
            table: list(map(repr, db.table(table).select(*(name for name, _ in columns)).fetchall()))
            for table, columns in tables.items()
        }


def replanned(survey, until=None):
    """The units of format 1's stages that a run does, though every stage is made to check all that it has."""
    with duckdb.connect(survey.path) as db:
        stages = {stage for (stage,) in db.sql("SELECT stage FROM stage_status WHERE state <> 'pending'").fetchall()}
        db.execute("UPDATE stage_status SET state = 'stale' WHERE state <> 'pending'")
    survey.run(until, settings=AS_IN_FORMAT_1, jobs=1)
    done = query(survey.path, "SELECT stage, unit_key FROM units WHERE run_id = (SELECT max(run_id) FROM runs)")
    return {(stage, key) for stage, key in done if stage in stages}


@pytest.mark.parametrize("preset", PRESETS)
def test_a_store_is_migrated_row_for_row(preset):
    path = released(preset)
    tables, views = columns_of(path, "BASE TABLE"), columns_of(path, "VIEW")
    kept = {table: columns for table, columns in tables.items() if table != "store_format"}
    kept["units"] = [column for column in tables["units"] if column[0] != "inputs_digest"]
    before = rows_of(path, kept)
    Survey.migrate(path)
    after = rows_of(path, kept)
    # Both may gain rows, and a catalogue of known objects is to be matched again.
    before["stage_status"] = [row for row in before["stage_status"] if not row.startswith("('identify'")]
    for table in ("settings", "stage_status"):
        assert set(before.pop(table)) <= set(after.pop(table))
    assert after == before
    now = columns_of(path, "BASE TABLE") | columns_of(path, "VIEW")
    assert [
        (name, column)
        for name, columns in (tables | views).items()
        for column, kind in columns
        if not is_same_or_longer_enum(kind, dict(now[name]).get(column, ""))
    ] == []
    assert [
        name for name, columns in draft_migration.schema_tables().items() if list(columns) != list(dict(now[name]))
    ] == []
    failed = [row for row in Survey.open(path).audit("integrity").to_pylist() if not row["ok"]]
    assert [(row["subject"], row["state"]) for row in failed] == [("identify", "stale")] * (preset == "default")


def test_old_discoveries_are_given_their_groups():
    Survey.migrate(path := released("default"))
    pairs = query(path, "SELECT class, orbit_group, p_orbit_group FROM discoveries WHERE class IN ('centaur', 'tno')")
    assert pairs
    assert all(kind == group and probability > 0.5 for kind, group, probability in pairs)


def test_the_stores_have_rows_in_nearly_every_table():
    paths = [released(preset) for preset in PRESETS]
    rows = [rows_of(path, columns_of(path, "BASE TABLE")) for path in paths]
    assert [table for table in rows[0] if not any(store[table] for store in rows)] == ["comparison_tests"]


@pytest.mark.parametrize("preset", PRESETS)
def test_finished_work_is_not_done_again(preset):
    # But for identify's reading of the catalogue, and the paper's selection function, which were corrected.
    corrected = {("identify", 0)} | ({("selection", 0)} if preset == "paper" else set())
    assert replanned(survey := migrated(preset)) - corrected == set()
    assert survey.settings.selection.centaurs_apart == (preset == "paper")


def test_its_labels_are_stale_until_the_catalogue_is_matched_again():
    state = "SELECT state FROM stage_status WHERE stage = 'identify'"
    assert query(released("default"), state) == [("current",)]
    assert query(migrated("default").path, state) == [("stale",)]


def test_the_next_run_calibrates_it_and_says_so_unless_it_follows_the_paper():
    assert not migrated("paper").settings.calibrate.enabled
    survey = migrated("default")
    with pytest.warns(PyssoWarning, match="This run calibrates it"):
        survey.run("calibrate", jobs=1)
    assert len(survey.sql("FROM exposure_calibrations")) == len(survey.sql("FROM exposures"))


def test_a_p_real_that_no_decoys_measured_says_so_until_the_link_is_redone():
    survey = migrated("default")
    with pytest.warns(PyssoWarning, match="search that made no decoys.*--redo link"):
        survey.run("dedup", redo="dedup", settings=AS_IN_FORMAT_1, jobs=1)
    counts = "SELECT (SELECT n_linkages FROM p_real_model), count(n_nights) FROM linkages"
    assert query(survey.path, counts) == [(0, 0)]
    survey.run("dedup", redo="link", jobs=1)
    [(n_measured, n_counted)] = query(survey.path, counts)
    assert n_measured > 0
    assert n_counted == len(survey.sql("FROM linkages"))


def test_a_new_night_leaves_the_others_alone():
    survey = migrated("default")
    [first] = survey.sql(
        "SELECT night, mjd_utc, ra, dec, obs_code, band, limit_mag FROM exposures ORDER BY mjd_utc LIMIT 1"
    ).to_pylist()
    night = first.pop("night") + 1
    exposure = first | {"exposure_id": 999, "mjd_utc": first["mjd_utc"] + 1}
    detection = {"detection_id": 10**6, "exposure_id": 999, "ra": first["ra"], "dec": first["dec"]}
    survey.ingest(exposures=pa.Table.from_pylist([exposure]), detections=pa.Table.from_pylist([detection]))
    done = replanned(survey, "tracklets")
    assert {unit for unit in done if unit[0] != "mask"} == {("inject", night), ("tracklets", night)}


def test_a_stopped_run_goes_on_where_it_was():
    [(key,)] = query(released("default"), "SELECT max(bin_id) FROM candidates")
    survey = migrated(
        "default",
        *(f"DELETE FROM {table} WHERE bin_id = {key}" for table in ("candidates", "candidate_detections")),
        f"DELETE FROM units WHERE stage = 'gather' AND unit_key = {key}",
        "UPDATE stage_status SET state = 'incomplete' WHERE stage = 'gather'",
        "UPDATE stage_status SET state = 'stale' WHERE stage IN ('discoveries', 'identify', 'selection')",
    )
    assert len(survey.sql("FROM units WHERE stage = 'gather'")) > 0
    assert replanned(survey, "gather") == {("gather", key)}


def test_stale_work_is_not_taken_for_current():
    edits = (
        "UPDATE discoveries SET h_mag = h_mag + 1 WHERE origin = 'real'",
        "UPDATE stage_status SET state = 'stale' WHERE stage = 'identify'",
    )
    with pytest.warns(PyssoWarning, match=r"done again in full.*: identify \(it is stale\)$"):
        survey = migrated("default", *edits)
    assert len(survey.sql("FROM current_comparisons")) == 0
    assert replanned(survey) == {("identify", 0)}


def test_comparisons_are_current_as_they_were_unless_they_rest_on_the_catalogue():
    current = "FROM current_comparisons ORDER BY ALL"
    assert query(released("default"), current) == [(2,), (3,)]
    survey = migrated("default")
    assert query(survey.path, "SELECT orbits FROM comparisons WHERE comparison_id = 3") == [("catalogue",)]
    assert query(survey.path, current) == [(2,)]
    with duckdb.connect(survey.path) as db:
        db.execute("UPDATE discoveries SET h_mag = nextafter(h_mag, 99) WHERE origin = 'real'")
    assert query(survey.path, current) == []


def test_an_imported_linkage_keeps_its_id():
    survey = migrated("paper")
    assert survey.import_heliolinx(*(FILES / f"{name}.csv" for name in ("pairdets", "summary", "members"))) == 0
    [(key, ids)] = query(survey.path, "SELECT imported_id, list(detection_id) FROM imported_detections GROUP BY ALL")
    assert key == int.from_bytes(hashlib.md5(str(sorted(ids)).encode()).digest()[8:], "little") >> 1


def test_the_settings_file_gives_the_settings_that_it_gave():
    then = dict(query(released("default"), "FROM settings WHERE key <> 'identify.catalogue_file'"))
    now = dict(query(Survey.create("new.duckdb", config=FILES / "settings.toml").path, "FROM settings"))
    named = [key for key in then if key.startswith(("seed", "inject.camera", "population.", "selection."))]
    assert then.keys() <= now.keys()
    assert {key: now[key] for key in named} == {key: then[key] for key in named}


def test_the_selection_file_gives_the_probabilities_that_it_gave():
    [(content,)] = query(released("default"), "SELECT file FROM selection_functions")
    Path("selection.npz").write_bytes(content)
    found = pysso.select("selection.npz", FILES / "orbits.csv")["probability"].to_pylist()
    assert found == pytest.approx(json.loads((FILES / "probabilities.json").read_text()), abs=1e-6)


def test_a_migrated_store_keeps_its_names_when_they_are_dealt_again():
    survey = migrated("default", *(f"UPDATE {table} SET discovery_id = 900 - discovery_id" for table in NAMED))
    members = "SELECT discovery_id, detection_id FROM discovery_detections ORDER BY ALL"
    before = query(survey.path, members)
    survey.run("discoveries", redo="discoveries", settings=AS_IN_FORMAT_1, jobs=1, check=False)
    assert query(survey.path, members) == before
    assert query(survey.path, "SELECT DISTINCT event FROM name_history") == [("named",)]
