"""Weighs a tracklet's motion against the trails that its detections left during their own exposures."""

import math

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import Record, Records, triple
from pysso.linking.nightly.trail_errors import RELATIVE_ERROR, TAIL_DOF, TrailErrors
from pysso.runtime.arrow import floats
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD, DAY_S
from pysso.sky.triples import Triple, dot, length
from pysso.sky.vectors import east_north

TRAIL = np.dtype(
    [
        ("rate", "f8", (3,)),  # The motion that the trail shows, or its opposite, in radians a day.
        ("sigma_rate", "f8"),  # Its error along each axis, or 0 if the detection has no trail.
        ("clutter_density", "f8"),  # The probability density of such a rate among all the night's detections.
    ],
    align=True,
)
NO_TRAILS: Records = np.zeros(0, TRAIL)
"""What the kernels take in place of a record for each detection, if none has a trail."""

# This fraction of a real object's trails say nothing of its motion, as when it is blended with a star.
_OUTLIER_FRACTION = 0.02
_REACH_SIGMAS = 4.0


def trail_records(trails: pa.Table, errors: TrailErrors, rows: Ints, directions: Floats) -> Records:
    """Return a `TRAIL` record for each of the detections' unit vectors, of which those in `rows` have the `trails`.

    That table has `trail_length_arcsec`, `trail_angle_deg` and `exposure_s`.
    """
    records, (east, north) = np.zeros(len(directions), TRAIL), east_north(directions[rows])
    rate_per_arcsec = ARCSEC_RAD * DAY_S / floats(trails, "exposure_s")
    speed = (floats(trails, "trail_length_arcsec") * rate_per_arcsec)[:, None]
    angle_rad = np.radians(floats(trails, "trail_angle_deg"))[:, None]
    records["rate"][rows] = speed * (np.sin(angle_rad) * east + np.cos(angle_rad) * north)
    records["sigma_rate"][rows] = np.nan_to_num(errors.sigma_arcsec) * rate_per_arcsec
    records["clutter_density"][rows] = errors.clutter_arcsec2 / rate_per_arcsec**2
    return records


@kernel
def trail_ratio(trail: Record, rate: Triple) -> float:
    """Return how much likelier a trail is from an object that moves at `rate` than from an unrelated source."""
    if trail.sigma_rate == 0:
        return 1.0
    own, speed2 = triple(trail.rate), dot(rate, rate)
    variance, density = trail.sigma_rate**2 + RELATIVE_ERROR**2 * speed2, 0.0
    for sign in (-1.0, 1.0):
        chi2 = (dot(own, own) + speed2 + 2 * sign * dot(own, rate)) / variance
        density += 0.5 / (2 * math.pi * variance * (1 + chi2 / TAIL_DOF) ** (TAIL_DOF // 2 + 1))
    return float(_OUTLIER_FRACTION + (1 - _OUTLIER_FRACTION) * density / trail.clutter_density)


@kernel
def trail_reach(trail: Record) -> tuple[float, float]:
    """Return the greatest rate that agrees with a trail, and the `trail_ratio` of the rate that it shows."""
    speed = length(triple(trail.rate))
    sigma_rate = math.hypot(trail.sigma_rate, RELATIVE_ERROR * speed)
    return speed + _REACH_SIGMAS * sigma_rate, trail_ratio(trail, triple(trail.rate))
