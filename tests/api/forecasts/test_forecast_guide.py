"""The guide's commands, run as they are printed, and a population's size from a forecast's selection file."""

import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import pysso
from pysso.cli import build_app
from pysso.errors import InputError
from pysso.orbits.elements import elements_from_states
from pysso.runtime.arrow import floats, stacked
from tests.api.forecasts.planned_survey import READING, opsim_visits, orbits_in_field
from tests.test_docs import ROOT, blocks, run_commands

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")


@pytest.fixture
def guide_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    visits, orbits = opsim_visits(), orbits_in_field(np.linspace(6, 8, 40))
    with closing(sqlite3.connect("baseline.db")) as db, db:
        db.execute(f"CREATE TABLE observations ({', '.join(visits.column_names)})")
        marks = ", ".join("?" * visits.num_columns)
        db.executemany(f"INSERT INTO observations VALUES ({marks})", zip(*visits.to_pydict().values(), strict=True))
    plan = visits.select([0, 1, 2, 3, 5]).rename_columns(["exposure_id", "mjd_utc", "ra", "dec", "band"])
    pyarrow.csv.write_csv(plan, "plan.csv")
    own = elements_from_states(stacked(orbits, "x", "y", "z", "vx", "vy", "vz"))
    columns = {"a": own.a_au, "e": own.e, "inc": own.i_deg, "node": own.node_deg, "argPeri": own.peri_deg}
    columns |= {"ma": own.mean_anomaly_deg, "epochMJD_TDB": orbits["epoch_mjd_tdb"], "FORMAT": ["BKEP"] * 40}
    names = {"ObjID": [f"k{k}" for k in range(40)]}
    pyarrow.csv.write_csv(pa.table(names | columns), "orbits.des")
    pyarrow.csv.write_csv(pa.table(names | {"H_r": orbits["h_mag"], "i-r": [-0.3] * 40}), "colours.txt")


def test_the_guide_runs_from_top_to_bottom(guide_files, capsys):
    page = ROOT / "docs" / "guides" / "forecast.md"
    run_commands("".join(blocks(page, "sh")))
    chances, years = (pyarrow.csv.read_csv(name) for name in ("chances.csv", "years.csv"))
    assert chances.column_names == ["object_id", "probability"]
    assert 10 < floats(chances, "probability").sum() == pytest.approx(years["cumulative"][-1].as_py())
    assert Path("years.png").read_bytes().startswith(b"\x89PNG")
    simulated, survey = pq.read_table("simulated.parquet"), pysso.Survey.open("simulated.duckdb")
    stored = survey.sql("FROM truth_labels JOIN detections USING (detection_id) ORDER BY detection_id")
    assert stored.select(["exposure_id", "ra"]).to_pylist() == simulated.select(["exposure_id", "ra"]).to_pylist()
    assert stored["object_id"].to_pylist() == simulated["object_id"].to_pylist()
    assert len(stored) > 200
    exec("".join(blocks(page, "python")), {})
    assert float(capsys.readouterr().out) > years["cumulative"][-1].as_py()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("baseline.db --save s.npz --figure f.png", "give a model"),
        ("baseline.db orbits.des --output a.csv --detections a.csv", "two of the outputs"),
        ("plan.csv orbits.des --detections plan.csv --force", "one of the inputs"),
        ("baseline.db orbits.des --figure f.txt", "--figure writes"),
        ("plan.csv orbits.des --station F51 --value limit_mag=22", "no radius_deg"),
    ],
)
def test_the_command_refuses_before_it_works(guide_files, arguments, message):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(build_app(), ["forecast", *shlex.split(arguments)], catch_exceptions=False)


def test_a_population_is_recovered_through_the_selection_file(tmp_path):
    rng, size, visits = np.random.default_rng(3), 4000, opsim_visits((2, 5, 9))
    orbits = orbits_in_field(9 + np.log10(rng.random(size)) / 0.5, seed=1)
    result = pysso.forecast(visits, orbits, save=tmp_path / "s.npz", **READING)
    found = orbits.filter(rng.random(size) < floats(result.probabilities, "probability"))
    found = found.set_column(found.column_names.index("h_mag"), "h_mag", [rng.normal(floats(found, "h_mag"), 0.1)])
    found = found.append_column("frame", [["icrs"] * len(found)])
    sources = [(tmp_path / "s.npz", found.append_column("origin", [["barycentric"] * len(found)]))]
    fit = pysso.estimate(sources, orbits.slice(0, 500), h_law="single", brighter_than_mag=7.5, **READING)
    assert fit["single", "number"].value == pytest.approx(np.sum(floats(orbits, "h_mag") < 7.5), rel=0.1)
    assert fit["single", "slope"].value == pytest.approx(0.5, abs=0.08)
    compared = pysso.compare(sources, orbits, limits={"H": (0, 7.5)}, draws=50, **READING)
    assert compared.size.median == pytest.approx(np.sum(floats(orbits, "h_mag") < 7.5), rel=0.1)
