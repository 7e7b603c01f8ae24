"""Least-squares orbit fits in the parameters of Bernstein & Khushalani (2000).

The origin is an observer's position, and z points from there to the object. The six parameters are α = x/z, β = y/z,
their rates α̇ = ẋ/z and β̇ = ẏ/z, the inverse distance γ = 1/z, and γ̇ = ż/z. A distant object's motion on the sky is
nearly linear in them, so Gauss-Newton converges from a rough start, and the errors are nearly Gaussian even for a
short arc. `pysso.orbits` defines states and their variations.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.orbits.nbody import IntegratedOrbit, Planets, integrate, line_of_sight, shift_rad
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.triples import Triple, dot, length, minus, plus, row, tangents, times, unit

ALPHA, BETA, ALPHA_RATE, BETA_RATE, GAMMA, GAMMA_RATE = range(6)

# The prior for a bound orbit is a Gaussian in velocity. These are its widths across and along the line of sight, as
# fractions of the escape speed.
TRANSVERSE_SPEED_SIGMA, ALONG_SPREAD = 0.7, 0.4

_MAX_ITERATIONS = 40
_MAX_DISTANCE_AU = 1e4


class Observations(NamedTuple):
    """Astrometry of one object, with a row for each observation.

    `observer_au` is the observer's barycentric position and `direction` the measured unit vector, both shaped (n, 3).
    `sigma_rad` has the errors east and north, shaped (n, 2). An infinite error leaves a row out of the fit.
    """

    mjd_tdb: Floats
    observer_au: Floats
    direction: Floats
    sigma_rad: Floats


class OrbitFit(NamedTuple):
    """A fitted orbit, with its covariance and its residuals."""

    state: Floats
    epoch_mjd_tdb: float
    origin_au: Triple
    """The barycentric position of the origin of the parameters."""
    root: Floats
    """The upper triangular 6 × 6 matrix R for which R Rᵀ is the parameters' covariance. It is NaN if singular."""
    residuals_rad: Floats
    """Observed minus computed position, east and north, shaped (observation, 2)."""
    jacobian: Floats
    """The partial derivatives of the computed positions with respect to the parameters, shaped (observation, 2, 6)."""
    chi2: float
    """The chi-square of the observations alone, without the prior."""
    converged: bool


@kernel
def blank_observations(count: int) -> Observations:
    """Return uninitialised arrays for `count` observations."""
    return Observations(np.empty(count), np.empty((count, 3)), np.empty((count, 3)), np.empty((count, 2)))


@kernel
def position_velocity(state: Floats) -> tuple[Triple, Triple]:
    """Split a state into its position and its velocity, as tuples."""
    return (state[0], state[1], state[2]), (state[3], state[4], state[5])


@kernel
def state_of(position_au: Triple, velocity_au_day: Triple) -> Floats:
    """Join a position and a velocity into a state, shaped (6,)."""
    state = np.empty(6)
    for axis in range(3):
        state[axis], state[axis + 3] = position_au[axis], velocity_au_day[axis]
    return state


@kernel
def escape_speed_au_day(r_au: float) -> float:
    """Return the speed of escape from the Solar System, sqrt(2 GM / r), at a barycentric distance."""
    return math.sqrt(2 * GM_TOTAL_AU3_DAY2 / r_au)


@kernel
def parameter_axes(state: Floats, origin_au: Triple) -> tuple[Triple, Triple, Triple, float]:
    """Return the unit axes x, y and z of the fit's parameters, and the object's distance from the origin in au.

    z points from the origin to the object, x points east and y points north.
    """
    line = minus(position_velocity(state)[0], origin_au)
    x, y = tangents(unit(line))
    return x, y, unit(line), length(line)


@kernel
def displaced_state(state: Floats, origin_au: Triple, change: Floats) -> Floats:
    """Return the state that results from adding `change`, shaped (6,), to the six parameters. This is exact."""
    x, y, z, distance_au = parameter_axes(state, origin_au)
    new_distance_au = 1 / (1 / distance_au + change[GAMMA])
    line = plus(plus(z, change[ALPHA], x), change[BETA], y)
    rate = times(1 / distance_au, position_velocity(state)[1])
    rate = plus(plus(plus(rate, change[ALPHA_RATE], x), change[BETA_RATE], y), change[GAMMA_RATE], z)
    return state_of(plus(origin_au, new_distance_au, line), times(new_distance_au, rate))


@kernel
def with_variations(state: Floats, origin_au: Triple, changes: Floats) -> Floats:
    """Return a state and six variations of it, as the rows of an array shaped (7, 6).

    Each column of the 6 × 6 matrix `changes` is a change in the parameters, and gives one variation, to first order.
    The identity gives partial derivatives, and a square root of the covariance gives independent 1σ variations.
    """
    x, y, z, distance_au = parameter_axes(state, origin_au)
    velocity = position_velocity(state)[1]
    rows = np.empty((7, 6))
    for axis in range(6):
        rows[0, axis] = state[axis]
    for k in range(6):
        fraction_nearer = distance_au * changes[GAMMA, k]
        for axis in range(3):
            across = changes[ALPHA, k] * x[axis] + changes[BETA, k] * y[axis]
            rate = changes[ALPHA_RATE, k] * x[axis] + changes[BETA_RATE, k] * y[axis] + changes[GAMMA_RATE, k] * z[axis]
            rows[k + 1, axis] = distance_au * (across - fraction_nearer * z[axis])
            rows[k + 1, axis + 3] = distance_au * rate - fraction_nearer * velocity[axis]
    return rows


