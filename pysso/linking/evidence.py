"""Likelihood ratios: how much likelier some detections are if one object made them than if they are unrelated.

Logarithms are natural. Exposures and detections are the records of `catalogue.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import FIRST_MAG, MAG_BINS, MAG_STEP, Record, Records, triple
from pysso.linking.priors import Sought, log_orbit_prior
from pysso.observing.logistic import hidden_all_night_probability, search_probability
from pysso.orbits.fit import Observations, OrbitFit, position_velocity
from pysso.runtime.kernel import kernel
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.triples import Triple, dot, minus, plus, times, unit

LOG_TURN = math.log(2 * math.pi)
CROWD_RADIUS_RAD = 15 * ARCSEC_RAD
NIGHT_VARIABILITY_MAG = 0.1
SHARED_BY_CHANCE = 1
"""Two objects may cross at one detection. Tracks that share more are of the same object."""

# Objects are taken to spread evenly over this many magnitudes, and this fraction of magnitudes to be outliers.
_MAG_RANGE, _MAG_OUTLIER_FRACTION = 3.0, 0.03
# The fraction of clutter that lies in clumps, and the usual number of neighbours there.
_CLUMP_FRACTION, _CLUMP_SIZE = 0.1, 6.0
# The degrees of freedom of the Student-t distribution that gives astrometric errors their tails.
_TAIL_DOF = 12
# Against a tracklet's own scatter, the stated errors weigh as much as this many degrees of freedom.
_STATED_ERROR_DOF = 2.0

VISIT = np.dtype(
    [
        ("exposure", "i8"),
        ("detection", "i8"),  # Negative for a miss.
        ("clutter_sr", "f8"),  # The density of detections around it.
        ("dimming_mag", "f8"),  # The apparent minus the absolute magnitude.
        ("lost_fraction", "f4"),  # One minus the throughput at its position, by the exposure's maps.
        ("extra_depth_mag", "f4"),  # What those add to the exposure's depth.
        ("expected", "?"),  # Whether a miss counts against the track.
    ],
    align=True,
)


class LinearMotion(NamedTuple):
    """Uniform motion fitted to a night's detections, at their weighted mean time. Rates are in radians a day."""

    mjd_tdb: float
    direction: Triple
    rate: Triple
    sigma_rad: float
    sigma_rate: float
    log_likelihood: float
    """Integrated over position and rate, and divided by the clutter's density at each detection."""


@kernel
def crowding(neighbours: int, expected: float) -> float:
    """Return the factor by which the clutter around a detection is denser than its exposure's mean.

    The detection has `neighbours` close to it that night, where uniform clutter would give `expected`. A Poisson
    model of that count is weighed against one of clumps.
    """
    if neighbours <= expected + 1:
        return 1.0
    if neighbours > 4 * expected + 5:
        return neighbours / expected
    mean = expected + _CLUMP_SIZE
    log_clump = neighbours * math.log(mean / (mean + 1)) - math.log(mean + 1)
    log_poisson = neighbours * math.log(expected) - expected - math.lgamma(neighbours + 1)
    return min(1 + _CLUMP_FRACTION * math.exp(min(log_clump - log_poisson, 50.0)), neighbours / expected)


@kernel
def log_misfit(chi2: float, dimensions: int) -> float:
    """Return the Student-t counterpart of -chi2 / 2, for residuals in that many dimensions."""
    return -(_TAIL_DOF + dimensions) / 2 * math.log1p(chi2 / _TAIL_DOF)


