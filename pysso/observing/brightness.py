"""How bright an object is in an exposure: the H, G law of `orbits/photometry.py`, its colour and its light curve.

Kernels cannot afford that law's powers and exponentials, so two cheaper forms of its phase term are here as well.
The tests hold both to it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pysso.observing.exposures import Exposures
from pysso.observing.objects import Objects
from pysso.orbits.photometry import DEFAULT_SLOPE, dimming_mag, phase_functions
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.planets import SUN, body_state
from pysso.sky.triples import Triple, cross, dot, length, plus, unit

# The table's rows are evenly spaced in the sine of half the phase angle, which needs no inverse cosine.
_PHASE_STEPS = 1024
_PHASE_TABLE = np.column_stack(phase_functions(2 * np.arcsin(np.linspace(0, 1, _PHASE_STEPS + 1))))
_LARGE_PHASE_WITHIN_AU = 2.0


def dimming_along_mag(
    line_au: Floats, exposures: Exposures, exposure: Ints, phase_slope: ArrayLike = DEFAULT_SLOPE
) -> Floats:
    """Return the apparent minus the absolute magnitude of objects at the ends of lines of sight.

    `line_au` runs from the observer to the object, shaped (row, 3), and `exposure` gives each row's exposure.
    """
    from_sun_au = exposures.observer_au - body_state(SUN, exposures.mjd_tdb)[:, :3]
    return dimming_mag(line_au + from_sun_au[exposure], line_au, phase_slope)


def apparent_mag(
    objects: Objects, dimming_mag: Floats, colour_mag: Floats, mjd_tdb: Floats, phase_turns: Floats
) -> Floats:
    """Return each object's magnitude in an exposure's band. All arguments have a row for each crossing.

    `colour_mag` is how much fainter the object is in that band than in the reference band. Its light curve is a sine,
    whose phase at MJD 0 is `phase_turns`. An object whose light curve is unknown has none.
    """
    light_curve_mag = objects.amplitude_mag * np.sin(2 * np.pi * (24 * mjd_tdb / objects.period_hours + phase_turns))
    return np.asarray(objects.h_mag + dimming_mag + colour_mag + np.nan_to_num(light_curve_mag))


@inner_kernel
def tabulated_dimming_mag(
    position_au: Triple, r_au: float, direction: Triple, distance_au: float, slope: float
) -> float:
    """Return the apparent minus the absolute magnitude at any phase angle, from a table of the law. G is `slope`.

    The object is at `position_au`, which is `r_au` from the Sun, and `distance_au` from the observer along the unit
    vector `direction`.
    """
    half_phase_sine = math.sqrt(min(max((1 - dot(direction, position_au) / r_au) / 2, 0.0), 1.0))
    step = int(half_phase_sine * _PHASE_STEPS + 0.5)
    flux = (1 - slope) * _PHASE_TABLE[step, 0] + slope * _PHASE_TABLE[step, 1]
    return 2.5 * math.log10((r_au * distance_au) ** 2 / max(flux, 1e-300))


@kernel
def distant_phase_mag(direction: Triple, observer_au: Triple, inverse_au: float) -> float:
    """Return the dimming by phase of a distant object, to within the scatter of real phase curves.

    `direction` is the unit vector to the object, and `inverse_au` is one over its distance from the Sun. The formula is
    a fit to the law at G = 0.15, for the phase angles below 15° that objects beyond 4 au have.
    """
    phase_deg = math.degrees(length(cross(direction, observer_au)) * inverse_au)
    return 0.17 * math.sqrt(phase_deg) + 0.012 * phase_deg - 0.03


@kernel
def rough_dimming_mag(line_au: Triple, observer_au: Triple) -> float:
    """Return the apparent minus the absolute magnitude at the end of a line of sight, with the Sun at the origin."""
    position_au, distance_au = plus(observer_au, 1.0, line_au), length(line_au)
    r_au = length(position_au)
    if r_au < _LARGE_PHASE_WITHIN_AU:
        return tabulated_dimming_mag(position_au, r_au, unit(line_au), distance_au, DEFAULT_SLOPE)
    return 5 * math.log10(distance_au * r_au) + distant_phase_mag(unit(line_au), observer_au, 1 / r_au)
