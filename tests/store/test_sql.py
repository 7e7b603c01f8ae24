"""Queries, SQL functions and the forms in which results are printed."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import healpy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import angular_separation
from astropy.table import Table

from pysso import PyssoWarning, Survey
from pysso.cli.output import print_table
from pysso.errors import InputError

# Positions anywhere, about RA 0, and about each pole.
RNG = np.random.default_rng(0)
RA = np.r_[RNG.uniform(0, 360, 1000), RNG.normal(0, 0.1, 1000) % 360, RNG.uniform(0, 360, 2000)]
DEC = np.r_[RNG.uniform(-90, 90, 1000), RNG.normal(60, 0.1, 1000), (90 - RNG.random(2000) / 5) * ([1, -1] * 1000)]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A store that was renamed after it was made."""
    folder = tmp_path_factory.mktemp("sql")
    made = Survey.create(folder / "first.duckdb")
    exposures = {"exposure_id": range(len(RA)), "mjd_utc": 57000.4 + np.arange(len(RA)) / 1000, "ra": RA, "dec": DEC}
    made.ingest(
        exposures=pa.table(exposures | {"obs_code": ["F51"] * len(RA)}),
        detections=pa.table({"detection_id": range(len(RA)), "exposure_id": range(len(RA)), "ra": RA, "dec": DEC}),
    )
    return Survey.open(made.path.rename(folder / "it's renamed.duckdb"))


def arcsec_from(ra, dec):
    return 3600 * np.degrees(angular_separation(*map(np.radians, (RA, DEC, ra, dec))))


def test_separations_hold_their_precision_in_a_plain_client(survey):
    cases = [
        (359.9999, 60, 0.0001, 60),
        (0, 89.9999, 180, 89.9999),
        (10, 0, 10, 1e-10),
        (0, 0, 180, 1e-6),
        (5, 5, 5, 5),
    ]
    with duckdb.connect(survey.path, read_only=True) as client:
        found = [client.execute("SELECT separation_arcsec(?, ?, ?, ?)", case).fetchall()[0][0] for case in cases]
        everywhere = client.sql("SELECT separation_arcsec(ra, dec, 0.1, 60) FROM detections ORDER BY detection_id")
        assert np.ravel(everywhere.fetchall()) == pytest.approx(arcsec_from(0.1, 60), abs=1e-8)
        for (view,) in client.sql("SELECT view_name FROM duckdb_views() WHERE NOT internal").fetchall():
            client.execute(f"FROM {view} LIMIT 1").fetchall()
        assert client.sql("SELECT tags.storage_version FROM duckdb_databases() WHERE path NOT NULL").fetchall() == [
            ("v1.4.0+",)
        ]
    assert found[:3] == pytest.approx([0.36, 0.72, 3.6e-7], rel=1e-8)
    assert (648000 - found[3], found[4]) == (pytest.approx(0.0036, rel=1e-6), 0)


@pytest.mark.parametrize(
    "cone", [(0, 60, 200), (-0.05, 60, 300), (0.05, 60, 300), (10, 89.9, 300), (10, -89.95, 400), (200, 10, 200_000)]
)
def test_a_cone_agrees_with_brute_force(survey, cone):
    found = survey.sql("SELECT detection_id FROM cone(?, ?, ?) ORDER BY ALL", cone)["detection_id"].to_pylist()
    assert found == np.flatnonzero(arcsec_from(*cone[:2]) <= cone[2]).tolist() != []


def test_healpix_agrees_with_healpy_and_refuses_nonsense(survey):
    found = survey.sql("SELECT healpix(1 << detection_id % 20, ra, dec) AS p FROM detections ORDER BY detection_id")
    assert found["p"].to_pylist() == healpy.ang2pix(1 << np.arange(len(RA)) % 20, RA, DEC, True, True).tolist()
    assert survey.sql("SELECT healpix(4, NULL, 0) AS p").to_pylist() == [{"p": None}]
    for call in ("healpix(3, 0, 0)", "healpix(4, 0, 91)"):
        with pytest.raises(InputError, match="healpix needs"):
            survey.sql(f"SELECT {call}")


@pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")
def test_a_filter_on_unmasked_detections_reaches_both_scans(survey):
    for column in ("night", "healpix"):
        with duckdb.connect(survey.path, read_only=True) as client:
            client.execute("SET disabled_optimizers = 'statistics_propagation,empty_result_pullup'")
            [(_, plan)] = client.execute(
                f"EXPLAIN (FORMAT json) SELECT ra FROM unmasked_detections WHERE {column} BETWEEN 57000 AND 57001"
            ).fetchall()
        nodes, scans = json.loads(plan), {}
        for node in nodes:
            nodes += node["children"]
            scans[node["extra_info"].get("Table", "").rpartition(".")[2]] = str(node["extra_info"].get("Filters"))
        assert column in scans["detection_masks"]
        assert column in scans["observed_detections"]


def test_queries_are_read_only_and_warn_of_stages_not_run(survey):
    with pytest.raises(InputError, match="read-only unless"):
        survey.sql("DELETE FROM observed_detections")
    with pytest.warns(PyssoWarning, match="stage mask has not been run"):
        assert len(survey.sql("FROM unmasked_detections", pandas=True)) == len(RA)
    with pytest.raises(InputError, match="late"):
        survey.sql("SELECT if(i < 3000000, i, error('late')) FROM range(4000000) AS numbers(i)")


@pytest.mark.parametrize("kind", [dict, pa.table, Table, lambda columns: Table(columns).as_array()])
def test_a_table_in_memory_is_joined_and_not_stored(survey, kind):
    mine = {"Mine": kind({"detection_id": [7, 3, 99999], "note": ["it's", "b", "absent"]})}
    query = "SELECT note, ra FROM mine JOIN observed_detections USING (detection_id) ORDER BY note"
    assert survey.sql(query, tables=mine).to_pydict() == {"note": ["b", "it's"], "ra": [RA[3], RA[7]]}
    with survey.stream("FROM mine AS a, mine AS b WHERE a.detection_id < ?", [8], tables=mine) as batches:
        assert len(batches.read_all()) == 6
    with pytest.raises(InputError, match="mine does not exist"):
        survey.sql(query)


def test_a_table_in_memory_is_stored_only_by_a_statement_that_says_so(tmp_path):
    survey = Survey.create(tmp_path / "s.duckdb")
    survey.sql("CREATE TABLE kept AS FROM mine", write=True, tables={"mine": {"x": [1, 2]}})
    assert survey.sql("FROM kept")["x"].to_pylist() == [1, 2]
    with pytest.raises(InputError, match="mine does not exist"):
        survey.sql("FROM mine")
    with pytest.raises(InputError, match="already a table or view called 'kept'"):
        survey.sql("FROM kept", tables={"kept": {"x": [3]}})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"Exposures": {"x": [1]}}, "already a table or view"),
        ({"detections": {"x": [1]}}, "already a table or view"),
        ({"a": {"x": [1]}, "A": {"x": [2]}}, "already a table or view"),
        ({"my table": {"x": [1]}}, "cannot name a table"),
        ({"mine": "mine.csv"}, "must be in memory"),
        ({"mine": 3}, "table"),
        (pa.table({"x": [1]}), "in a dict by name"),
    ],
)
def test_a_table_in_memory_that_cannot_be_used_is_refused(survey, tables, message):
    with pytest.raises(InputError, match=message):
        survey.sql("SELECT 1", tables=tables)


STATE = [30.0, 20.0, 5.0, -0.0015, 0.0022, 0.0006]


def test_an_error_ellipse_holds_the_scatter_of_orbits_drawn_from_the_covariance(survey):
    rng = np.random.default_rng(1)
    root = rng.normal(size=(6, 6)) * np.repeat([1e-4, 1e-7], 3)[:, None]
    drawn = {"drawn": {"state": (STATE + rng.normal(size=(2000, 6)) @ root.T).tolist()}}
    seen = survey.sql("SELECT unnest(ephemeris(state, 57000, 57800.4, 'F51')) FROM drawn", tables=drawn)
    query = "SELECT unnest(error_ellipse(?, ?, 57000, 57800.4, 'F51'))"
    [row] = survey.sql(query, [STATE, (root @ root.T).ravel().tolist()]).to_pylist()
    east = (seen["ra"].to_numpy() - row["ra"]) * np.cos(np.radians(row["dec"]))
    offsets_arcsec = 3600 * np.array([east, seen["dec"].to_numpy() - row["dec"]])
    variances, axes = np.linalg.eigh(offsets_arcsec @ offsets_arcsec.T / 2000)
    assert np.sqrt(variances) == pytest.approx([row["sigma_minor_arcsec"], row["sigma_major_arcsec"]], rel=0.05)
    assert row["position_angle_deg"] % 180 == pytest.approx(np.degrees(np.arctan2(*axes[:, 1])) % 180, abs=3)


