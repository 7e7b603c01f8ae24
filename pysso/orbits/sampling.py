"""Reads states off integrated orbits, at any times between the integrator's steps."""

import numpy as np

from pysso.orbits.nbody import IntegratedOrbit, Planets, integrate, planets_over
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats


@kernel
def sample_orbit(orbit: IntegratedOrbit, mjd_tdb: Floats, states: Floats) -> None:
    """Write an orbit's state at each of some rising times to `states`, shaped (time, 6), by cubic interpolation."""
    last_step = len(orbit.mjd_tdb) - 2
    step = min(max(np.searchsorted(orbit.mjd_tdb, mjd_tdb[0]) - 1, 0), last_step)
    for k in range(len(mjd_tdb)):
        while step < last_step and orbit.mjd_tdb[step + 1] < mjd_tdb[k]:
            step += 1
        h, t = orbit.mjd_tdb[step + 1] - orbit.mjd_tdb[step], mjd_tdb[k] - orbit.mjd_tdb[step]
        for axis in range(3):
            position, velocity = orbit.nodes[step, 0, axis], orbit.nodes[step, 0, axis + 3]
            mean, final = (orbit.nodes[step + 1, 0, axis] - position) / h, orbit.nodes[step + 1, 0, axis + 3]
            square, cube = (3 * mean - 2 * velocity - final) / h, (velocity + final - 2 * mean) / h**2
            states[k, axis] = position + t * (velocity + t * (square + t * cube))
            states[k, axis + 3] = velocity + t * (2 * square + 3 * t * cube)


def states_over(states: Floats, epoch_mjd_tdb: float, mjd_tdb: Floats) -> Floats:
    """Integrate barycentric states, shaped (orbit, 6), and return them at rising times, shaped (orbit, time, 6).

    A state is NaN once the object has hit the Sun, a planet or the Moon.
    """
    planets = planets_over(epoch_mjd_tdb, mjd_tdb)
    return _states_over(planets, np.array(states, float, order="C"), float(epoch_mjd_tdb), np.array(mjd_tdb, float))


@kernel
def _states_over(planets: Planets, states: Floats, epoch_mjd_tdb: float, mjd_tdb: Floats) -> Floats:
    """Compute the result of `states_over`."""
    sampled = np.empty((len(states), len(mjd_tdb), 6))
    for body in range(len(states)):
        orbit = integrate(planets, states[body : body + 1], epoch_mjd_tdb, mjd_tdb[0], mjd_tdb[-1])
        sample_orbit(orbit, mjd_tdb, sampled[body])
    return sampled
