"""The model of a catalogue's astrometric or photometric errors, and its fit to residuals.

    variance = (scale × stated)² + floor² + (faint × dimness)²

Dimness is the flux at the exposure's faint end divided by the source's flux. The errors are a mixture of two Gaussians:
a core, and a small fraction, the tail, that is several times wider.
"""

from typing import NamedTuple

import numpy as np

from pysso.runtime.types import Floats, Ints

MIN_DOF = 100.0
_MAX_ROWS = 20_000
# Twice the gain in log likelihood that justifies a further term, and that refutes the stated errors.
_TERM_GAIN, _REFUTING_GAIN = 12.0, 20.0
_TOLERATED_FRACTION = 0.08
_DEPARTURE_SIGMAS = 4.0
# The widths of the priors on ten times the tail's fraction, and on its factor.
_TAIL_WIDTHS = np.array([0.3, 1.0])
# Under the error model that the search assumes, this fraction of positions lies past this χ².
_OUTLIER_FRACTION, _OUTLIER_CHI2 = 0.01, 13.9
_SCALE, _FLOOR, _FAINT, _UNSTATED = range(4)


class ErrorModel(NamedTuple):
    """The parameters of an error model. `unstated` replaces the first term for a detection that states no error."""

    scale: float = 1.0
    floor: float = 0.0
    faint: float = 0.0
    unstated: float = np.nan
    tail_fraction: float = 0.02
    tail_factor: float = 3.0

    def variance(self, terms: Floats) -> Floats:
        """Return the variance of the core for each row of `terms`, which come from `variance_terms`."""
        return np.asarray(terms @ np.nan_to_num(self[:4]) ** 2)


class LeaveOneOutResiduals(NamedTuple):
    """Leave-one-out residuals, with a row for each detection. `axes` is 2 for positions and 1 for magnitudes."""

    squares: Floats
    """The squared residual, summed over the axes and scaled to the detection's own error."""
    freedom: Floats
    """One minus the leverage: the fraction of the residual's variance that is the detection's own."""
    outlier_density: Floats
    """The density of unrelated detections that could be mistaken for it, per unit of residual in every axis."""
    terms: Floats
    axes: int

    def take(self, rows: Ints) -> "LeaveOneOutResiduals":
        """Return the residuals in the given rows."""
        return LeaveOneOutResiduals(
            self.squares[rows], self.freedom[rows], self.outlier_density[rows], self.terms[rows], self.axes
        )

    @property
    def dimness(self) -> Floats:
        """Each detection's `dimness`."""
        return np.sqrt(self.terms[:, _FAINT])

    @property
    def dof(self) -> float:
        """The total number of degrees of freedom."""
        return float(self.axes * self.freedom.sum())


def dimness(mag: Floats, faint_mag: Floats) -> Floats:
    """Return the flux at the exposure's faint end divided by each source's flux, as the macro `calibrated` does.

    It is capped 0.2 mag past the faint end, where sources are detected only if noise has brightened them.
    """
    return np.asarray(10 ** (0.4 * np.minimum(np.nan_to_num(mag - faint_mag, nan=-0.4), 0.2)))


def variance_terms(stated: Floats, mag: Floats, faint_mag: Floats) -> Floats:
    """Return what the squares of the error model's first four parameters multiply, shaped (detection, 4).

    The columns are the stated variance, 1, the square of `dimness`, and whether `stated` is NaN.
    """
    unstated = np.isnan(stated)
    return np.column_stack([np.nan_to_num(stated) ** 2, np.ones(len(mag)), dimness(mag, faint_mag) ** 2, unstated])


def _mixture_densities(
    residuals: LeaveOneOutResiduals, variance: Floats, model: ErrorModel
) -> tuple[Floats, Floats, Floats]:
    """Return each residual's probability density in the core and in the tail, and the ratio of their variances."""
    wider, half = 1 + (model.tail_factor**2 - 1) * residuals.freedom, residuals.axes / 2
    core, tail = (
        np.exp(-residuals.squares / (2 * spread)) / (2 * np.pi * spread) ** half
        for spread in (variance, wider * variance)
    )
    return core, tail, wider


def robust_weights(residuals: LeaveOneOutResiduals, variance: Floats, model: ErrorModel) -> Floats:
    """Return a factor on each detection's weight, which is small if it is probably in the tail or unrelated."""
    core, tail, _ = _mixture_densities(residuals, variance, model)
    core, tail = (1 - model.tail_fraction) * core, model.tail_fraction * tail
    return np.asarray(
        np.maximum((core + tail / model.tail_factor**2) / (core + tail + residuals.outlier_density), 1e-3)
    )