@pytest.mark.parametrize(("n_orbits", "n_times"), [(2, 4), (4, 2)])
def test_each_row_gets_the_error_ellipse_of_its_own_orbit_and_time(survey, n_orbits, n_times):
    covariance = np.diag(np.repeat([1e-8, 1e-14], 3)).ravel()
    rows = [
        {"state": [30.0 + k, *STATE[1:]], "covariance": list(covariance * (1 + k)), "t": 57100.0 + 200 * j}
        for k, j in (divmod(n, n_times) for n in np.random.default_rng(2).permutation(8))
    ]
    assert len({row["state"][0] for row in rows}) == n_orbits
    query = "SELECT unnest(error_ellipse(state, covariance, 57000, t, '568')) FROM mine"
    together = survey.sql(query, tables={"mine": pa.Table.from_pylist(rows)}).to_pylist()
    for row, found in zip(rows, together, strict=True):
        assert found == pytest.approx(survey.sql(query, tables={"mine": pa.Table.from_pylist([row])}).to_pylist()[0])


def test_an_error_ellipse_needs_a_true_covariance(survey):
    query = "SELECT error_ellipse(?, ?::DOUBLE[], 57000, 57001, 'F51')"
    assert survey.sql(query, [STATE, None])[0].to_pylist() == [None]
    for covariance, message in (([1.0] * 6, "36 numbers"), ((-np.eye(6)).ravel().tolist(), "no negative variance")):
        with pytest.raises(InputError, match=message):
            survey.sql(query, [STATE, covariance])


def test_the_command_takes_a_file_or_standard_input_and_keeps_what_exists(survey, tmp_path):
    def command(*arguments, text=None):
        line = [sys.executable, "-m", "pysso", "sql", survey.path, *arguments]
        return subprocess.run(line, input=text, capture_output=True, text=True, cwd=tmp_path)

    (tmp_path / "query.sql").write_text(query := "SELECT count(*) AS n FROM detections;")
    assert command("-", "--format", "csv", text=query).stdout == "n\n4000\n"
    assert command("query.sql", "--output", "n.parquet").returncode == 0
    assert pq.read_table(tmp_path / "n.parquet").to_pylist() == [{"n": 4000}]
    refused = command("query.sql", "--output", "n.parquet")
    assert (refused.returncode, refused.stderr) == (1, "error: n.parquet exists; give --force to replace it\n")
    assert "one of the inputs" in command(query, "--output", survey.path, "--force").stderr


def test_each_format_keeps_users_text_and_every_digit(capsys):
    texts = ['a,"b"\nc', "[bold]\x1b[2J", "", None]
    table = pa.table(
        {"text": texts, "id": [2**62 + 1] * 4, "x": [0.1 + 0.2, float("nan"), None, 1e-300], "l": [[1.5]] * 4}
    )

    def printed(table, form):
        print_table(table, form)
        return capsys.readouterr().out

    assert json.loads(printed(table, "json")) == table.set_column(2, "x", [[0.1 + 0.2, None, None, 1e-300]]).to_pylist()
    for columns in (["text", "id", "x", "l"], ["id", "x"], ["x"]):
        rows = list(csv.DictReader(io.StringIO(printed(table.select(columns), "csv"))))
        assert [row["x"] for row in rows] == ["0.30000000000000004", "nan", "", "1e-300"]
        assert "text" not in columns or [row["text"] for row in rows] == [text or "" for text in texts]
    lines = printed(table, "table").splitlines()
    assert (len(lines), lines[3].split()[:2]) == (6, [r"[bold]\x1b[2J", str(2**62 + 1)])
    assert [printed(table[:0], form) for form in ("csv", "json")] == ["text,id,x,l\n", "[]\n"]


def test_a_query_past_the_memory_limit_spills_beside_the_store_and_cleans_up(tmp_path):
    with Survey.create(tmp_path / "a.duckdb", settings={"resources.memory_limit": "60MB"}) as small:
        query = "CREATE TEMP TABLE big AS SELECT hash(i) FROM range(12000000) AS n(i); FROM duckdb_temporary_files()"
        [folder] = {Path(path).parent for path in small.sql(query)["path"].to_pylist()}
        assert folder.parent == small.path.parent
    assert list(tmp_path.iterdir()) == [small.path]

    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        folder.with_name(folder.name.replace(f".{os.getpid()}-", f".{ended.pid}-")).mkdir()
    folder.mkdir()
    small.sql("SELECT 1", write=True)
    assert set(tmp_path.iterdir()) == {small.path, folder}
