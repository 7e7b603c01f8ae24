"""Finds the tracklet of a night that best matches an orbit's predicted position, rate and magnitude."""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import Record, triple
from pysso.linking.evidence import LOG_TURN, log_misfit, log_same_brightness
from pysso.linking.index import cone
from pysso.linking.season.rates import Motions
from pysso.observing.brightness import rough_dimming_mag
from pysso.orbits.fit import inverse_root
from pysso.orbits.nbody import IntegratedOrbit, LineOfSight, line_of_sight, shift_rad
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.triples import Triple, dot, length, minus, plus, tangents, times, unit

SEARCH_SIGMAS = 3.5
"""The search around a predicted position reaches this many sigmas."""
_MAX_CHI2 = 30.0
_STEP_DAYS = 0.25
# A wider ellipse than this says too little to be worth searching.
_MAX_MAJOR_RAD = 0.05


class Brightness(NamedTuple):
    """A track's absolute magnitude, the variance of that estimate, and the scatter of one night about it."""

    mag: float
    variance: float
    variability_mag: float


class _NightPrediction(NamedTuple):
    """An orbit's predicted line of sight at one time, with the unit vectors of the tangent plane there."""

    seen: LineOfSight
    east: Triple
    north: Triple
    covariance: Floats
    """The lower triangle of the 4 × 4 covariance of the position (radians) and rate (a day), each east and north."""


@kernel
def ellipse_axes(east2: float, north2: float, mixed: float) -> tuple[float, float, float]:
    """Return the semi-major and semi-minor axes of a 2 × 2 covariance, and the major axis's angle from east in radians.

    The arguments are the two variances and their covariance.
    """
    mean, half_gap = (east2 + north2) / 2, math.sqrt(((east2 - north2) / 2) ** 2 + mixed * mixed)
    return math.sqrt(mean + half_gap), math.sqrt(max(mean - half_gap, 0.0)), math.atan2(2 * mixed, east2 - north2) / 2


@kernel
def _predict_night(path: IntegratedOrbit, reference: Record, curvature: float) -> _NightPrediction:
    """Predict an orbit's line of sight and its covariance at the time and station of the tracklet `reference`.

    `curvature` is that of `ellipse_curvature`.
    """
    observer_au = triple(reference.observer_au)
    seen = line_of_sight(path, reference.mjd_tdb, observer_au)
    later = line_of_sight(
        path, reference.mjd_tdb + _STEP_DAYS, plus(observer_au, _STEP_DAYS, triple(reference.observer_au_day))
    )
    (east, north), covariance = tangents(unit(seen.line_au)), np.zeros((4, 4))
    for variation in range(6):
        shift = shift_rad(path, seen, variation)
        drift = times(1 / _STEP_DAYS, minus(shift_rad(path, later, variation), shift))
        change = (dot(shift, east), dot(shift, north), dot(drift, east), dot(drift, north))
        for i in range(4):
            for j in range(i + 1):
                covariance[i, j] += change[i] * change[j]
    # A long error region is really curved, so the ellipse is widened in proportion to its length.
    for i in (0, 2):
        widening = curvature**2 * (covariance[i, i] + covariance[i + 1, i + 1])
        covariance[i, i] += widening
        covariance[i + 1, i + 1] += widening
    return _NightPrediction(seen, east, north, covariance)


@kernel
def _line_and_rate_at(seen: LineOfSight, reference: Record, motion: Record) -> tuple[Triple, Triple]:
    """Carry a prediction from the tracklet `reference` to another of its night, `motion`.

    Return the vector from the observer to the object in au, and the rate on the sky in radians a day.
    """
    line = plus(seen.line_au, motion.mjd_tdb - reference.mjd_tdb, seen.velocity_au_day)
    line = minus(line, minus(triple(motion.observer_au), triple(reference.observer_au)))
    relative = times(1 / length(line), minus(seen.velocity_au_day, triple(motion.observer_au_day)))
    return line, plus(relative, -dot(relative, unit(line)), unit(line))


@kernel
def update_brightness(brightness: Brightness, motion: Record, line_au: Triple) -> tuple[float, Brightness]:
    """Return the log odds that a tracklet's magnitude adds to a track, and the track's updated brightness.

    `line_au` runs from the observer to the object.
    """
    mag = motion.mag - rough_dimming_mag(line_au, triple(motion.observer_au))
    variance, scatter = motion.mag_err**2 + brightness.variability_mag**2, brightness.variability_mag
    if math.isnan(mag):
        return 0.0, brightness
    if math.isnan(brightness.mag):
        return 0.0, Brightness(mag, variance, scatter)
    gap_mag, total = mag - brightness.mag, variance + brightness.variance
    mean = brightness.mag + gap_mag * brightness.variance / total
    return log_same_brightness(gap_mag, total), Brightness(mean, variance * brightness.variance / total, scatter)


