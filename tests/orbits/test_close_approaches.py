"""Fits of objects that pass the Earth, and the status of a fit that is not good."""

import numpy as np
import pyarrow as pa
import pytest

from pysso import PyssoWarning, fit_orbits, predict_positions
from pysso.formats.detections.astrometry import read_astrometry
from pysso.orbits import solve
from pysso.orbits.elements import states_from_elements
from pysso.orbits.prediction import predict
from pysso.orbits.tables import fit_objects
from pysso.orbits.weights import expected_errors
from pysso.runtime.arrow import floats
from pysso.sky.constants import AU_KM, DAY_S
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import normalised

pytestmark = pytest.mark.filterwarnings("ignore:.*(magnitudes|repeat|radar)")

EPOCH = 60000.0
SIGMA_ARCSEC, H_MAG = 0.2, 27.0
STATIONS = np.array(["F51", "G96", "K88", "W84", "Q63", "J04"])
BELT = states_from_elements(2.7, 0.15, 12, 40, 10, 25)
BELT_DAYS = np.add.outer(np.arange(0, 60, 6), [0.4, 0.42, 0.44]).ravel()


def flyby(rng, distance_au, speed_km_s=10.0):
    """Return a state that is nearest to the Earth at the epoch."""
    outwards = normalised(rng.normal(size=3))
    along = normalised(np.cross(outwards, rng.normal(size=3)))
    return (body_state(EARTH, EPOCH) + np.r_[distance_au * outwards, speed_km_s * DAY_S / AU_KM * along])[None]


def observe(rng, state, days, obs_code="F51", late_s=0.0, noise_arcsec=SIGMA_ARCSEC):
    """Return astrometry that was taken `late_s` after the times that it states."""
    seen = predict(state, np.array([EPOCH]), EPOCH + days + late_s / DAY_S, obs_code)
    east_deg, north_deg = rng.normal(0, noise_arcsec / 3600, (2, len(days)))
    ra = (floats(seen, "ra") + east_deg / np.cos(np.radians(floats(seen, "dec")))) % 360
    columns = {"mjd_utc": EPOCH + days, "ra": ra, "dec": floats(seen, "dec") + north_deg}
    columns |= {"mag": H_MAG + floats(seen, "dimming_mag")}
    constants = {"object_id": "x", "obs_code": obs_code, "sigma_arcsec": SIGMA_ARCSEC, "band": "r"}
    return pa.table(columns | {name: np.broadcast_to(value, len(days)).tolist() for name, value in constants.items()})


def campaign(rng, state, span_days, late_s):
    """Return five positions from each station in turn, with that station's clock error."""
    days = span_days * np.add.outer(np.linspace(-0.5, 0.5, len(STATIONS)), np.linspace(0, 0.03, 5)).ravel()
    return observe(rng, state, days, np.repeat(STATIONS, 5), np.repeat(late_s, 5))


def fit(observations):
    return fit_objects(observations, EPOCH).to_pylist()[0]


def test_errors_are_honest_for_any_flyby_seen_with_wrong_clocks():
    rng, chi2_nu, distances2 = np.random.default_rng(2), [], []
    for distance_au in np.geomspace(3e-4, 0.02, 24):
        state = flyby(rng, distance_au)
        found = fit(campaign(rng, state, 400 * distance_au, rng.normal(size=len(STATIONS))))
        assert found["status"] == "ok"
        error = found["state"] - state[0]
        chi2_nu.append(found["chi2_nu"])
        distances2.append(error @ np.linalg.solve(np.reshape(found["covariance"], (6, 6)), error))
    assert np.mean(chi2_nu) == pytest.approx(1, abs=0.2)
    assert np.mean(distances2) == pytest.approx(6, abs=2)


@pytest.mark.parametrize(("late_s", "status"), [(3.0, "ok"), (40.0, "poor")])
def test_a_wrong_clock_is_measured(late_s, status):
    rng = np.random.default_rng(3)
    found = fit(campaign(rng, flyby(rng, 0.002), 0.8, [0, 0, late_s, 0, 0, 0]))
    assert (found["status"], found["n_rejected"]) == (status, 0)
    assert found["max_clock_offset_s"] == pytest.approx(late_s, rel=0.3)


def test_a_slow_object_has_no_clock_offset():
    assert fit(observe(np.random.default_rng(0), BELT, BELT_DAYS))["max_clock_offset_s"] is None


