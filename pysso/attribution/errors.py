"""The errors of a known orbit and of its detections, and how likely they make a detection to be the object.

An orbit's error is the sum of six variations of its state (see `pysso.orbits`), each times an unknown coefficient. The
prior on the coefficients is a mixture of normal distributions of very different widths, so the detections themselves
show how good the orbit is. With a covariance, the variations are its 1σ ones. Without one they are those of
`generic_variations`, and the coefficients are in arcseconds as seen from the Sun.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.orbits.fit import inverse_root
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats
from pysso.sky.constants import ARCSEC_RAD, GM_TOTAL_AU3_DAY2
from pysso.sky.vectors import normalised

# Each component has a width for the first variation, a width for the other five, and a weight. The first two serve an
# orbit with a covariance. One without has the rest, as far as its largest likely error along its track.
_N_WITH_COVARIANCE = 2
_COMPONENTS = np.array([
    (1, 1, 0.96), (3, 3, 0.04),
    (0.06, 0.03, 0.2), (0.25, 0.03, 0.17), (0.25, 0.12, 0.15), (1, 0.05, 0.14), (1, 0.4, 0.1), (4, 0.1, 0.08),
    (4, 1.2, 0.05), (15, 0.2, 0.04), (15, 3, 0.025), (60, 0.5, 0.02), (60, 6, 0.01), (250, 2, 0.01), (250, 15, 0.005),
    (1000, 8, 0.005), (1000, 40, 0.003),
])  # fmt: skip
WIDTHS = np.ascontiguousarray(_COMPONENTS[:, [0, 1, 1, 1, 1, 1]])
_LOG_WEIGHTS = np.log(_COMPONENTS[:, 2]) - np.log(WIDTHS).sum(axis=1)
_WEIGHTS = np.ascontiguousarray(_COMPONENTS[:, 2])
N_COMPONENTS = len(_COMPONENTS)
_NEGLIGIBLE_WEIGHT = 1e-5

# A position's error is usually as stated, but the catalogue has not been calibrated yet, so the tails are heavy.
_NOISE_FACTORS2, _NOISE_WEIGHTS = (1.0, 9.0, 64.0), (0.88, 0.11, 0.01)
H_ERROR_MAG, SCATTER_MAG = 0.35, 0.3
"""The usual error of a catalogue's H, and what light curves, colours and zero points add to one magnitude."""
_H_DOF, _SCATTER_DOF, _MAX_SCATTER_MAG = 2.0, 6.0, 2.2


class ErrorPosterior(NamedTuple):
    """What is known of one orbit's six coefficients, with a row for each component of the mixture."""

    weight: Floats
    mean: Floats
    root: Floats
    """Square roots of the covariances, shaped (component, 6, 6). They are upper triangular."""


class SkyError(NamedTuple):
    """A normal distribution of an offset east and north on the sky, in arcseconds."""

    east: float
    north: float
    east2: float
    east_north: float
    north2: float


def generic_variations(states: Floats) -> Floats:
    """Return six variations, shaped (orbit, 6, 6), of about 1″ each as seen from the Sun.

    The first moves an object along its own orbit, which is by far the commonest error. The others are radial and normal
    displacements, and changes of the velocity in proportion to the circular speed.
    """
    position, velocity = states[:, :3], states[:, 3:]
    r_au, speed_au_day = (np.linalg.norm(part, axis=1, keepdims=True) for part in (position, velocity))
    radial, normal = position / r_au, normalised(np.cross(position, velocity))
    variations = np.zeros((len(states), 6, 6))
    variations[:, 0] = np.hstack([velocity, -GM_TOTAL_AU3_DAY2 * radial / r_au**2]) * r_au / speed_au_day
    variations[:, 1:3, :3] = np.stack([radial, normal], axis=1) * r_au[:, None]
    axes = np.stack([radial, normal, np.cross(normal, radial)], axis=1)
    variations[:, 3:, 3:] = axes * np.sqrt(GM_TOTAL_AU3_DAY2 / r_au)[:, None]
    return variations * ARCSEC_RAD


@inner_kernel
def component_range(max_error_arcsec: float) -> tuple[int, int]:
    """Return the first of an orbit's components, and one past its last. The error is NaN if it has a covariance."""
    if math.isnan(max_error_arcsec):
        return 0, _N_WITH_COVARIANCE
    end = _N_WITH_COVARIANCE + 1
    while end < N_COMPONENTS and WIDTHS[end, 0] <= max_error_arcsec:
        end += 1
    return _N_WITH_COVARIANCE, end


@kernel
def new_posterior() -> ErrorPosterior:
    """Return the arrays that `solve_posterior` fills."""
    return ErrorPosterior(np.zeros(N_COMPONENTS), np.zeros((N_COMPONENTS, 6)), np.zeros((N_COMPONENTS, 6, 6)))


