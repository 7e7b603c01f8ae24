"""Decides whether a track is interstellar.

A hyperbola often fits a bound object's short arc best, so a track counts as unbound only if every bound orbit fails.
"""

import numpy as np

from pysso.orbits.fit import GAMMA, Observations, OrbitFit, displaced_state, escape_speed_au_day, position_velocity
from pysso.orbits.nbody import Planets
from pysso.orbits.solve import Solution, chi2_each, solve
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats
from pysso.sky.triples import length

_SIGMAS, _STEPS = 6.0, 24


@kernel
def escape_fraction(state: Floats) -> float:
    """Return a barycentric state's speed over the speed of escape."""
    position, velocity = position_velocity(state)
    return length(velocity) / escape_speed_au_day(length(position))


@kernel
def may_be_bound(fit: OrbitFit) -> bool:
    """Return whether a bound orbit lies within six standard errors of a fit.

    The speed is far from linear in the distance and the radial speed, so a grid of those two is tried.
    """
    if escape_fraction(fit.state) < 1:
        return True
    widening, change = max(np.sqrt(fit.chi2 / max(2 * len(fit.residuals_rad) - 6, 1)), 1.0), np.empty(6)
    for i in range(-_STEPS, _STEPS + 1):
        for j in range(-_STEPS, _STEPS + 1):
            for k in range(6):
                change[k] = widening * _SIGMAS / _STEPS * (i * fit.root[k, GAMMA] + j * fit.root[k, GAMMA + 1])
            if i * i + j * j <= _STEPS**2 and escape_fraction(displaced_state(fit.state, fit.origin_au, change)) < 1:
                return True
    return False


def _misfit(solution: Solution, observed: Observations, clip_sigma: float) -> float:
    """Return a solution's χ², in which no observation counts for more than a rejected one."""
    if solution.fit is None:
        return np.inf
    return float(np.sum(np.where(solution.kept, chi2_each(solution.fit, observed), clip_sigma**2)))


def solve_preferring_bound(
    planets: Planets, observed: Observations, clip_sigma: float, start: tuple[Floats, float], excess_au_day: float
) -> tuple[Solution, bool]:
    """Fit an orbit as `solve` does, and return it with whether the object is certainly unbound.

    If `excess_au_day` is positive, a fast orbit is tried too. It is taken only if no bound orbit fits nearly as well,
    either close to it or at any other distance.
    """
    bound = solve(planets, observed, clip_sigma, start)
    if not excess_au_day > 0:
        return bound, bound.status == "ok" and bound.fit is not None and not may_be_bound(bound.fit)
    if bound.fit is not None and max(escape_fraction(start[0]), escape_fraction(bound.fit.state)) < 1:
        return bound, False
    fast = solve(planets, observed, clip_sigma, start, excess_au_day)
    if fast.fit is None:
        return bound, False
    nearly_as_good = _misfit(fast, observed, clip_sigma) + _SIGMAS**2
    if may_be_bound(fast.fit):
        return bound if _misfit(bound, observed, clip_sigma) < nearly_as_good else fast, False
    for rival in (bound, solve(planets, observed, clip_sigma)):
        if (
            rival.fit is not None
            and _misfit(rival, observed, clip_sigma) < nearly_as_good
            and escape_fraction(rival.fit.state) < 1
        ):
            return rival, False
    return fast, True
