"""What a paper takes from a searched store: its tables, and a selection file that names its survey."""

import json

import numpy as np
import pytest
from astropy.io import ascii as astropy_ascii
from typer.testing import CliRunner

from pysso import __version__
from pysso.cli import build_app
from pysso.errors import InputError, PyssoWarning, StoreError
from pysso.orbits.elements import elements_from_states
from pysso.report.paper.criteria import search_criteria
from pysso.runtime.arrow import floats, rows_of
from pysso.selection.archive import read_description
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state

REAL = "FROM kept_discoveries WHERE origin = 'real' ORDER BY a_au"


def read_mrt(path):
    return astropy_ascii.read(path, format="mrt", guess=False)


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_the_table_has_the_real_discoveries_with_the_errors_of_their_covariances(searched, tmp_path):
    real = searched.sql(REAL)
    path = tmp_path / "t.mrt"
    assert searched.export(path) == {path: len(real)}
    read = read_mrt(path)
    assert read["ID"].tolist() == real["discovery_id"].to_pylist()
    for label, name in {"a": "a_au", "e": "e", "i": "i_deg", "Node": "node_deg", "q": "q_au", "HMag": "h_mag"}.items():
        assert np.all(np.abs(read[label] - floats(real, name)) <= read[f"e_{label}"] / 3)
    covariance = rows_of(real, "covariance", 36)[0].reshape(6, 6)
    draws = np.random.default_rng(0).normal(size=(4000, 6)) @ np.linalg.cholesky(covariance).T
    clones = elements_from_states(rows_of(real, "state", 6)[0] + draws)
    for label, values in {"a": clones.a_au, "q": clones.q_au, "Peri": clones.peri_deg}.items():
        assert read[f"e_{label}"][0] == pytest.approx(values.std(), rel=0.3)
    assert [str(read[label].unit) for label in ("a", "i", "HMag", "Arc")] == ["AU", "deg", "mag", "d"]


def test_names_verdicts_and_kinds_of_orbit_are_respected(copy, tmp_path):
    real = copy.sql(REAL)
    asteroid, poor, rejected = real["discovery_id"].to_pylist()[:3]
    copy.vet(rejected, "reject")
    copy.designate({asteroid: "2014 XA1"})
    with copy._store.write() as db:
        db.connection.execute("UPDATE discoveries SET orbit_group = 'hilda' WHERE discovery_id = ?", [asteroid])
        db.connection.execute("UPDATE discoveries SET orbit_group = NULL WHERE discovery_id = ?", [poor])
    with pytest.warns(PyssoWarning, match="left out 1 discoveries"):
        copy.export(tmp_path / "t.txt", "mrt")
    rows = {row["ID"]: row for row in read_mrt(tmp_path / "t.txt")}
    assert rejected not in rows
    assert (rows[asteroid]["Name"], rows[asteroid]["Origin"]) == ("2014 XA1", "Sun")
    about_sun = rows_of(real, "state", 6)[0] - body_state(SUN, real["epoch_mjd_tdb"][0].as_py())
    a_au = elements_from_states(about_sun, GM_SUN_AU3_DAY2).a_au
    assert rows[asteroid]["a"] == pytest.approx(a_au, abs=rows[asteroid]["e_a"])
    assert rows[poor]["Group"] == "unconstrained"
    assert rows[poor]["a"] is np.ma.masked

    with pytest.warns(PyssoWarning, match="left out 1 discoveries"):
        copy.export(tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text("ascii")
    assert text.count(r"\\") == 2 + len(real) - 1
    assert "2014 XA1 & hilda & $" in text
    assert "heliocentric for asteroids" in text


def test_stale_discoveries_are_not_published(copy, tmp_path):
    copy.run("population", settings={"discoveries.min_tracklets": 6}, jobs=1)
    with pytest.raises(StoreError, match="stale"):
        copy.export(tmp_path / "t.tex")
    assert not (tmp_path / "t.tex").exists()


def test_any_table_is_explained_by_the_schema_and_synthetic_rows_are_announced(searched, tmp_path):
    with pytest.warns(PyssoWarning, match="of these rows are synthetic or mixed"):
        searched.export(tmp_path / "all.mrt", table="discoveries")
    read = read_mrt(tmp_path / "all.mrt")
    assert read["q_au"].description == "Pericentre distance, au."
    assert np.array_equal(read["state_4"], rows_of(searched.sql("FROM discoveries"), "state", 6)[:, 3])
    searched.export(tmp_path / "q.mrt", query="SELECT ra, night + 1 AS mine FROM exposures")
    assert [(c.name, c.description[:4]) for c in read_mrt(tmp_path / "q.mrt").itercols()][1] == ("mine", "mine")


def test_printed_tables_take_the_same_forms(searched, tmp_path):
    query = "SELECT 2 / 3 AS a_au, 0.02::DOUBLE AS sigma_a_au"
    assert r"$0.67 \pm 0.02$" in run("sql", searched.path, query, "--format", "latex").stdout
    run("sql", searched.path, query, "--output", tmp_path / "t.mrt")
    assert list(read_mrt(tmp_path / "t.mrt")[0]) == [0.67, 0.02]


def test_a_selection_file_names_its_survey_criteria_and_version(searched, tmp_path):
    searched.save_selection(path := tmp_path / "s.npz")
    expected = {"survey": "survey", "criteria": search_criteria(searched.settings, False), "version": __version__}
    assert read_description(path.read_bytes(), "") == expected
    run("select", searched.path, "--save", path, "--name", "Strip é")
    assert json.loads(run("status", path, "--format", "json").stdout) == [expected | {"survey": "Strip é"}]
    searched.export(orbits := tmp_path / "orbits.csv", real=True)
    done = run("select", path, orbits, "--format", "csv")
    assert done.stderr.startswith("survey: Strip é\ncriteria: ")
    assert done.stdout.startswith("object_id,")
    with pytest.raises(InputError, match="one line of text"):
        searched.save_selection(path, name=" ")


def test_a_file_with_no_description_still_serves(searched, tmp_path):
    (path := tmp_path / "old.npz").write_bytes(searched.sql("SELECT file FROM selection_functions")[0][0].as_py())
    assert "does not name its survey" in run("status", path).stdout
    searched.export(orbits := tmp_path / "orbits.csv", real=True)
    assert "survey:" not in run("select", path, orbits).stderr
