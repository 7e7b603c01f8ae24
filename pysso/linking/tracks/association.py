"""The kernels that assign detections to an orbit, night by night, and refit it as they go."""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import ExposureRecords, Records, triple
from pysso.linking.decoys import rotate
from pysso.linking.evidence import LOG_TURN, brightness_ratio, log_misfit, mean_mag
from pysso.linking.index import cone
from pysso.linking.results import Orbits, record_orbit
from pysso.linking.tracks.forecast import SEARCH_SIGMAS, Brightness, ellipse_axes
from pysso.linking.tracks.growth import MIN_LOG_GAIN, likeliest_fit
from pysso.linking.tracks.track_odds import depends_on_night, score_track
from pysso.linking.tracks.visits import GatherContext, local_clutter_sr, night_end, set_local_terms, visit_observations
from pysso.linking.tracks.windows import (
    InitialOrbits,
    catalogue_direction,
    exposures_crossed,
    night_rotation,
    sky_covariance,
    whole_path,
)
from pysso.observing.brightness import rough_dimming_mag
from pysso.observing.fields import in_field
from pysso.orbits.fit import Observations, OrbitFit, path_of
from pysso.orbits.nbody import IntegratedOrbit, Planets, line_of_sight
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.triples import Triple, dot, minus, put, row, tangents, unit

MAX_CANDIDATES = 256
_MAX_ROUNDS = 12
_ASTROMETRIC_MARGIN_RAD = 3 * ARCSEC_RAD
# A detection in an ellipse this small changes the orbit too little to affect the choices on other nights.
_SMALL_ELLIPSE_RAD = 2 * ARCSEC_RAD

CANDIDATE = np.dtype(
    [
        ("visit", "i8"),
        ("detection", "i8"),
        ("offset", "c16"),  # From the predicted position, in radians: east + i north.
        ("variance", "f8"),
        ("log_weight", "f8"),  # The log odds of its magnitude, less the log of the clutter's density.
    ]
)


class TrackScores(NamedTuple):
    """For each track, its number of tracklets, its margin, and its absolute magnitude with that one's variance."""

    n_tracklets: Ints
    log_margin: Floats
    mag: Floats
    mag_variance: Floats


@kernel
def _list_candidates(
    context: GatherContext, path: IntegratedOrbit, visits: Records, brightness: Brightness
) -> tuple[int, Triple]:
    """Write to `context.candidates` the detections near an orbit's path in those of a night's visits that have none.

    Return their number, and the `sky_covariance` of the prediction. Each visit's conditions are set.
    """
    first = context.exposures[visits[0].exposure]
    seen = line_of_sight(path, first.mjd_tdb, triple(first.observer_au))
    (east, north), rotation = tangents(unit(seen.line_au)), row(context.rotations, first.night)
    covariance = sky_covariance(path, seen, east, north, 6)
    radius_rad = SEARCH_SIGMAS * ellipse_axes(covariance[0], covariance[1], covariance[2])[0] + _ASTROMETRIC_MARGIN_RAD
    dimming_mag, count = rough_dimming_mag(seen.line_au, triple(first.observer_au)), 0
    for index, visit in enumerate(visits):
        exposure = context.exposures[visit.exposure]
        sight = line_of_sight(path, exposure.mjd_tdb, triple(exposure.observer_au))
        direction = catalogue_direction(sight, rotation)
        set_local_terms(context.fields, visit, direction, sight)
        visit.dimming_mag = dimming_mag
        visit.expected = in_field(direction, triple(exposure.centre), exposure.cos_radius)
        for k in range(
            cone(context.detections.sky, exposure.night, direction, radius_rad, context.found) * (visit.detection < 0)
        ):
            detection = context.detections.rows[context.found[k]]
            if detection.exposure == visit.exposure and count < MAX_CANDIDATES:
                candidate = context.candidates[count]
                offset = rotate(minus(triple(detection.direction), direction), rotation)
                candidate.visit = index
                candidate.detection = context.found[k]
                candidate.variance = detection.sigma_rad**2
                candidate.offset = complex(dot(offset, east), dot(offset, north))
                variance = detection.mag_err**2 + brightness.variability_mag**2 + brightness.variance
                expected_mag = brightness.mag + exposure.colour_mag + dimming_mag
                candidate.log_weight = math.log(
                    brightness_ratio(exposure, float(detection.mag), expected_mag, variance)
                )
                count += 1
    for candidate in context.candidates[:count]:
        candidate.log_weight -= math.log(local_clutter_sr(context, visits, candidate.detection, len(visits)))
    return count, covariance


