"""Decides quickly which fast pairs of detections are worth weighing as tracklets.

The number of chance pairs grows as the square of the rate, and the number of objects falls. So a faint detection in
dense clutter is paired only at moderate rates, and a bright one up to the greatest. Where detections have
trails, `pairs.py` lowers the weight that a pair must reach if they agree with its motion, and raises it if they do not.
"""

import math

from pysso.linking.catalogue import ExposureRecords, Record, Records, triple
from pysso.linking.evidence import NIGHT_VARIABILITY_MAG, brightness_ratio, detection_chance, first_brightness_ratio
from pysso.linking.priors import max_movers_rate, movers_density
from pysso.observing.fields import fields_near
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Ints

SLOW_RATE = math.radians(0.15)
"""A slower pair is always weighed, since it may be a distant object's."""

# The estimate leaves out clumps and misses, which only lower the odds. This factor allows for what else it neglects.
_LENIENCY = 1.5


@kernel
def _expected_mag(exposures: Records, first: Record, exposure: int) -> float:
    """Return the magnitude that the source of the detection `first` would have in another exposure."""
    return float(first.mag - exposures[first.exposure].colour_mag + exposures[exposure].colour_mag)


@kernel
def own_weight(exposures: Records, first: Record) -> float:
    """Return a pair's first detection's factor of the odds that an object made the pair, in steradians."""
    exposure, mag = exposures[first.exposure], float(first.mag)
    return float(
        _LENIENCY * first_brightness_ratio(exposure, mag) * detection_chance(exposure, mag) / exposure.clutter_sr
    )


@kernel
def _partner_weight(exposures: Records, first: Record, exposure: int, mag: float, mag_err: float) -> float:
    """Return the factor of those odds from a second detection of this magnitude, and from the time between them."""
    later = exposures[exposure]
    variance = first.mag_err**2 + mag_err**2 + 2 * NIGHT_VARIABILITY_MAG**2
    expected_mag = _expected_mag(exposures, first, exposure)
    ratio = brightness_ratio(later, mag, expected_mag, variance) * detection_chance(later, (mag + expected_mag) / 2)
    return float(ratio / (later.clutter_sr * (later.mjd_tdb - exposures[first.exposure].mjd_tdb) ** 2))


@kernel
def pairing_radius_rad(
    exposures: ExposureRecords, first: Record, min_weight: float, max_gap_days: float, max_rate: float, near: Ints
) -> float:
    """Return the distance from a detection within which a later one could pass `is_likely_pair`.

    `min_weight` is the minimum odds over `own_weight`, and `near` is scratch space for the night's exposures.
    """
    rows, radius_rad = exposures.rows, 0.0
    for k in range(fields_near(exposures.fields, 0, triple(first.direction), max_rate * max_gap_days / 4, near)):
        days = rows[near[k]].mjd_tdb - rows[first.exposure].mjd_tdb
        if 0 < days <= max_gap_days:
            weight = _partner_weight(rows, first, near[k], _expected_mag(rows, first, near[k]), first.mag_err)
            radius_rad = max(radius_rad, days * min(max(max_movers_rate(min_weight / weight), SLOW_RATE), max_rate))
    return radius_rad


@kernel
def is_likely_pair(exposures: Records, first: Record, second: Record, speed2: float, min_weight: float) -> bool:
    """Return whether two detections, whose squared rate is `speed2`, may reach the minimum odds of a tracklet."""
    if speed2 <= SLOW_RATE**2:
        return True
    weight = _partner_weight(exposures, first, second.exposure, float(second.mag), second.mag_err)
    return movers_density(speed2) * weight >= min_weight