@kernel
def solve_posterior(normal: Floats, max_error_arcsec: float, posterior: ErrorPosterior) -> float:
    """Fill `posterior` from the normal equations of some detections, and return their log marginal likelihood.

    `normal` is shaped (7, 6): the normal matrix, and below it the right-hand side. The likelihood is relative to that
    of an orbit with no error.
    """
    first, end = component_range(max_error_arcsec)
    matrix, best, prior_total = np.empty((6, 6)), -np.inf, 0.0
    for part in range(first, end):
        for i in range(6):
            for j in range(6):
                matrix[i, j] = normal[i, j] + (i == j) / WIDTHS[part, i] ** 2
            posterior.mean[part, i] = 0.0
        root, log_weight, determinant = inverse_root(matrix), _LOG_WEIGHTS[part], 1.0
        for j in range(6):
            pull = 0.0
            for i in range(j + 1):
                pull += root[i, j] * normal[6, i]
            for i in range(j + 1):
                posterior.mean[part, i] += root[i, j] * pull
                posterior.root[part, i, j] = root[i, j]
            log_weight, determinant = log_weight + pull * pull / 2, determinant * root[j, j]
        log_weight = log_weight + math.log(determinant) if determinant > 0 else -np.inf
        posterior.weight[part], best, prior_total = log_weight, max(best, log_weight), prior_total + _WEIGHTS[part]
    total = 0.0
    for part in range(N_COMPONENTS):
        posterior.weight[part] = math.exp(posterior.weight[part] - best) if first <= part < end else 0.0
        total += posterior.weight[part]
    for part in range(first, end):
        posterior.weight[part] /= total
    return best + math.log(total / prior_total)


@inner_kernel
def sky_error(posterior: ErrorPosterior, part: int, partials: Floats, crossing: int) -> SkyError:
    """Return where one component puts the object at a crossing. `partials` is shaped (crossing, 2, 6)."""
    east = north = east2 = east_north = north2 = 0.0
    for j in range(6):
        x = y = 0.0
        for i in range(j + 1):
            x += partials[crossing, 0, i] * posterior.root[part, i, j]
            y += partials[crossing, 1, i] * posterior.root[part, i, j]
        east += partials[crossing, 0, j] * posterior.mean[part, j]
        north += partials[crossing, 1, j] * posterior.mean[part, j]
        east2, east_north, north2 = east2 + x * x, east_north + x * y, north2 + y * y
    return SkyError(east, north, east2, east_north, north2)


@inner_kernel
def widened(measured: SkyError, factor2: float) -> SkyError:
    """Return a measured offset with its covariance multiplied by a factor."""
    return SkyError(
        measured.east,
        measured.north,
        factor2 * measured.east2,
        factor2 * measured.east_north,
        factor2 * measured.north2,
    )


@inner_kernel
def chi2_and_area(predicted: SkyError, measured: SkyError) -> tuple[float, float]:
    """Return the χ² between two independent offsets, and the reciprocal of the peak density of their difference."""
    x, y = measured.east - predicted.east, measured.north - predicted.north
    xx, xy = predicted.east2 + measured.east2, predicted.east_north + measured.east_north
    yy = predicted.north2 + measured.north2
    determinant = xx * yy - xy * xy
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant, 2 * math.pi * math.sqrt(determinant)


@kernel
def position_density(
    posterior: ErrorPosterior, partials: Floats, crossing: int, measured: SkyError
) -> tuple[float, float, float]:
    """Return the probability density, per square arcsecond, that the object would be measured at an offset.

    Also return the likeliest factor on that measurement's covariance, and the prior probability of that factor.
    """
    total, best, tail = 0.0, 0.0, len(_NOISE_WEIGHTS) - 1
    for part in range(N_COMPONENTS):
        if posterior.weight[part] > _NEGLIGIBLE_WEIGHT:
            predicted = sky_error(posterior, part, partials, crossing)
            for noise in range(len(_NOISE_WEIGHTS)):
                chi2, area = chi2_and_area(predicted, widened(measured, _NOISE_FACTORS2[noise]))
                if chi2 < 60:
                    density = posterior.weight[part] * _NOISE_WEIGHTS[noise] * math.exp(-chi2 / 2) / area
                    total += density
                    if density > best:
                        best, tail = density, noise
    return total, _NOISE_FACTORS2[tail], _NOISE_WEIGHTS[tail]


@inner_kernel
def _student_density(offset: float, scale2: float, dof: float) -> float:
    """Return the density of Student's t distribution, given the square of its scale. Its constant is good to 1%."""
    peak = (1 - 1 / (4 * dof + 0.5)) / math.sqrt(2 * math.pi * scale2)
    return peak * math.pow(1 + offset**2 / scale2 / dof, -dof / 2 - 0.5)


@inner_kernel
def magnitude_density(excess_mag: float, variance_mag2: float, n_others: float, others_excess_mag: float) -> float:
    """Return the probability density, per magnitude, that the object would be this much fainter than predicted.

    `others_excess_mag` is the sum of the excesses of its `n_others` other detections, which show the error of its H.
    The density is 1 for an excess of NaN.
    """
    if math.isnan(excess_mag):
        return 1.0
    if n_others == 0:
        return _student_density(excess_mag, H_ERROR_MAG**2 + variance_mag2, _H_DOF)
    offset_mag = excess_mag - others_excess_mag / n_others
    density = _student_density(offset_mag, variance_mag2 + SCATTER_MAG**2 / n_others, _SCATTER_DOF)
    return density * (abs(offset_mag) < _MAX_SCATTER_MAG)