@kernel
def _log_density(chi2: float, determinant: float, max_chi2: float) -> float:
    """Return the log of the error model's density at a residual on the sky, or -infinity for an outlier.

    `determinant` is that of the residual's 2 × 2 covariance.
    """
    return log_misfit(chi2, 2) - LOG_TURN - 0.5 * math.log(determinant) if chi2 < max_chi2 else -np.inf


@kernel
def _night_log_gain(
    candidates: Records, leader: int, covariance: Triple, visits: Records, max_chi2: float, take: bool
) -> float:
    """Return the log odds that a track gains from the candidate `leader`, and from the best that agrees with it in each
    of the night's other visits.

    `covariance` is that of the predicted position. If `take` is true, those detections are assigned to `visits`.
    """
    lead = candidates[leader]
    xx, yy, xy = covariance[0] + lead.variance, covariance[1] + lead.variance, covariance[2]
    x, y, determinant = lead.offset.real, lead.offset.imag, xx * yy - xy * xy
    weighted = complex(yy * x - xy * y, xx * y - xy * x) / determinant
    gain = lead.log_weight + _log_density(x * weighted.real + y * weighted.imag, determinant, max_chi2)
    if not gain > -np.inf:
        return -np.inf
    if take:
        visits[lead.visit].detection = lead.detection
    # The leader fixes where in the ellipse the object is, to within its own error.
    centre = lead.offset - lead.variance * weighted
    remaining_variance = lead.variance * (1 - lead.variance * (xx + yy) / (2 * determinant))
    best, best_gain = -1, 0.0
    for k, other in enumerate(candidates):
        variance = other.variance + remaining_variance
        own = other.log_weight + _log_density(abs(other.offset - centre) ** 2 / variance, variance * variance, max_chi2)
        if other.visit != lead.visit and own > best_gain:
            best, best_gain = other.detection, own
        if best >= 0 and (k + 1 == len(candidates) or candidates[k + 1].visit != other.visit):
            if take:
                visits[other.visit].detection = best
            gain, best, best_gain = gain + best_gain, -1, 0.0
    return float(gain)


@kernel
def _try_night(
    context: GatherContext, path: IntegratedOrbit, visits: Records, brightness: Brightness, even_if_wide: bool
) -> float:
    """Assign a night's best detections to its visits, if the error ellipse is small or if `even_if_wide` is true.

    Return the gain in log odds: negated if they were assigned, and 0 if none is worth assigning.
    """
    count, covariance = _list_candidates(context, path, visits, brightness)
    leader, best_gain = -1, MIN_LOG_GAIN
    for k in range(count):
        gain = _night_log_gain(context.candidates[:count], k, covariance, visits, context.max_chi2, False)
        if gain > best_gain:
            leader, best_gain = k, gain
    if leader < 0:
        return 0.0
    if even_if_wide or covariance[0] + covariance[1] < _SMALL_ELLIPSE_RAD**2:
        return -_night_log_gain(context.candidates[:count], leader, covariance, visits, context.max_chi2, True)
    return best_gain


