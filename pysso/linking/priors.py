"""What the search expects of the Solar System: how common objects are at each distance and velocity, and at each rate.

These only rank tracks, and decide which are worth trying. The decoys measure the scale that turns ranks into `p_real`.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import DEG2_SR
from pysso.orbits.fit import ALONG_SPREAD, escape_speed_au_day
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats
from pysso.sky.constants import OBLIQUITY_RAD
from pysso.sky.triples import Triple, cross, dot, length, plus, unit

NOMINAL_PER_AU = 0.2
"""The prior counts objects out from 5 au, the inverse of this, spread evenly in the root of inverse distance."""

_ECLIPTIC_POLE = (0.0, -math.sin(OBLIQUITY_RAD), math.cos(OBLIQUITY_RAD))
# Asteroids, to a square degree and a unit of inverse distance; the range of their distances; and the scatter of their
# velocities about that of a circular orbit in the ecliptic, as a fraction of its speed.
_ASTEROIDS_DEG2_AU, _ASTEROIDS_FROM_AU, _ASTEROIDS_TO_AU, _ASTEROID_SPREAD = 50.0, 1.7, 5.7, 0.16
_UNBOUND_FRACTION = 0.02

# The rates of the main belt, and of all faster objects, each have a density that falls as a power of
# 1 + (rate / scale)². These are their nominal numbers to a square degree, which set the scale of a tracklet's log
# odds, and their scales in radians a day.
_BELT_DEG2, _BELT_RATE, _FAST_DEG2, _FAST_RATE = 3.0, math.radians(0.25), 0.1, math.radians(0.5)
_BELT_PEAK = 3 * _BELT_DEG2 / DEG2_SR / (math.pi * _BELT_RATE**2)
_FAST_PEAK = _FAST_DEG2 / DEG2_SR / (math.pi * _FAST_RATE**2)
PEAK_MOVERS = _BELT_PEAK + _FAST_PEAK
MOVERS_SR = (_BELT_DEG2 + _FAST_DEG2) / DEG2_SR
"""The value of `movers_density` at a rate of zero, and its integral over all rates."""


class Sought(NamedTuple):
    """Which objects a search looks for, besides the distant and bound ones."""

    is_near: bool
    """Whether it looks for asteroids and other near or fast objects."""
    max_excess_au_day: float
    """The greatest speed at infinity, or 0 for bound orbits alone."""


DISTANT = Sought(False, 0.0)


@kernel
def log_objects_sr(inverse_au: float) -> float:
    """Return the log of the prior density of objects, per steradian and per unit of inverse distance (1/au).

    The prior is one object to a square degree beyond 5 au.
    """
    return -math.log(DEG2_SR * 2 * math.sqrt(NOMINAL_PER_AU * inverse_au))


@kernel
def _normal_density(speed2: float, sigma: float) -> float:
    """Return the density of an isotropic normal distribution in three dimensions, at a squared distance `speed2`."""
    return float(math.exp(-0.5 * speed2 / sigma**2) / (math.sqrt(2 * math.pi) * sigma) ** 3)


@kernel
def log_orbit_prior(sought: Sought, position_au: Triple, velocity_au_day: Triple, line_au: Triple) -> float:
    """Return the log of the prior density of objects at a barycentric state, in the six parameters of an orbit fit.

    `line_au` runs from the observer to the object. Across that line every bound velocity is as likely, so that
    retrograde objects lose nothing.
    """
    r_au, distance_au = length(position_au), length(line_au)
    escape_au_day, speed2 = escape_speed_au_day(r_au), dot(velocity_au_day, velocity_au_day)
    along = dot(velocity_au_day, line_au) / (distance_au * escape_au_day)
    unbound = max(0.0, math.sqrt(max(speed2 / escape_au_day**2 - along**2, 0.0)) - 1) / 0.1
    log_objects, log_jacobian = log_objects_sr(1 / distance_au), 3 * math.log(distance_au)
    log_bound = -0.5 * (along / ALONG_SPREAD) ** 2 - 0.5 * unbound**2
    log_bound -= math.log(math.pi * math.sqrt(2 * math.pi) * ALONG_SPREAD * escape_au_day**3)
    if not sought.is_near:
        return log_objects + log_bound + log_jacobian

    density = math.exp(log_bound)
    if sought.max_excess_au_day > 0:
        density += _UNBOUND_FRACTION * _normal_density(
            speed2, ALONG_SPREAD * math.hypot(escape_au_day, sought.max_excess_au_day)
        )
    # Within an au of the observer there is little room, so the numbers fall.
    density *= math.exp(log_objects) / (1 + distance_au**-2)
    if _ASTEROIDS_FROM_AU < r_au < _ASTEROIDS_TO_AU:
        circular_au_day = escape_au_day / math.sqrt(2)
        own = plus(velocity_au_day, -circular_au_day, unit(cross(_ECLIPTIC_POLE, position_au)))
        density += _ASTEROIDS_DEG2_AU / DEG2_SR * _normal_density(dot(own, own), _ASTEROID_SPREAD * circular_au_day)
    return math.log(density) + log_jacobian if density > 0 else -np.inf


@kernel
def movers_density(speed2: float) -> float:
    """Return the prior density of near objects, per steradian and (rad/day)², at a squared rate on the sky."""
    belt, fast = 1 / (1 + speed2 / _BELT_RATE**2) ** 2, 1 / (1 + speed2 / _FAST_RATE**2) ** 2
    return _BELT_PEAK * belt * belt + _FAST_PEAK * fast


def fast_fraction(speed2: Floats) -> Floats:
    """Return the fraction of `movers_density` that is not the main belt's, at each squared rate."""
    return np.asarray(_FAST_PEAK / (1 + speed2 / _FAST_RATE**2) ** 2 / movers_density.py_func(speed2))  # type: ignore[attr-defined]


@kernel
def max_movers_rate(density: float) -> float:
    """Return a rate in radians a day, above which `movers_density` is less than `density`."""
    belt2 = _BELT_RATE**2 * (math.sqrt(math.sqrt(2 * _BELT_PEAK / density)) - 1)
    return math.sqrt(max(belt2, _FAST_RATE**2 * (math.sqrt(2 * _FAST_PEAK / density) - 1), 0.0))