def _fit_terms(residuals: LeaveOneOutResiduals, free: list[int]) -> tuple[ErrorModel, float]:
    """Fit an error model by maximum likelihood, and return it with twice its log likelihood.

    `free` lists the terms to fit. If it is empty, the stated errors are kept and only the tail is fitted.
    """
    from scipy.optimize import minimize

    typical = max(np.median(residuals.squares) / (0.45 if residuals.axes == 1 else 1.39), 1e-12)
    units, dof = typical / residuals.terms.mean(axis=0)[free], residuals.dof

    def model_at(x: Floats) -> ErrorModel:
        """Return the error model for a vector of the optimiser's scaled parameters."""
        coefficients = np.array([not free, 0, 0, 0], float)
        coefficients[free] = np.sqrt(np.maximum(x[2:], 0) * units)
        return ErrorModel._make([*coefficients.tolist(), float(x[0]) / 10, float(x[1])])

    def cost(x: Floats) -> tuple[float, Floats]:
        """Return −2 × the log posterior per degree of freedom, and its gradient."""
        model, freedom, half = model_at(x), residuals.freedom, residuals.axes / 2
        variance = model.variance(residuals.terms) + 1e-4 * typical
        core, tail, wider = _mixture_densities(residuals, variance, model)
        total = (1 - model.tail_fraction) * core + model.tail_fraction * tail + residuals.outlier_density
        # Derivatives of each residual's weighted log likelihood by the log variance of the core and of the tail.
        by_core = freedom * (1 - model.tail_fraction) * core / total * (residuals.squares / (2 * variance) - half)
        by_tail = freedom * model.tail_fraction * tail / total * (residuals.squares / (2 * wider * variance) - half)
        gradient = np.r_[
            freedom @ ((tail - core) / total) / 10,
            2 * model.tail_factor * by_tail @ (freedom / wider),
            units * (((by_core + by_tail) / variance) @ residuals.terms)[free],
        ]
        # A weak prior on the usual tail settles what a few residuals leave open.
        pulls = (x[:2] - start[:2]) / _TAIL_WIDTHS
        gradient[:2] -= pulls / _TAIL_WIDTHS
        return float(pulls @ pulls - 2 * freedom @ np.log(total)) / dof, -2 * gradient / dof

    start, bounds = [0.2, 3.0] + [1 / max(len(free), 1)] * len(free), [(0.0, 1.0), (2.0, 6.0)] + [(0, 50)] * len(free)
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-8})
    return model_at(best.x), -best.fun * dof


def fit_error_model(residuals: LeaveOneOutResiduals, intrinsic_scatter: float = 0.0) -> tuple[ErrorModel, bool]:
    """Return the simplest error model that the residuals allow, and whether that is the stated errors themselves.

    `intrinsic_scatter` is the objects' own, such as a light curve's. An error that is wrong by much less stands, and
    so does one that lacks only a floor which half of that variance would explain.
    """
    residuals = residuals.take(np.arange(0, len(residuals.squares), -(-len(residuals.squares) // _MAX_ROWS)))
    lacking = residuals.terms[:, _UNSTATED] > 0
    needed = [_FLOOR] if lacking.all() else [_SCALE, _UNSTATED] if lacking.any() else [_SCALE]
    model, score = _fit_terms(residuals, needed)
    for term in (_FLOOR, _FAINT):
        if term not in needed:
            richer, gained = _fit_terms(residuals, [*needed, term])
            if gained > score + _TERM_GAIN:
                model, score, needed = richer, gained, [*needed, term]
    if lacking.any():
        return model, False
    stated, stated_score = _fit_terms(residuals, [])
    unexplained = model._replace(floor=np.sqrt(max(model.floor**2 - intrinsic_scatter**2 / 2, 0)))
    ratio = (unexplained.variance(residuals.terms) + intrinsic_scatter**2 + 1e-20) / (
        residuals.terms[:, _SCALE] + intrinsic_scatter**2 + 1e-20
    )
    change = np.sqrt(np.mean(np.log(ratio) ** 2))
    if score < stated_score + _REFUTING_GAIN or change / 2 < _TOLERATED_FRACTION:
        return stated._replace(unstated=np.nan), True
    return model._replace(unstated=np.nan), False


def tail_margin(residuals: LeaveOneOutResiduals, variance: Floats, model: ErrorModel) -> float:
    """Return the factor, 1 or more, on astrometric errors that leaves no more outliers than the search allows for."""
    from scipy.optimize import brentq

    n_far, allowed = np.count_nonzero(residuals.squares > _OUTLIER_CHI2 * variance), _OUTLIER_FRACTION * len(variance)
    if n_far < 1.5 * allowed + _DEPARTURE_SIGMAS * np.sqrt(allowed):
        return 1.0
    fractions, widths = np.array([1 - model.tail_fraction, model.tail_fraction]), np.array([1, model.tail_factor**2])
    chi2 = brentq(lambda chi2: fractions @ np.exp(-chi2 / (2 * widths)) - _OUTLIER_FRACTION, 0, 1000)
    return max(float(np.sqrt(chi2 / _OUTLIER_CHI2)), 1.0)


def group_error_factors(
    residuals: LeaveOneOutResiduals, variance: Floats, model: ErrorModel, group: Ints, count: int
) -> Floats:
    """Return a factor on the errors of each of `count` groups, such as bands, nights or exposures.

    `group` gives each residual's group. The factor is 1 unless the group's χ² is significantly off, and is then the
    measured one, moved 1σ towards 1.
    """
    squares = np.minimum(residuals.squares / variance, 9.0 * residuals.axes) * residuals.freedom
    dof = np.bincount(group, residuals.axes * residuals.freedom, count)
    usual = 1 + model.tail_fraction * min(model.tail_factor**2 - 1, 4)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The cube root of a chi-square is nearly normal (Wilson & Hilferty 1931).
        root, spread = np.cbrt(np.bincount(group, squares, count) / (usual * dof)), 1.2 * np.sqrt(2 / (9 * dof))
        departs = (dof >= 10) & (np.abs(root - 1) > np.maximum(_DEPARTURE_SIGMAS * spread, _TOLERATED_FRACTION))
        return np.where(departs, (root - np.sign(root - 1) * spread) ** 1.5, 1.0)