@kernel
def put_start(starts: Floats, index: int, fit: OrbitFit) -> None:
    """Write a fit's state and its six 1σ variations into `starts[index]`. `starts` is shaped (orbit, 7, 6)."""
    rows = with_variations(fit.state, fit.origin_au, fit.root)
    for variation in range(7):
        for axis in range(6):
            starts[index, variation, axis] = rows[variation, axis]


@kernel
def path_of(planets: Planets, fit: OrbitFit, first_mjd_tdb: float, last_mjd_tdb: float) -> IntegratedOrbit:
    """Integrate a fitted orbit and its six 1σ variations over a span that includes its epoch and both times."""
    start = with_variations(fit.state, fit.origin_au, fit.root)
    return integrate(planets, start, fit.epoch_mjd_tdb, first_mjd_tdb, last_mjd_tdb)


@kernel
def inverse_root(matrix: Floats) -> Floats:
    """Return the upper triangular R for which R Rᵀ is the inverse of a symmetric, positive definite matrix.

    R is the inverse of the transposed Cholesky factor. Only the lower triangle of the matrix is read. If the matrix is
    singular, R contains NaN.
    """
    size = len(matrix)
    root = np.zeros((size, size))
    for column in range(size):
        pivot = matrix[column, column]
        for earlier in range(column):
            overlap = 0.0
            for k in range(earlier + 1):
                overlap += matrix[column, k] * root[k, earlier]
            pivot -= overlap * overlap
            for k in range(earlier + 1):
                root[k, column] -= overlap * root[k, earlier]
        scale = 1 / math.sqrt(pivot) if pivot > 1e-15 * matrix[column, column] else np.nan
        root[column, column] = 1.0
        for k in range(column + 1):
            root[k, column] *= scale
    return root


@kernel
def _residuals(trajectory: IntegratedOrbit, observed: Observations) -> tuple[Floats, Floats, float]:
    """Return the residuals (n, 2) in radians, the Jacobian of the computed positions (n, 2, 6), and the chi-square.

    The trajectory's six variations must be its partial derivatives with respect to the parameters.
    """
    count = len(observed.mjd_tdb)
    residuals, jacobian, chi2 = np.empty((count, 2)), np.empty((count, 2, 6)), 0.0
    for k in range(count):
        seen = line_of_sight(trajectory, observed.mjd_tdb[k], row(observed.observer_au, k))
        direction, computed = row(observed.direction, k), unit(seen.line_au)
        east, north = tangents(direction)
        # The projection is stereographic, so that the opposite point of the sky does not also give zero residuals.
        scale = -2 / (1 + dot(computed, direction))
        residuals[k, 0], residuals[k, 1] = scale * dot(computed, east), scale * dot(computed, north)
        chi2 += (residuals[k, 0] / observed.sigma_rad[k, 0]) ** 2 + (residuals[k, 1] / observed.sigma_rad[k, 1]) ** 2
        for parameter in range(6):
            shift = shift_rad(trajectory, seen, parameter)
            jacobian[k, 0, parameter], jacobian[k, 1, parameter] = dot(shift, east), dot(shift, north)
    return residuals, jacobian, chi2


@kernel
def velocity_parameters(state: Floats, origin_au: Triple) -> Triple:
    """Return the three velocity parameters (α̇, β̇, γ̇), per day: the velocity along each axis over the distance."""
    x, y, z, distance_au = parameter_axes(state, origin_au)
    velocity = position_velocity(state)[1]
    return times(1 / distance_au, (dot(velocity, x), dot(velocity, y), dot(velocity, z)))


@kernel
def escape_rate(state: Floats, origin_au: Triple) -> float:
    """Return the escape speed at the object divided by its distance from the origin, per day, as for α̇, β̇ and γ̇."""
    position = position_velocity(state)[0]
    return escape_speed_au_day(length(position)) / length(minus(position, origin_au))


@kernel
def _prior_chi2(rate: Triple, prior_weight: float) -> float:
    """Return the bound-orbit prior's term of the chi-square, given the velocity parameters.

    `prior_weight` is 1 / `escape_rate`², or 0 for no prior.
    """
    return prior_weight * ((rate[0] ** 2 + rate[1] ** 2) / TRANSVERSE_SPEED_SIGMA**2 + rate[2] ** 2 / ALONG_SPREAD**2)


