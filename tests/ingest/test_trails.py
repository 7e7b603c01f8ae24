"""Trails in the catalogue, and stores that are older than their columns."""

import duckdb
import pyarrow as pa
import pytest

from pysso import PyssoWarning, Survey
from pysso.store.bulk import tables

ROWS = {"mjd_utc": [60623.25] * 4, "ra": [50.0, 50.1, 50.2, 50.3], "dec": [-20.0] * 4, "obs_code": ["X05"] * 4}
ROWS |= {"detection_id": [1, 2, 3, 4]}
LENGTHS, ANGLES = [2.5, 0.0, float("nan"), 1e9], [-30.0, 90.0, 10.0, 10.0]
STORED = [(2.5, 150.0), (None, None), (None, None), (None, None)]
QUERY = "SELECT trail_length_arcsec, trail_angle_deg FROM detections ORDER BY ra"

pytestmark = pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")


def trails(survey):
    return [tuple(row.values()) for row in survey.sql(QUERY).to_pylist()]


@pytest.mark.parametrize(
    "columns",
    [
        {"trail_len": LENGTHS, "trail_PA": ANGLES},
        {"trail_length_mas": [1000 * length for length in LENGTHS], "trail_angle_deg": ANGLES},
        {"diaSourceId": [1, 2, 3, 4], "visit": [7] * 4, "trailLength": LENGTHS, "trailAngle": ANGLES},
    ],
)
def test_a_trail_is_stored_if_it_was_measured(tmp_path, columns):
    survey = Survey.create(tmp_path / "s.duckdb")
    survey.ingest(detections=pa.table(ROWS | columns))
    assert trails(survey) == STORED


def test_heliolinxs_columns_are_read(tmp_path):
    (tmp_path / "columns.txt").write_text("MJDCOL 1\nRACOL 2\nDECCOL 3\nOBSCODECOL 4\nTRAILPACOL 5\nTRAILLENCOL 6\n")
    (tmp_path / "d.csv").write_text("t,r,d,s,p,l\n60623.25,50,-20,X05,330,2.5\n60623.25,51,-20,X05,90,0\n")
    survey = Survey.create(tmp_path / "s.duckdb")
    survey.ingest(detections=tmp_path / "d.csv", columns=tmp_path / "columns.txt")
    assert trails(survey) == STORED[:2]


def test_a_length_without_an_angle_is_warned_of(tmp_path):
    survey = Survey.create(tmp_path / "s.duckdb")
    with pytest.warns(PyssoWarning, match="its trails are not used"):
        survey.ingest(detections=pa.table(ROWS | {"trail_length": LENGTHS}))
    assert trails(survey) == STORED[1:2] * 4


def as_in_format_17(path):
    """Take the columns of format 18 out of a store, and out of any bulk files."""
    added = {"discoveries": ("orbit_group", "p_orbit_group"), "comparisons": ("volume_au3",)}
    with duckdb.connect(path) as db:
        views = dict(db.sql("SELECT view_name, sql FROM duckdb_views()").fetchall())
        for table in ("observed_detections", "synthetic_detections"):
            names = ("trail_length_arcsec", "trail_angle_deg")
            if table in views:
                query = views[table].partition(" AS ")[2].rstrip(";\n")
                db.execute(f"CREATE OR REPLACE VIEW {table} AS SELECT * EXCLUDE ({', '.join(names)}) FROM ({query})")
            else:
                added[table] = names
        for table, columns in added.items():
            for column in columns:
                db.execute(f"ALTER TABLE {table} DROP COLUMN {column}")
        db.execute("UPDATE store_format SET format = 17")


@pytest.mark.parametrize("bulk", ["tables", "parquet"])
def test_an_older_store_gains_the_columns_and_can_be_given_trails(tmp_path, monkeypatch, bulk):
    from pysso.store import migrations
    from pysso.store.bulk import writing

    path, write = tmp_path / "s.duckdb", writing._parquet_bytes
    with monkeypatch.context() as patch:
        patch.setattr(
            writing,
            "_parquet_bytes",
            lambda rows: write(rows.select([n for n in rows.column_names if "trail" not in n])),
        )
        Survey.create(path, settings={"store.bulk": bulk}).ingest(detections=pa.table(ROWS))
    as_in_format_17(path)
    lines = migrations.migration_steps()[18].read_text().splitlines()
    step = tmp_path / "0018_trails.sql"
    step.write_text(
        "\n".join(line for line in lines if any(word in line for word in ("trail_", "orbit_group", "volume_au3")))
    )
    monkeypatch.setattr(migrations, "migration_steps", lambda: {18: step})
    files = set(tables.bulk_folder_of(path).rglob("*-*.parquet"))
    Survey.migrate(path)
    survey, given = Survey.open(path), pa.table(ROWS | {"trail_length": LENGTHS, "trail_angle": ANGLES})
    assert set(tables.bulk_folder_of(path).rglob("*-*.parquet")) == files
    assert survey.ingest(detections=given)["detections"] == 0
    assert trails(survey) == STORED[1:2] * 4
    survey.ingest(detections=given.slice(0, 1).set_column(4, "detection_id", [[9]]).set_column(1, "ra", [[49.0]]))
    assert trails(survey) == STORED[:1] + STORED[1:2] * 4
    survey.ingest(detections=given, replace=True)
    with duckdb.connect(path, read_only=True) as client:
        assert client.sql(QUERY).fetchall()[-4:] == STORED
