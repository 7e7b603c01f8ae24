"""Injection and selection under the preset `solar-system`, on three weeks of noise."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

import pysso
from pysso import Survey
from pysso.errors import PyssoWarning
from pysso.injection.measuring import displaced
from pysso.orbits.groups import GROUPS, group_numbers
from pysso.orbits.prediction import propagate
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import radec_deg
from tests.fixtures import fortnight
from tests.fixtures.shared import survey_built_once

AXES = ("x", "y", "z", "vx", "vy", "vz")


def orbits(states, h_mag, epoch=fortnight.EPOCH):
    names = {"object_id": [f"own {k}" for k in range(len(states))], "epoch_mjd_tdb": np.full(len(states), epoch)}
    return pa.table(names | dict(zip(AXES, states.T, strict=True)) | {"h_mag": h_mag})


def column(survey, query):
    return survey.sql(query)[0].to_numpy()


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    def search(path):
        fields, rng = fortnight.exposures(), np.random.default_rng(0)
        count, exposure = len(fields.night), np.arange(len(fields.night)).repeat(300)
        same = {"band": "r", "exposure_s": 60.0, "limit_mag": 24.0, "fwhm_arcsec": 1.0, "fill_factor": 0.9}
        same |= {"radius_deg": fortnight.RADIUS_DEG, "obs_code": "X05"}
        exposures = {"exposure_id": np.arange(count), "mjd_utc": fortnight.MJD_UTC}
        exposures |= dict(zip(("ra", "dec"), radec_deg(fields.centres), strict=True))
        ra, dec = radec_deg(displaced(fields.centres[exposure], *rng.uniform(-0.06, 0.06, (2, len(exposure)))))
        noise = {"exposure_id": exposure, "ra": ra, "dec": dec, "mag": 24 - rng.exponential(0.5, len(ra))}
        noise |= {"detection_id": np.arange(len(ra))}
        noise |= {"sigma_arcsec": np.full(len(ra), 0.1), "mag_err": np.full(len(ra), 0.15)}
        settings = {"population.size": 1200, "calibrate.enabled": False, "selection.members": 4}
        created = Survey.create(path, preset="solar-system", settings=settings)
        created.ingest(pa.table(exposures | {name: [value] * count for name, value in same.items()}), pa.table(noise))
        created.run(check=False)

    return survey_built_once(tmp_path_factory, "solar_system", search)


def test_every_kind_is_found_and_reported(survey, tmp_path):
    found = column(survey, "SELECT avg(discovered::INT) FROM injections GROUP BY kind")
    assert len(found) == 6
    assert found.min() > 0.3
    assert column(survey, "SELECT DISTINCT half_mag FROM efficiency_curves") == pytest.approx([24.03])
    survey.report(tmp_path / "report.html")
    assert "in the fields" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_users_near_and_hyperbolic_orbits_are_found_as_often_as_the_file_predicts(survey, tmp_path):
    drawn = fortnight.draw(600, ("near_earth", "interstellar"), seed=5).objects
    earlier = propagate(drawn.states, fortnight.EPOCH, fortnight.EPOCH - 500)
    own = orbits(earlier, drawn.h_mag, fortnight.EPOCH - 500).filter(np.isfinite(earlier[:, 0]))
    survey.save_selection(tmp_path / "selection.npz")
    selected = pysso.select(tmp_path / "selection.npz", own)
    assert selected.equals(survey.select(own))
    assert np.mean(selected["in_zone"].to_numpy()) > 0.97

    pyarrow.csv.write_csv(own, tmp_path / "own.csv")
    again = Survey(shutil.copy(survey.path, tmp_path))
    again.run(settings={"population.size": 0, "population.file": tmp_path / "own.csv"}, check=False)
    found, p = column(again, "SELECT discovered FROM injections ORDER BY object_id"), selected["probability"].to_numpy()
    assert found.sum() == pytest.approx(p.sum(), abs=3.5 * np.sqrt(p @ (1 - p)))
    assert found[p < 0.01].mean() < 0.02
    assert found[p > 0.9].mean() > 0.9


def test_select_warns_of_orbits_that_the_injection_did_not_cover(survey):
    earth, direction = body_state(EARTH, fortnight.EPOCH), fortnight.exposures().centres[16]
    cases = [(3, 0.03, 16.0), (3, 0.08, 16.0), (3, 0.03, 5.0), (800, 0.0, -7.0)]  # Usual; too fast, bright and far.
    states = np.array([np.r_[earth[:3] + delta_au * direction, speed * direction] for delta_au, speed, _ in cases])
    states[:, 3:] += earth[3:] * np.array([0.5, 0.5, 0.5, 0.02])[:, None]
    with pytest.warns(
        PyssoWarning, match="3 of 4 objects are brighter than the selection function's zone, or have orbits"
    ):
        selected = survey.select(orbits(states, [h_mag for *_, h_mag in cases]))
    assert selected["in_zone"].to_pylist() == [True, False, False, False]


def test_a_pass_finds_what_the_stores_own_search_does(survey, tmp_path):
    again = Survey(shutil.copy(survey.path, tmp_path))
    settings = {"population.size": 2400, "population.passes": 2, "population.focused_passes": 1}
    with pytest.warns(PyssoWarning, match="population.q_min_au had no effect"):
        again.run(settings=settings | {"population.q_min_au": 4.5}, check=False)
    query = "SELECT {} FROM injections WHERE object_id < 1200 ORDER BY object_id"
    assert np.array_equal(*(column(each, query.format("field_mag")) for each in (survey, again)))
    assert np.mean(np.equal(*(column(each, query.format("discovered")) for each in (survey, again)))) > 0.98
    assert column(again, "SELECT status FROM selection_functions").tolist() == ["ok"]


def test_discoveries_get_their_true_groups_and_each_kind_gets_its_page(survey, tmp_path):
    found = survey.sql(
        "SELECT discovery_id, orbit_group, o.state FROM discoveries JOIN synthetic_objects AS o USING (object_id) "
        "WHERE p_orbit_group > 0.95"
    )
    groups, ids = np.array(found["orbit_group"].to_pylist()), found["discovery_id"].to_numpy()
    epoch = column(survey, "SELECT midpoint_mjd_tdb FROM survey_span")[0]
    assert np.mean(np.array(GROUPS)[group_numbers(np.array(found["state"].to_pylist()), epoch)] == groups) > 0.97
    for group, phrase in (("apollo", "nearest detection (au)"), ("interstellar", "km/s at infinity")):
        number = int(ids[groups == group][0])
        page = survey.show(number, tmp_path / "object.html").read_text()
        assert phrase in page
        assert "Heliocentric elements" in page
        assert f"in the group {group}" in survey.explain("discovery", number).summary


@pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")
def test_a_survey_that_finds_no_interstellar_object_gives_an_upper_limit(survey, tmp_path):
    survey = Survey.open(shutil.copy(survey.path, tmp_path))
    asked = {"population": "interstellar", "samples": 100_000, "limits": {"H": (-np.inf, 16)}}
    compared, fitted = survey.compare(**asked), survey.estimate(**asked)
    assert (compared.found, fitted.found) == (0, 0)
    assert fitted["single", "density_au3"].high_95 == pytest.approx(compared.size.high / compared.volume_au3, rel=0.25)
    survey.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("objects in an au³", "upper limit only", "density_au3 with H &lt; 16"))
    assert column(survey, "SELECT sum(n_findable_lost)::BIGINT FROM audit_funnel")[0] > 0
