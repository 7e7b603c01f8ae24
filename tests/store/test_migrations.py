"""Formats, old and new and foreign."""

import random
import shutil
import sqlite3
import time
from contextlib import closing

import duckdb
import pyarrow as pa
import pytest

from pysso import Survey
from pysso.errors import StoreError
from pysso.store.resources import migration_steps, present_format
from tools import draft_migration

STEP = """
ALTER TABLE toy_totals ADD COLUMN note VARCHAR;
CREATE TABLE toy_notes AS SELECT hash(i) AS note FROM range(3000000) AS numbers(i);
"""


def test_the_migrations_add_up_to_the_schema():
    if not migration_steps():
        pytest.skip("no format has been fixed")
    assert list(migration_steps()) == list(range(1, present_format() + 1))
    migrated, wanted = draft_migration.migrated_tables(), draft_migration.schema_tables()
    assert draft_migration.draft(migrated, wanted) == []
    # Some statements insert by position.
    assert {table: list(columns) for table, columns in migrated.items()} == {t: list(c) for t, c in wanted.items()}


def test_a_draft_takes_older_tables_to_the_schema():
    older = ["CREATE TABLE gone (a INTEGER); CREATE TABLE settings (key INTEGER, spare DOUBLE);"]
    wanted = draft_migration.schema_tables()
    statements = draft_migration.draft(draft_migration.tables_after(older), wanted)
    assert draft_migration.tables_after(older + statements) == wanted


@pytest.fixture
def upgraded(toy, toy_reference):
    """A finished store, and a later pysso that has one more migration."""
    shutil.copy(toy_reference.store, toy.store)
    toy.tree = shutil.copytree(toy.tree, toy.folder / "later")
    toy.step = toy.tree / "migrations" / f"{present_format() + 1:04}_notes.sql"
    toy.step.write_text(STEP)
    (toy.tree / "schema/views/noted.sql").write_text(
        "-- The notes.\nCREATE OR REPLACE VIEW noted AS\nSELECT\n    night,\n    note  -- A note.\nFROM toy_totals;\n"
    )
    return toy


def shape(toy):
    tables = "SELECT count(*) FROM duckdb_columns() WHERE column_name = 'note' AND table_name SIMILAR TO 'toy.*|noted'"
    return toy.rows(f"SELECT format - {present_format()}, ({tables}) FROM store_format")[0]


def test_an_older_store_migrates_whole_or_not_at_all(upgraded, toy_reference):
    assert "use `pysso migrate`" in upgraded("status", code=1).stderr
    upgraded.step.write_text(STEP + "SELECT error('a step fails');")
    assert "a step fails" in upgraded("migrate", code=1).stderr
    assert shape(upgraded) == (0, 0)

    upgraded.step.write_text(STEP)
    rng, lock = random.Random(0), upgraded.folder / "toy.duckdb.lock"
    for n in range(1, 4):
        lock.unlink(missing_ok=True)
        process = upgraded.start("migrate")
        upgraded.wait_for(lambda process=process: lock.exists() or process.poll() is not None)
        time.sleep(rng.uniform(0.1, 0.25) * n)
        process.kill()
        process.communicate()
        assert shape(upgraded) in ((0, 0), (1, 3))
    upgraded("migrate")
    assert shape(upgraded) == (1, 3)
    assert upgraded.rows("SELECT night, total FROM toy_totals") == toy_reference.rows("FROM toy_totals")
    comments = "SELECT comment FROM duckdb_columns() WHERE table_name = 'noted' ORDER BY column_index"
    assert upgraded.rows(comments) == [("The unit.",), ("A note.",)]


@pytest.mark.parametrize("bulk", ["tables", "parquet"])
def test_a_step_can_add_a_reason_to_the_masks_in_either_kind_of_store(tmp_path, monkeypatch, bulk):
    survey = Survey.create(tmp_path / "s.duckdb", settings={"store.bulk": bulk, "calibrate.enabled": False})
    row = {"mjd_utc": [60623.25], "ra": [50.0], "dec": [-20.0], "obs_code": ["F51"], "flags": [1]}
    survey.ingest(detections=pa.table(row))
    survey.run("mask", jobs=1)
    survey.sql("UPDATE store_format SET format = format - 1", write=True)
    [statement] = [line for line in migration_steps()[17].read_text().splitlines() if "ALTER reason TYPE" in line]
    (step := tmp_path / "step.sql").write_text(statement)
    monkeypatch.setattr("pysso.store.migrations.migration_steps", lambda: {present_format(): step})
    Survey.migrate(survey.path)
    [found] = survey.sql("SELECT reason, enum_last(reason) AS last FROM detection_masks").to_pylist()
    assert found == {"reason": "flagged", "last": "known"}


def newer(path):
    Survey.create(path).sql("UPDATE store_format SET format = format + 1", write=True)


def other_duckdb(path):
    with duckdb.connect(path) as connection:
        connection.execute("CREATE TABLE detections (a INTEGER)")


def sqlite(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE detections (a INTEGER)")


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.duckdb", newer, "newer than this pysso"),
        ("a.duckdb", other_duckdb, "a pysso store"),
        ("a.db", sqlite, "a pysso store"),
        ("a.csv", lambda path: path.write_text("ra,dec\n1,2\n"), "a pysso store"),
        ("a.duckdb", lambda path: path.touch(), "a pysso store"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_untouched(tmp_path, name, make, message):
    make(path := tmp_path / name)
    before = path.read_bytes()
    for action in (Survey.open, Survey.migrate):
        with pytest.raises(StoreError, match=message):
            action(path)
    with pytest.raises(StoreError, match="already exists"):
        Survey.create(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("station", "n_warnings"), [("X05", 1), ("F51", 0)])
def test_a_store_that_may_hold_rubins_fakes_is_warned_of(tmp_path, monkeypatch, recwarn, station, n_warnings):
    survey = Survey.create(tmp_path / "s.duckdb")
    row = {"mjd_utc": [60623.25], "ra": [50.0], "dec": [-20.0], "obs_code": [station]}
    survey.ingest(detections=pa.table(row))
    survey.sql("UPDATE store_format SET format = 14", write=True)
    monkeypatch.setattr("pysso.store.migrations.migration_steps", dict)  # The tables are today's already.
    Survey.migrate(survey.path)
    assert sum("ingest their files again with --replace" in str(found.message) for found in recwarn) == n_warnings