@kernel
def _assign_detections(context: GatherContext, path: IntegratedOrbit, visits: Records, brightness: Brightness) -> bool:
    """Assign detections on every night whose error ellipse is small, or failing that on the one night that gains most.

    Return whether any was assigned.
    """
    start, taken, best, best_gain = 0, False, -1, 0.0
    while start < len(visits):
        end = night_end(context.exposures, visits, start)
        gain = _try_night(context, path, visits[start:end], brightness, False)
        taken |= gain < 0
        if gain > best_gain:
            best, best_gain = start, gain
        start = end
    if best >= 0 and not taken:
        return (
            _try_night(context, path, visits[best : night_end(context.exposures, visits, best)], brightness, True) < 0
        )
    return taken


@kernel
def _worst_outlier(fit: OrbitFit, observed: Observations, max_chi2: float) -> int:
    """Return the index of the observation with the largest χ² if it is an outlier, and otherwise -1."""
    worst, worst_chi2 = -1, max_chi2
    for k in range(len(observed.mjd_tdb)):
        chi2 = (fit.residuals_rad[k, 0] ** 2 + fit.residuals_rad[k, 1] ** 2) / observed.sigma_rad[k, 0] ** 2
        if chi2 > worst_chi2:
            worst, worst_chi2 = k, chi2
    return worst


@kernel
def associate(
    planets: Planets, starts: InitialOrbits, exposures: ExposureRecords, context: GatherContext, scratch: Records,
    variability_mag: float, orbits: Orbits, summaries: TrackScores,
) -> Ints:  # fmt: skip
    """Assign detections to each orbit and refit it, in turns, until nothing more is found. Outliers are dropped.

    Each track's fit is written to `orbits`, and its scores to `summaries`. A row stays blank if the track has fewer
    than four detections. Return the rows of the detections of each track in turn. `scratch` has room for a visit to
    every exposure.
    """
    near, listed, size = np.empty(len(exposures.rows) + 1, np.int64), np.empty(0, np.int64), 0
    for number in range(len(starts.rows)):
        path, n_visits, rotated_night = whole_path(planets, starts, number, exposures), 0, -1
        for night in range(len(exposures.nights)):
            put(context.rotations, night, night_rotation(starts, number, exposures, night))
            if exposures.nights[night] == starts.rotated_night[number]:
                rotated_night = night
            for index in near[: exposures_crossed(path, exposures, night, row(context.rotations, night), near)]:
                scratch[n_visits].exposure, scratch[n_visits].detection = index, -1
                n_visits += 1
        visits, brightness = scratch[:n_visits], Brightness(np.nan, np.nan, variability_mag)
        state, epoch_mjd_tdb = starts.rows[number, 0].copy(), starts.epoch_mjd_tdb[number]
        _assign_detections(context, path, visits, brightness)
        rounds = 0
        while True:
            observed, rows = visit_observations(context, visits)
            if len(rows) < 4:
                break
            fit = likeliest_fit(planets, observed, state, epoch_mjd_tdb, context.sought, np.inf)
            worst = _worst_outlier(fit, observed, context.max_chi2)
            if worst >= 0:
                visits[rows[worst]].detection = -1
                continue
            mag, variance = mean_mag(context.exposures, context.detections.rows, visits, variability_mag)
            state, rounds = fit.state, rounds + 1
            path = path_of(planets, fit, path.mjd_tdb[0], path.mjd_tdb[-1])
            if rounds < _MAX_ROUNDS and _assign_detections(
                context, path, visits, Brightness(mag, variance, variability_mag)
            ):
                continue
            # A decoy that does not depend on its rotated night has become some real object's track.
            if rotated_night >= 0 and not depends_on_night(context, visits, rotated_night):
                break
            log_odds, log_margin, n_tracklets = score_track(planets, context, visits, fit, observed, variability_mag)
            summaries.log_margin[number], summaries.n_tracklets[number] = log_margin, n_tracklets
            for k, index in enumerate(rows):
                rows[k] = visits[index].detection
            listed = record_orbit(orbits, number, fit, log_odds, rows, listed, size)
            summaries.mag[number], summaries.mag_variance[number], size = mag, variance, size + len(rows)
            break
    return listed[:size]
