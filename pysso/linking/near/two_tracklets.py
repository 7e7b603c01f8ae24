"""The orbit through two tracklets, by Herget's method.

Their two directions are taken as exact. That leaves two unknowns: γ (`gamma`), the inverse distance from the first
observer, and `stretch`, the second distance over the first. The four components of their rates then fit those, and
test the orbit. Only the Sun and the Earth pull, and the light time is left out.
"""

import math
from typing import NamedTuple

from pysso.linking.catalogue import Record, triple
from pysso.linking.evidence import LOG_TURN, log_misfit
from pysso.linking.near.phase_grid import NightFrame
from pysso.linking.priors import Sought, log_orbit_prior
from pysso.orbits.fit import ALONG_SPREAD
from pysso.runtime.kernel import inner_kernel
from pysso.sky.constants import GM_EARTH_AU3_DAY2, GM_SUN_AU3_DAY2
from pysso.sky.triples import Triple, dot, minus, plus, times

MAX_PAIR_CHI2 = 28.0
MIN_GAMMA = 0.01
_MAX_ITERATIONS, _HOPELESS_CHI2, _TOLERANCE = 8, 120.0, 0.3
_DERIVATIVE_STEP = 1e-5
# Without parallax or curvature, these two keep the errors finite: that of γ, and the greatest speed in au a day.
_GAMMA_SPREAD, _ESCAPE_AT_1_AU_DAY = 3.0, math.sqrt(2 * GM_SUN_AU3_DAY2)


class State(NamedTuple):
    """A barycentric position and velocity, in au and au/day."""

    position: Triple
    velocity: Triple


class PairOrbit(NamedTuple):
    """The two unknowns, with a lower triangular square root of their covariance, and the χ² of the rates."""

    gamma: float
    stretch: float
    root: Triple
    """The error of γ; the change in `stretch` that goes with it; and the remaining error of `stretch`."""
    chi2: float


@inner_kernel
def _pull(gm_au3_day2: float, offset_au: Triple) -> Triple:
    """Return the acceleration at an offset from a point mass."""
    distance2 = dot(offset_au, offset_au)
    return times(-gm_au3_day2 / (distance2 * math.sqrt(distance2)), offset_au)


@inner_kernel
def solar_pull(position_au: Triple, sun_au: Triple) -> Triple:
    """Return the Sun's pull at a barycentric position."""
    return _pull(GM_SUN_AU3_DAY2, minus(position_au, sun_au))


@inner_kernel
def end_states(first: Record, second: Record, frame: NightFrame, gamma: float, stretch: float) -> tuple[State, State]:
    """Return the states at the times of two tracklets. The velocities are good to the fourth power of the interval."""
    days = second.mjd_tdb - first.mjd_tdb
    start_line, end_line = times(1 / gamma, triple(first.direction)), times(stretch / gamma, triple(second.direction))
    start, end = plus(triple(first.observer_au), 1.0, start_line), plus(triple(second.observer_au), 1.0, end_line)
    at_start, at_end = solar_pull(start, frame.sun_au), solar_pull(end, frame.sun_au)
    middle = plus(times(0.5, plus(start, 1.0, end)), -(days**2) / 16, plus(at_start, 1.0, at_end))
    at_middle = solar_pull(middle, frame.sun_au)
    at_middle = plus(at_middle, 1.5, _pull(GM_EARTH_AU3_DAY2, times(0.5, plus(start_line, 1.0, end_line))))
    chord = times(1 / days, minus(end, start))
    return (
        State(start, plus(chord, -days / 6, plus(at_start, 2.0, at_middle))),
        State(end, plus(chord, days / 6, plus(at_end, 2.0, at_middle))),
    )


@inner_kernel
def _rate_residual(tracklet: Record, velocity: Triple, inverse_distance: float) -> Triple:
    """Return the rate that a velocity would give a tracklet less its measured one, in standard errors."""
    direction, relative = triple(tracklet.direction), minus(velocity, triple(tracklet.observer_au_day))
    rate = times(inverse_distance, plus(relative, -dot(relative, direction), direction))
    return times(1 / tracklet.sigma_rate, minus(rate, triple(tracklet.rate)))


@inner_kernel
def _residuals(first: Record, second: Record, frame: NightFrame, gamma: float, stretch: float) -> tuple[Triple, Triple]:
    """Return `_rate_residual` for each of the two tracklets."""
    start, end = end_states(first, second, frame, gamma, stretch)
    return _rate_residual(first, start.velocity, gamma), _rate_residual(second, end.velocity, gamma / stretch)


