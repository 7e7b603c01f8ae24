"""Telling interstellar objects from bound ones on short arcs."""

import numpy as np

from pysso.linking.tracks.unbound import escape_fraction, solve_preferring_bound
from pysso.orbits.fit import Observations
from pysso.orbits.nbody import planets_over
from pysso.orbits.prediction import lines_of_sight
from pysso.orbits.solve import solve
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import normalised
from tests.fixtures.near import EPOCH, KM_S, draw_states

FASTEST = 100 * KM_S


def observed(state, days, rng):
    mjd_tdb = EPOCH + np.add.outer(days, [0, 0.02]).ravel()
    earth_au = np.ascontiguousarray(body_state(EARTH, mjd_tdb)[:, :3])
    directions = normalised(lines_of_sight(state[None, None], np.array([EPOCH]), mjd_tdb, earth_au)[0, :, 0])
    directions = normalised(directions + rng.normal(0, 0.1 * ARCSEC_RAD, directions.shape))
    return Observations(mjd_tdb, earth_au, directions, np.full((len(mjd_tdb), 2), 0.1 * ARCSEC_RAD))


def test_a_bound_object_is_not_called_unbound_though_a_hyperbola_often_fits_it_best():
    rng, planets, n_hyperbolic = np.random.default_rng(0), planets_over(EPOCH), 0
    for state in draw_states(np.repeat("interstellar", 60), rng):
        state[3:] *= 0.999 / escape_fraction(state)
        arc = observed(state, [0, 4, 10], rng)
        fast = solve(planets, arc, 5.0, (state, EPOCH), FASTEST).fit
        n_hyperbolic += escape_fraction(fast.state) > 1
        assert not solve_preferring_bound(planets, arc, 5.0, (fast.state, EPOCH), FASTEST)[1]
    assert n_hyperbolic > 10


def test_an_interstellar_object_is_called_unbound_after_a_month():
    rng, planets = np.random.default_rng(1), planets_over(EPOCH)
    for state in draw_states(np.repeat("interstellar", 8), rng):
        arc = observed(state, [0, 4, 12, 20, 30], rng)
        solution, is_unbound = solve_preferring_bound(planets, arc, 5.0, (state, EPOCH), FASTEST)
        assert is_unbound
        assert solution.kept.all()