@kernel
def _newton_step(
    observed: Observations, residuals: Floats, jacobian: Floats, rate: Triple, prior_weight: float, distance_au: float
) -> tuple[Floats, Floats, float]:
    """Solve the normal equations for one Gauss-Newton step, including the bound-orbit prior.

    Return the change in the parameters, the square root of their covariance, and the predicted drop in chi-square.
    """
    normal, right_side = np.zeros((6, 6)), np.zeros(6)
    for k in range(len(residuals)):
        for axis in range(2):
            precision = 1 / observed.sigma_rad[k, axis] ** 2
            for i in range(6):
                weighted = precision * jacobian[k, axis, i]
                right_side[i] += weighted * residuals[k, axis]
                for j in range(i + 1):
                    normal[i, j] += weighted * jacobian[k, axis, j]
    for axis, parameter in enumerate((ALPHA_RATE, BETA_RATE, GAMMA_RATE)):
        precision = prior_weight / (ALONG_SPREAD if parameter == GAMMA_RATE else TRANSVERSE_SPEED_SIGMA) ** 2
        normal[parameter, parameter] += precision
        right_side[parameter] -= precision * rate[axis]
    if prior_weight > 0:
        # A weak prior on γ gives an error of 100%, not a singular matrix, if the arc does not constrain the distance.
        normal[GAMMA, GAMMA] += distance_au**2
    root, step, predicted_drop = inverse_root(normal), np.zeros(6), 0.0
    for column in range(6):
        along = 0.0
        for i in range(column + 1):
            along += root[i, column] * right_side[i]
        predicted_drop += along * along
        for i in range(column + 1):
            step[i] += root[i, column] * along
    return step, root, predicted_drop


@kernel
def refine(
    planets: Planets, observed: Observations, state: Floats, epoch_mjd_tdb: float, bound: bool, tolerance: float
) -> OrbitFit:
    """Fit an orbit to observations by Gauss-Newton iteration (differential correction), starting from `state`.

    It has converged when the next step would lower the chi-square by less than `tolerance`, which is scaled up by the
    chi-square per observation if that exceeds 1. `bound` adds the Gaussian prior on the velocity of a bound orbit.
    """
    return refine_or_give_up(planets, observed, state, epoch_mjd_tdb, 0.0 if bound else np.inf, tolerance, np.inf)


@kernel
def refine_or_give_up(
    planets: Planets, observed: Observations, state: Floats, epoch_mjd_tdb: float, excess_au_day: float,
    tolerance: float, hopeless_chi2: float,
) -> OrbitFit:  # fmt: skip
    """Fit an orbit as `refine` does, but stop early if it looks hopeless.

    The prior on the velocity is widened for orbits whose speed at infinity is up to `excess_au_day`, which may be 0 or
    infinite. The fit is returned unconverged as soon as the chi-square predicted after a full step exceeds
    `hopeless_chi2`.
    """
    first, last, nearest = np.inf, -np.inf, 0
    for k, mjd_tdb in enumerate(observed.mjd_tdb):
        first, last = min(first, mjd_tdb), max(last, mjd_tdb)
        if abs(mjd_tdb - epoch_mjd_tdb) < abs(observed.mjd_tdb[nearest] - epoch_mjd_tdb):
            nearest = k
    origin, identity = row(observed.observer_au, nearest), np.zeros((6, 6))
    for k in range(6):
        identity[k, k] = 1.0

    best = OrbitFit(state, epoch_mjd_tdb, origin, identity, np.zeros((0, 2)), np.zeros((0, 2, 6)), np.inf, False)
    step, prior_weight, best_cost, predicted_drop = np.zeros(6), 0.0, np.inf, 0.0
    for iteration in range(_MAX_ITERATIONS):
        trajectory = integrate(planets, with_variations(state, origin, identity), epoch_mjd_tdb, first, last)
        residuals, jacobian, chi2 = _residuals(trajectory, observed)
        rate, damping = velocity_parameters(state, origin), 0.3
        if iteration == 0 or chi2 + _prior_chi2(rate, prior_weight) < best_cost:
            distance_au = parameter_axes(state, origin)[3]
            prior_weight = 1 / (escape_rate(state, origin) ** 2 + (excess_au_day / distance_au) ** 2)
            step, root, predicted_drop = _newton_step(observed, residuals, jacobian, rate, prior_weight, distance_au)
            best_cost = chi2 + _prior_chi2(rate, prior_weight)
            converged = predicted_drop < tolerance * max(1.0, chi2 / len(residuals))
            best = OrbitFit(state, epoch_mjd_tdb, origin, root, residuals, jacobian, chi2, converged)
            if converged or not predicted_drop < np.inf or distance_au > _MAX_DISTANCE_AU:
                break
            # Shorten the step so that the distance changes by no more than a factor of two.
            damping = min(1.0, 0.5 / (abs(step[GAMMA]) * distance_au))
        if best.chi2 - predicted_drop > hopeless_chi2:
            break
        for k in range(6):
            step[k] *= damping
        state = displaced_state(best.state, origin, step)
    return best
