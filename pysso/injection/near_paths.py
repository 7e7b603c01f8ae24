"""Makes the paths of objects that may pass close to the Earth, with the integrator that fits orbits.

An error in space is a larger one on the sky the nearer the object is, so the pieces of a path shorten as it closes in.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from pysso.orbits.nbody import IntegratedOrbit, Planets, integrate, planets_over
from pysso.orbits.paths import DEGREE, Segments
from pysso.orbits.sampling import sample_orbit
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats
from pysso.sky.planets import EARTH, body_state
from pysso.sky.triples import length, minus, row

# Within this distance of the Earth the bound on the error shrinks in proportion, down to what rounding allows.
_FULL_BOUND_AU, _LEAST_BOUND_AU = 10.0, 1e-11
_SHORTEST_DAYS = 1e-3
# A polynomial passes through the orbit at the first points, and is tested at the second, where it strays most.
_FITTED, _TESTED = chebpts1(DEGREE + 1), chebpts2(DEGREE + 2)
_SOLVER = np.ascontiguousarray(np.linalg.inv(chebvander(_FITTED, DEGREE)))
_BASIS = np.ascontiguousarray(chebvander(_TESTED, DEGREE))
_N_SCALARS = 5  # A piece is a row of its owner, start, end, error and step, and then its coefficients.


def near_paths(
    states: Floats, epoch_mjd_tdb: float, span_mjd_tdb: tuple[float, float], max_error_au: float
) -> Segments:
    """Integrate barycentric states, shaped (object, 6), and return their paths over the span as Chebyshev segments.

    An object that hits the Sun, a planet or the Moon is put at the barycentre from then on, where no survey looks.
    """
    first, last = min(span_mjd_tdb[0], epoch_mjd_tdb), max(span_mjd_tdb[1], epoch_mjd_tdb)
    days = np.linspace(first, last, int(last - first) + 2)
    earth = IntegratedOrbit(days, np.array(body_state(EARTH, days)[:, None], order="C"))
    pieces = _fit_paths(planets_over(days), earth, np.array(states, float, order="C"), epoch_mjd_tdb, max_error_au)
    owner, start, end, error_au, step_days = pieces[:, :_N_SCALARS].T.copy()
    coefficients_au = pieces[:, _N_SCALARS:].reshape(-1, 3, DEGREE + 1)
    return Segments(owner.astype(np.int64), start, end, coefficients_au, error_au, step_days)


@kernel
def _fit_piece(
    orbit: IntegratedOrbit, earth: IntegratedOrbit, start: float, end: float, coefficients_au: Floats
) -> tuple[float, float]:
    """Fit an orbit between two times. Return the largest error, and the least distance from the Earth, in au."""
    fitted, tested, earths = np.empty((len(_FITTED), 6)), np.empty((len(_TESTED), 6)), np.empty((len(_TESTED), 6))
    sample_orbit(orbit, start + (end - start) * (_FITTED + 1) / 2, fitted)
    test_times = np.minimum(start + (end - start) * (_TESTED + 1) / 2, end)
    sample_orbit(orbit, test_times, tested)
    sample_orbit(earth, test_times, earths)
    error_au, nearest_au = 0.0, np.inf
    for k in range(len(_TESTED)):
        nearest_au = min(nearest_au, length(minus(row(tested, k), row(earths, k))))
    for axis in range(3):
        for term in range(DEGREE + 1):
            coefficient = 0.0
            for k in range(len(_FITTED)):
                coefficient += _SOLVER[term, k] * fitted[k, axis]
            coefficients_au[axis * (DEGREE + 1) + term] = coefficient
            for k in range(len(_TESTED)):
                tested[k, axis] -= coefficient * _BASIS[k, term]
    for k in range(len(_TESTED)):
        error_au = max(error_au, length(row(tested, k)))
    return error_au, nearest_au


@kernel
def _fit_paths(
    planets: Planets, earth: IntegratedOrbit, states: Floats, epoch_mjd_tdb: float, max_error_au: float
) -> Floats:
    """Return a row for each piece of each object's path over the span of `earth`, halving any that strays too far."""
    first, last, width = earth.mjd_tdb[0], earth.mjd_tdb[-1], _N_SCALARS + 3 * (DEGREE + 1)
    pieces, count = np.zeros((len(states) + 1, width)), 0
    for body in range(len(states)):
        orbit = integrate(planets, states[body : body + 1], epoch_mjd_tdb, first, last)
        alive = np.flatnonzero(np.isfinite(orbit.nodes[:, 0, 0] + orbit.nodes[:, 0, 3]))
        born = died = last
        if len(alive) > 1:
            orbit = IntegratedOrbit(orbit.mjd_tdb[alive[0] : alive[-1] + 1], orbit.nodes[alive[0] : alive[-1] + 1])
            born, died = orbit.mjd_tdb[0], orbit.mjd_tdb[-1]
        start, ends = first, [last, died, born]
        while ends:
            end = ends[-1]
            if end <= start:
                ends.pop()
                continue
            if count == len(pieces):
                pieces = np.concatenate((pieces, np.zeros_like(pieces)))
            piece, error_au = pieces[count], 0.0
            if born <= start and end <= died:
                error_au, nearest_au = _fit_piece(orbit, earth, start, end, piece[_N_SCALARS:])
                bound_au = max(max_error_au * min(nearest_au / _FULL_BOUND_AU, 1.0), _LEAST_BOUND_AU)
                if error_au > bound_au and end - start > _SHORTEST_DAYS:
                    ends.append((start + end) / 2)
                    continue
            n_steps = np.searchsorted(orbit.mjd_tdb, end) - np.searchsorted(orbit.mjd_tdb, start)
            piece[0], piece[1], piece[2], piece[3], piece[4] = (
                body,
                start,
                end,
                error_au,
                (end - start) / max(n_steps, 1),
            )
            start, count = end, count + 1
    return pieces[:count]