@kernel
def misfit(chi2: float) -> float:
    """Return the Student-t counterpart of exp(-chi2 / 2), for the residual of one position on the sky."""
    return float((1 + chi2 / _TAIL_DOF) ** -(_TAIL_DOF // 2 + 1))


@kernel
def _mag_likelihood_ratio(gap_mag: float, variance: float, unrelated_density: float) -> float:
    """Return the likelihood ratio of a difference in magnitude: a Gaussian with outliers, over an unrelated source's.

    `unrelated_density` is per magnitude.
    """
    density = math.exp(-0.5 * gap_mag * gap_mag / variance) / math.sqrt(2 * math.pi * variance)
    return (1 - _MAG_OUTLIER_FRACTION) * density / unrelated_density + _MAG_OUTLIER_FRACTION


@kernel
def log_same_brightness(gap_mag: float, variance: float) -> float:
    """Return the log likelihood ratio that two magnitudes which differ by `gap_mag` are of one object and not two.

    `variance` is that of the difference. The result is 0 if the difference is NaN.
    """
    return 0.0 if math.isnan(gap_mag) else math.log(_mag_likelihood_ratio(gap_mag, variance, 1 / _MAG_RANGE))


@kernel
def brightness_ratio(exposure: Record, mag: float, expected_mag: float, variance: float) -> float:
    """Return the likelihood ratio of a detection's magnitude, as an object of `expected_mag` against as clutter.

    `variance` is that of the difference. The ratio is 1 if either magnitude is NaN.
    """
    if math.isnan(mag - expected_mag):
        return 1.0
    return _mag_likelihood_ratio(mag - expected_mag, variance, _clutter_per_mag(exposure, mag))


@kernel
def _clutter_per_mag(exposure: Record, mag: float) -> float:
    """Return the probability density, per magnitude, of the exposure's clutter at a magnitude."""
    return float(exposure.mag_density[int(min(max((mag - FIRST_MAG) / MAG_STEP, 0.0), MAG_BINS - 1.0))])


@kernel
def first_brightness_ratio(exposure: Record, mag: float) -> float:
    """Return the likelihood ratio of the magnitude of an object's first detection: a flat prior against the clutter."""
    return 1.0 if math.isnan(mag) else 1 / (_MAG_RANGE * _clutter_per_mag(exposure, mag))


@kernel
def undithered_chance(exposure: Record) -> float:
    """Return the probability that a gap in the detector hides an object in all the exposures of this one's night."""
    return hidden_all_night_probability(exposure.fill_factor)


@kernel
def detection_chance(exposure: Record, mag: float) -> float:
    """Return the linkers' probability that an exposure detects a source of this magnitude in its band."""
    return search_probability(exposure.fill_factor, exposure.limit_mag, mag)


@kernel
def _local_chance(exposure: Record, visit: Record, mag: float) -> float:
    """Return `detection_chance` at a visit's own position in its exposure."""
    fill_factor, limit_mag = (
        exposure.fill_factor * (1 - visit.lost_fraction),
        exposure.limit_mag + visit.extra_depth_mag,
    )
    return search_probability(fill_factor, limit_mag, mag)


@kernel
def mean_mag(exposures: Records, detections: Records, visits: Records, variability_mag: float) -> tuple[float, float]:
    """Return the weighted mean magnitude of the visits' detections, and its variance; or NaN if none has a magnitude.

    The mean is in the reference band, with each visit's `dimming_mag` taken off. `variability_mag` is added in
    quadrature to each detection's error.
    """
    mean, weights = np.nan, 0.0
    for _ in range(2):
        total, weights, count = 0.0, 0.0, 0
        for visit in visits:
            if visit.detection >= 0 and not math.isnan(detections[visit.detection].mag):
                detection = detections[visit.detection]
                mag = detection.mag - exposures[visit.exposure].colour_mag - visit.dimming_mag
                variance = detection.mag_err**2 + variability_mag**2
                # The second pass gives outliers less weight.
                weight = 1 / (variance if math.isnan(mean) else max(variance, (mag - mean) ** 2 / 6))
                total, weights, count = total + weight * mag, weights + weight, count + 1
        mean = total / weights
        if count < 3:
            break
    return mean, 1 / weights if weights else np.nan


@kernel
def log_brightness(
    exposures: Records, detections: Records, visits: Records, variability_mag: float
) -> tuple[float, float, float]:
    """Return the log likelihood ratio of a track's magnitudes, detections and misses, then the values of `mean_mag`.

    `visits` are `VISIT` records in time order. A night with only misses counts less against the track than they
    would separately, since one gap in the detector can explain them all.
    """
    mean, variance = mean_mag(exposures, detections, visits, variability_mag)
    total, p_misses, seen = 0.0, 1.0, False
    factor = 1.0 if math.isnan(mean) else math.sqrt(2 * math.pi * variance) / _MAG_RANGE
    for k, visit in enumerate(visits):
        exposure = exposures[visit.exposure]
        mag = mean + exposure.colour_mag + visit.dimming_mag
        if visit.detection >= 0:
            detection, seen = detections[visit.detection], True
            ratio = brightness_ratio(exposure, float(detection.mag), mag, detection.mag_err**2 + variability_mag**2)
            factor *= ratio * _local_chance(exposure, visit, mag)
        elif visit.expected and not math.isnan(exposure.limit_mag):
            p_misses *= 1 - _local_chance(exposure, visit, mag)
        if k + 1 == len(visits) or exposures[visits[k + 1].exposure].night != exposure.night:
            p_gap = undithered_chance(exposure)
            factor *= max(p_misses, 1e-30) if seen else p_gap + (1 - p_gap) * p_misses
            p_misses, seen = 1.0, False
        if not 1e-100 < factor < 1e100:
            total, factor = total + math.log(factor), 1.0
    return total + math.log(factor), mean, variance


@kernel
def fit_line(exposures: Records, detections: Records, visits: Records) -> LinearMotion:
    """Fit uniform motion to the detections of one night's visits by weighted least squares.

    Two or more visits, at different times, must have detections.
    """
    start_mjd_tdb, weights, days, mean = exposures[visits[0].exposure].mjd_tdb, 0.0, 0.0, (0.0, 0.0, 0.0)
    for visit in visits:
        if visit.detection >= 0:
            weight = 1 / detections[visit.detection].sigma_rad ** 2
            weights, days = weights + weight, days + weight * (exposures[visit.exposure].mjd_tdb - start_mjd_tdb)
            mean = plus(mean, weight, triple(detections[visit.detection].direction))
    days, mean = days / weights, unit(mean)
    leverage, drift, spread, count = 0.0, (0.0, 0.0, 0.0), 0.0, 0
    log_likelihood, density_ratio, widening = 0.0, 1.0, 1.0
    for visit in visits:
        if visit.detection >= 0:
            weight = 1 / detections[visit.detection].sigma_rad ** 2
            offset_days = exposures[visit.exposure].mjd_tdb - start_mjd_tdb - days
            offset = minus(triple(detections[visit.detection].direction), mean)
            leverage, drift = leverage + weight * offset_days * offset_days, plus(drift, weight * offset_days, offset)
            spread, count = spread + weight * dot(offset, offset), count + 1
            density_ratio *= weight / visit.clutter_sr
            if not 1e-100 < density_ratio < 1e100:
                log_likelihood, density_ratio = log_likelihood + math.log(density_ratio), 1.0
    log_likelihood += (2 - count) * LOG_TURN + math.log(density_ratio / (weights * leverage))
    if count > 2:
        chi2 = max(spread - dot(drift, drift) / leverage, 0.0)
        log_likelihood += log_misfit(chi2, 2 * count - 4)
        # Scatter about the line suggests an outlier, which has also moved the line, so the errors are widened.
        widening = max((_STATED_ERROR_DOF + chi2) / (_STATED_ERROR_DOF + 2 * count - 4), 1.0)
    sigma_rad, sigma_rate = math.sqrt(widening / weights), math.sqrt(widening / leverage)
    return LinearMotion(start_mjd_tdb + days, mean, times(1 / leverage, drift), sigma_rad, sigma_rate, log_likelihood)


@kernel
def stationary_rate_density(speed2: float, sigma_rate: float) -> float:
    """Return the density of a stationary source's measured velocity, per (rad/day)², at a squared speed of `speed2`.

    It is a normal distribution in two dimensions, with the error `sigma_rate` in each.
    """
    chi2 = speed2 / sigma_rate**2
    return math.exp(-0.5 * chi2) / (2 * math.pi * sigma_rate**2) if chi2 < 60 else 0.0


@kernel
def log_orbit_evidence(fit: OrbitFit, observed: Observations, sought: Sought) -> float:
    """Return the log of the prior times the likelihood of a fit's residuals, integrated over orbits.

    The integral is by Laplace's approximation about the fit. The normalisation of the astrometric errors is left out.
    The result is minus infinity for a failed fit.
    """
    position, velocity = position_velocity(fit.state)
    total = log_orbit_prior(sought, position, velocity, minus(position, fit.origin_au)) + 3 * LOG_TURN
    for k in range(6):
        total += math.log(fit.root[k, k])
    for k in range(len(fit.residuals_rad)):
        chi2 = (fit.residuals_rad[k, 0] ** 2 + fit.residuals_rad[k, 1] ** 2) / observed.sigma_rad[k, 0] ** 2
        total += log_misfit(chi2, 2)
    return total if math.isfinite(total) else -np.inf