@pytest.mark.parametrize(
    ("a_au", "strays", "arcsec"), [(2.7, [4], 3000), (45.0, np.flatnonzero(np.arange(30) % 6 < 3), 30)]
)
def test_stray_points_do_not_start_costly_trials_near_the_earth(monkeypatch, a_au, strays, arcsec):
    started, guess = [], solve._initial_state_nearby
    monkeypatch.setattr(solve, "_initial_state_nearby", lambda *given: started.append(given) or guess(*given))
    observations = observe(np.random.default_rng(9), states_from_elements(a_au, 0.15, 12, 40, 10, 25), BELT_DAYS)
    dec = floats(observations, "dec") + np.isin(np.arange(len(BELT_DAYS)), strays) * arcsec / 3600
    fit(observations.drop_columns("dec").append_column("dec", [dec]))
    assert not started


def test_an_impactors_first_hour_gives_its_orbit_and_size():
    state = body_state(EARTH, [EPOCH]) + np.array([3e4, 2000, 1e4, -10 * DAY_S, 0, -3 * DAY_S]) / AU_KM
    observations = observe(np.random.default_rng(4), state, np.linspace(-0.04, 0, 12), "K88")
    with pytest.warns(PyssoWarning, match="1 orbits end in an impact before the epoch"):
        fits = fit_orbits(observations, EPOCH + 1)
    (found,) = fits.to_pylist()
    assert found["status"] == "ok"
    assert found["epoch_mjd_tdb"] < EPOCH + 0.001
    assert found["h_mag"] == pytest.approx(H_MAG, abs=0.01)
    with pytest.warns(PyssoWarning, match="1 positions are left empty.*impact"):
        assert predict_positions(fits, [EPOCH, EPOCH + 1])["ra"].is_valid().to_pylist() == [True, False]


@pytest.mark.parametrize(("times_sigma", "status"), [(1.0, "ok"), (1.5, "ok"), (3.0, "poor"), (30.0, "failed")])
def test_residuals_far_above_the_stated_errors_are_not_ok(times_sigma, status):
    found = fit(observe(np.random.default_rng(5), BELT, BELT_DAYS, noise_arcsec=times_sigma * SIGMA_ARCSEC))
    assert found["status"] == status
    assert (found["a_au"] is None) == (status == "failed")


def test_estimated_errors_do_not_excuse_large_residuals():
    """Pan-STARRS1's published error is 0.2″."""
    observations = observe(np.random.default_rng(6), BELT, BELT_DAYS, noise_arcsec=1.0).drop_columns("sigma_arcsec")
    fits = fit_orbits(observations)
    assert fits["chi2_nu"][0].as_py() < 1.5
    assert fits["status"].to_pylist() == ["poor"]
    with pytest.warns(PyssoWarning, match="1 orbits fit their observations poorly"):
        predict_positions(fits, EPOCH)


def test_a_fit_that_rejects_many_observations_is_poor():
    observations, is_stray = observe(np.random.default_rng(7), BELT, BELT_DAYS), np.arange(len(BELT_DAYS)) % 5 < 2
    dec = floats(observations, "dec") + is_stray * np.random.default_rng(8).choice([-5, 5], len(is_stray)) / 3600
    found = fit(observations.drop_columns("dec").append_column("dec", [dec]))
    assert (found["status"], found["n_rejected"]) == ("poor", is_stray.sum())


@pytest.mark.parametrize("name", ["2023DW", "2024BX1", "2024MK", "2024PT5", "99942"])
def test_real_close_approaches_fit_to_their_stations_errors(reference_data, name):
    file = reference_data / f"astrometry/neos/{name}.obs80"
    (found,) = fit_orbits(file).to_pylist()
    assert found["status"] == "ok"
    assert found["rms_arcsec"] < 0.7
    assert found["n_rejected"] < 0.05 * found["n_detections"]
    observed = read_astrometry(file)
    published_arcsec = expected_errors(observed, np.ones(len(observed), bool)).sigma_arcsec
    observed = observed.drop_columns(["sigma_arcsec", "sigma_ra_arcsec", "sigma_dec_arcsec"])
    assert fit_objects(observed.append_column("sigma_arcsec", [published_arcsec]))["chi2_nu"][0].as_py() < 1


def test_the_discovery_arc_of_2024_bx1_foretells_its_impact(reference_data, tmp_path):
    """It entered the atmosphere at 00:32 UTC."""
    lines = (reference_data / "astrometry/neos/2024BX1.obs80").read_text(encoding="utf-8").splitlines(keepends=True)
    (tmp_path / "first.obs80").write_text("".join(lines[:12]), encoding="utf-8")
    with pytest.warns(PyssoWarning, match="impact"):
        seen = predict_positions(tmp_path / "first.obs80", ["2024-01-21T00:30", "2024-01-21T00:35"])
    assert seen["ra"].is_valid().to_pylist() == [True, False]