@kernel
def _tracklet_log_gain(
    prediction: _NightPrediction, reference: Record, motion: Record, brightness: Brightness
) -> float:
    """Return the log odds that the tracklet `motion` would add to a track, or -infinity if it is far from the
    prediction.
    """
    line, rate = _line_and_rate_at(prediction.seen, reference, motion)
    offset, rate_offset = minus(triple(motion.direction), unit(line)), minus(triple(motion.rate), rate)
    residual = (
        dot(offset, prediction.east),
        dot(offset, prediction.north),
        dot(rate_offset, prediction.east),
        dot(rate_offset, prediction.north),
    )
    if residual[2] ** 2 + residual[3] ** 2 > _MAX_CHI2 * (
        motion.sigma_rate**2 + prediction.covariance[2, 2] + prediction.covariance[3, 3]
    ):
        return -np.inf
    covariance = prediction.covariance.copy()
    for i in range(4):
        covariance[i, i] += float(motion.sigma_rad if i < 2 else motion.sigma_rate) ** 2
    root, chi2, peak = inverse_root(covariance), 0.0, 1.0
    for column in range(4):
        along = 0.0
        for i in range(column + 1):
            along += root[i, column] * residual[i]
        chi2, peak = chi2 + along * along, peak * root[column, column]
    if not chi2 < _MAX_CHI2:
        return -np.inf
    log_density = math.log(peak) - 2 * LOG_TURN + log_misfit(chi2, 4)
    return float(log_density - motion.log_false + update_brightness(brightness, motion, line)[0])


@kernel
def best_tracklet(
    path: IntegratedOrbit,
    motions: Motions,
    night: int,
    curvature: float,
    brightness: Brightness,
    found: Ints,
    agreeing: Bools,
) -> tuple[int, float]:
    """Return the row of the night's tracklet that would most raise a track's log odds, and that gain.

    If none matches, return -1 and -infinity. `path` is the track's orbit with its errors, `curvature` is that of
    `ellipse_curvature`, and `found` is scratch space. Unless `agreeing` is empty, every tracklet with a positive gain
    is marked in it.
    """
    best, best_gain = -1, -np.inf
    if motions.night_starts[night] == motions.night_starts[night + 1]:
        return best, best_gain
    reference = motions.rows[motions.night_starts[night]]
    prediction = _predict_night(path, reference, curvature)
    major_rad, minor_rad, angle = ellipse_axes(
        prediction.covariance[0, 0], prediction.covariance[1, 1], prediction.covariance[1, 0]
    )
    if not major_rad < _MAX_MAJOR_RAD:
        return best, best_gain
    first_mjd_tdb, last_mjd_tdb = motions.night_spans_tdb[night, 0], motions.night_spans_tdb[night, 1]
    rate = _line_and_rate_at(prediction.seen, reference, reference)[1]
    centre = plus(unit(prediction.seen.line_au), (first_mjd_tdb + last_mjd_tdb) / 2 - reference.mjd_tdb, rate)
    # The last term covers the measurement's error and the parallax of another station.
    blur_rad = length(rate) * (last_mjd_tdb - first_mjd_tdb) / 2 + 1e-5 + 1e-4 / length(prediction.seen.line_au)
    axis = plus(times(math.cos(angle), prediction.east), math.sin(angle), prediction.north)
    # A chain of cones covers the ellipse, and each tests only the tracklets in its own segment.
    half_width_rad = SEARCH_SIGMAS * minor_rad + blur_rad
    segment_rad = max(2 * half_width_rad, min(2 * SEARCH_SIGMAS * major_rad, motions.sky.row_height_rad))
    n_each_side = math.ceil((SEARCH_SIGMAS * major_rad + blur_rad) / segment_rad - 0.5)
    for segment in range(-n_each_side, n_each_side + 1):
        middle = unit(plus(centre, segment * segment_rad, axis))
        for k in range(cone(motions.sky, night, middle, math.hypot(half_width_rad, segment_rad / 2), found)):
            motion = motions.rows[found[k]]
            if abs(dot(minus(triple(motion.direction), middle), axis)) <= segment_rad / 2:
                gain = _tracklet_log_gain(prediction, reference, motion, brightness)
                if gain > 0 and len(agreeing):
                    agreeing[found[k]] = True
                if gain > best_gain:
                    best, best_gain = found[k], gain
    return best, best_gain
