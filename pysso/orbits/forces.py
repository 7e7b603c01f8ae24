"""The small forces of the inner Solar System: relativity, the Earth's oblateness, and non-gravitational forces."""

import math
from typing import NamedTuple

from pysso.orbits.kepler import lagrange_coefficients
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.sky.constants import AU_KM, EARTH_J2, EARTH_RADIUS_KM, GM_EARTH_AU3_DAY2, GM_SUN_AU3_DAY2, LIGHT_AU_DAY
from pysso.sky.triples import Triple, cross, dot, length, plus, times, unit

_J2000_MJD = 51_544.5
_POLE_PRECESSION_RAD_DAY = math.radians(2004.19 / 3600) / 36_525


class Nongravitational(NamedTuple):
    """The non-gravitational acceleration of Marsden, Sekanina & Yeomans (1973), in the terms that JPL lists.

    Its radial, transverse and normal parts are A1, A2 and A3 times g(r) = α (r/r₀)^−m (1 + (r/r₀)^n)^−k, where r is
    the distance from the Sun `delay_days` earlier (Yeomans & Chodas 1989). All zeros mean no force.
    """

    a1_au_day2: float
    a2_au_day2: float
    a3_au_day2: float
    alpha: float
    r0_au: float
    m: float
    n: float
    k: float
    delay_days: float


N_NONGRAVITATIONAL = len(Nongravitational._fields)
"""The length of an orbit's row of non-gravitational terms, which are in the order of `Nongravitational`."""

GRAVITY_ONLY = Nongravitational(*[0.0] * N_NONGRAVITATIONAL)


@inner_kernel
def relativistic_acceleration(from_sun_au: Triple, velocity_au_day: Triple) -> Triple:
    """Return the Sun's Schwarzschild term at a heliocentric position and velocity (IERS Conventions 2010, 10.12)."""
    inverse_r = 1 / length(from_sun_au)
    scale = GM_SUN_AU3_DAY2 / LIGHT_AU_DAY**2 * inverse_r**3
    radial = 4 * GM_SUN_AU3_DAY2 * inverse_r - dot(velocity_au_day, velocity_au_day)
    return plus(times(scale * radial, from_sun_au), 4 * scale * dot(from_sun_au, velocity_au_day), velocity_au_day)


@kernel
def oblateness_acceleration(from_earth_au: Triple, mjd_tdb: float) -> Triple:
    """Return the acceleration due to the Earth's J2 at a geocentric position. The pole precesses, without nutation."""
    tilt_rad = _POLE_PRECESSION_RAD_DAY * (mjd_tdb - _J2000_MJD)
    pole, outwards = unit((tilt_rad, 0.0, 1.0)), unit(from_earth_au)
    sin_latitude = dot(pole, outwards)
    scale = 1.5 * EARTH_J2 * GM_EARTH_AU3_DAY2 * (EARTH_RADIUS_KM / AU_KM / dot(from_earth_au, from_earth_au)) ** 2
    return plus(times(scale * (5 * sin_latitude**2 - 1), outwards), -2 * scale * sin_latitude, pole)


@kernel
def nongravitational_acceleration(terms: Nongravitational, from_sun_au: Triple, velocity_au_day: Triple) -> Triple:
    """Return the non-gravitational acceleration at a heliocentric position and velocity, in au/day²."""
    r_au = length(from_sun_au)
    if terms.delay_days:
        r_dot_v, speed2 = dot(from_sun_au, velocity_au_day), dot(velocity_au_day, velocity_au_day)
        f, g, _, _ = lagrange_coefficients(r_au, r_dot_v, speed2, -terms.delay_days, GM_SUN_AU3_DAY2)
        r_au = length(plus(times(f, from_sun_au), g, velocity_au_day))
    ratio = r_au / terms.r0_au
    strength = terms.alpha * ratio**-terms.m * (1 + ratio**terms.n) ** -terms.k
    radial, normal = unit(from_sun_au), unit(cross(from_sun_au, velocity_au_day))
    in_plane = plus(times(terms.a1_au_day2, radial), terms.a2_au_day2, cross(normal, radial))
    return times(strength, plus(in_plane, terms.a3_au_day2, normal))