@inner_kernel
def _product(a: tuple[Triple, Triple], b: tuple[Triple, Triple]) -> float:
    """Return the dot product of two sets of residuals."""
    return dot(a[0], b[0]) + dot(a[1], b[1])


@inner_kernel
def _derivative(moved: tuple[Triple, Triple], residuals: tuple[Triple, Triple]) -> tuple[Triple, Triple]:
    """Return the derivative of the residuals, given those after a step of `_DERIVATIVE_STEP`."""
    scale = 1 / _DERIVATIVE_STEP
    return times(scale, minus(moved[0], residuals[0])), times(scale, minus(moved[1], residuals[1]))


@inner_kernel
def fit_pair(
    first: Record, second: Record, frame: NightFrame, gamma: float, stretch: float, sought: Sought
) -> PairOrbit:
    """Fit the orbit of two tracklets by Gauss-Newton iteration from these values. Its χ² is infinite if that fails."""
    days, fastest_au_day = second.mjd_tdb - first.mjd_tdb, math.hypot(_ESCAPE_AT_1_AU_DAY, sought.max_excess_au_day)
    for _ in range(_MAX_ITERATIONS):
        residuals = _residuals(first, second, frame, gamma, stretch)
        by_gamma = _derivative(_residuals(first, second, frame, gamma + _DERIVATIVE_STEP, stretch), residuals)
        by_stretch = _derivative(_residuals(first, second, frame, gamma, stretch + _DERIVATIVE_STEP), residuals)
        prior_weight = 1 / (ALONG_SPREAD * fastest_au_day * days * max(gamma, 0.2)) ** 2
        gg = _product(by_gamma, by_gamma) + 1 / _GAMMA_SPREAD**2
        gs, ss = _product(by_gamma, by_stretch), _product(by_stretch, by_stretch) + prior_weight
        pull_gamma = -_product(by_gamma, residuals)
        pull_stretch = -_product(by_stretch, residuals) - prior_weight * (stretch - 1)
        remaining = gg - gs * gs / ss
        step_gamma = (pull_gamma - gs / ss * pull_stretch) / remaining
        chi2 = _product(residuals, residuals) + prior_weight * (stretch - 1) ** 2
        if chi2 - step_gamma**2 * remaining - pull_stretch**2 / ss > max(_HOPELESS_CHI2, 0.02 * chi2):
            break
        step_gamma = min(max(step_gamma, max(0.2 * gamma - 0.1, MIN_GAMMA) - gamma), 1 + 2 * gamma)
        step_stretch = (pull_stretch - gs * step_gamma) / ss
        drop = step_gamma * (2 * (pull_gamma - gs / ss * pull_stretch) - step_gamma * remaining) + pull_stretch**2 / ss
        gamma, stretch = gamma + step_gamma, max(stretch + step_stretch, stretch / 2)
        if drop < _TOLERANCE * max(chi2 - drop, 10.0):
            sigma_gamma = 1 / math.sqrt(remaining)
            return PairOrbit(gamma, stretch, (sigma_gamma, -gs / ss * sigma_gamma, 1 / math.sqrt(ss)), chi2 - drop)
    return PairOrbit(gamma, stretch, (0.0, 0.0, 0.0), math.inf)


@inner_kernel
def log_prior_at(
    first: Record, second: Record, frame: NightFrame, gamma: float, stretch: float, sought: Sought
) -> float:
    """Return `log_orbit_prior` for the orbit through two tracklets that has these unknowns."""
    start = end_states(first, second, frame, gamma, stretch)[0]
    return log_orbit_prior(sought, start.position, start.velocity, times(1 / gamma, triple(first.direction)))


@inner_kernel
def log_rate_odds(first: Record, second: Record, orbit: PairOrbit) -> float:
    """Return the log odds that one object made two tracklets, apart from `log_prior_at` and their magnitudes.

    The likelihood of the rates is integrated over the two unknowns by Laplace's approximation.
    """
    days = second.mjd_tdb - first.mjd_tdb
    volume = orbit.root[0] * orbit.root[2] * orbit.stretch**2 / days**3
    log_likelihood = math.log(volume / (float(first.sigma_rate) * second.sigma_rate) ** 2) + log_misfit(orbit.chi2, 4)
    return float(log_likelihood - LOG_TURN - first.log_false - second.log_false)
