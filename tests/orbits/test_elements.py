import numpy as np
import pandas as pd
import pytest

from pysso.orbits.elements import element_sigmas, elements_from_states, states_from_elements, states_from_pericentre
from pysso.orbits.kepler import advance_states
from pysso.sky.constants import GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2
from pysso.sky.vectors import ecliptic_to_icrs


@pytest.mark.parametrize(("e", "r_au"), [(1.0, 8.023074), (1.0002, 8.023078)])
def test_orbits_near_a_parabola(e, r_au):
    state = states_from_pericentre(8, e, 10, 20, 30, 100, GM_SUN_AU3_DAY2)
    assert np.linalg.norm(state[0, :3]) == pytest.approx(r_au, abs=1e-6)


@pytest.mark.parametrize("i_deg", [0, 180])
def test_a_flat_circle_has_no_nan(i_deg):
    state = states_from_elements(20, 0, i_deg, 10, 20, 30)
    elements = elements_from_states(state)
    assert np.linalg.norm(state[0, :3]) == pytest.approx(20)
    assert states_from_elements(*elements[:6]) == pytest.approx(state, abs=1e-10)


def test_elements_survive_a_round_trip():
    rng = np.random.default_rng(2)
    e = np.r_[rng.uniform(0.01, 0.999, 3000), rng.uniform(1.001, 4, 1000)]
    a_au = rng.uniform(1, 60, len(e)) / (1 - e)
    given = np.array([a_au, e, rng.uniform(1, 179, len(e)), *rng.uniform(1, 359, (3, len(e)))])
    np.testing.assert_allclose(elements_from_states(states_from_elements(*given))[:6], given, rtol=1e-6)


def test_the_mean_anomaly_advances_at_the_mean_motion():
    rng = np.random.default_rng(3)
    a_au, e, days = rng.uniform(2, 50, 2000), rng.uniform(0.01, 0.98, 2000), rng.uniform(-1e5, 1e5, 2000)
    moved = advance_states(states_from_elements(a_au, e, 10, 20, 30, 40), days, GM_TOTAL_AU3_DAY2)
    late_deg = (
        elements_from_states(moved).mean_anomaly_deg - 40 - np.degrees(days * (GM_TOTAL_AU3_DAY2 / a_au**3) ** 0.5)
    )
    assert np.abs((late_deg + 180) % 360 - 180).max() < 1e-6


def test_sigmas_match_sampling():
    state = states_from_elements(30, 0.3, 20, 359.99999, 30, 40)
    sigmas = np.array([1e-3, 1e-4, 1e-4, 1e-7, 1e-6, 1e-7])
    samples = elements_from_states(state + sigmas * np.random.default_rng(4).normal(size=(20_000, 6)))
    linear = element_sigmas(state, np.diag(sigmas**2)[None])
    assert np.ravel(linear[:3]) == pytest.approx(np.std(samples[:3], axis=1), rel=0.03)
    assert linear.node_deg < 0.1


def test_elements_agree_with_horizons(reference_data):
    table = pd.read_csv(reference_data / "horizons/elements_sun_ec.csv")
    states = ecliptic_to_icrs(table[["x", "y", "z", "vx", "vy", "vz"]].to_numpy())
    expected = table[["a", "e", "incl", "Omega", "w", "M", "q"]].to_numpy().T
    np.testing.assert_allclose(elements_from_states(states, GM_SUN_AU3_DAY2), expected, rtol=1e-7)
