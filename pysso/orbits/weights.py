"""Astrometric errors for observations that state none: first by era, station and technique, then from the residuals.

The initial values follow Vereš, Farnocchia, Chesley and Chamberlin (2017, Icarus 296, 139), and are the centre of a
prior. Each group of similar observations departs from it only as far as its residuals demand, so a few points that the
orbit can fit exactly keep the published error.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.orbits.fit import Observations
from pysso.orbits.nbody import Planets
from pysso.orbits.solve import Solution, solve
from pysso.runtime.arrow import floats
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.constants import ARCSEC_RAD

_ERAS = np.array([1890, 1950, 1995, 2005])
_PLATES_ARCSEC = np.array([10.0, 5.0, 2.5, 2.5, 2.5])
_FIRST_CCD_YEAR, _USUAL_CCD_YEAR = 1980, 1995
_TECHNIQUES_ARCSEC = {"OCC": 0.2, "PMT": 0.2, "MER": 0.5, "ENC": 0.75, "VID": 1.0, "MIC": 2.0}
_CCD_ARCSEC = 1.0
_STATIONS_ARCSEC = {
    code: sigma_arcsec
    for sigma_arcsec, codes in {
        # At Maunakea the paper's errors depend on the star catalogue. F52 and X05 are newer, and are treated as F51.
        0.2: "F51 F52 X05 568 T09 T12 T14",
        0.3: "645 673 H01 309 G83 Y28",
        0.4: "644 J04 E10 F65 K91 K92 K93 Q63 Q64 V37 W85 W86 W87",
        0.5: "G96 691 689 950 W84",
        0.6: "G45 608",
        0.75: "D29 E12",
        0.8: "699 703",
    }.items()
    for code in codes.split()
}

# These are the prior's widths in ln σ. The accuracy of CCD astrometry varies far more than that of plates.
_CCD_LN_WIDTH, _OTHER_LN_WIDTH = 0.8, 0.3
# Estimated errors are capped, or observations of different objects could pass for one object with large errors.
_CAP_ARCSEC, _CAP_FACTOR = 1.5, 2.0
_FIRST_SIGMA_ARCSEC = 0.5
_LN_SIGMA_GRID = np.linspace(-9, 3, 601)
_MAX_ROUNDS, _CONVERGED_CHANGE = 8, 1e-3


class ErrorPriors(NamedTuple):
    """The prior on the astrometric error of each observation."""

    group: Ints
    """The index of its group of similar observations, which share one error, or −1 if it states its own."""
    sigma_arcsec: Floats
    """The expected error."""
    ln_width: Floats
    """The width of the prior in ln σ."""
    rounding_arcsec: Floats
    """The error that the rounding of the reported coordinates causes by itself."""

    def take(self, rows: Ints) -> "ErrorPriors":
        """Return the priors of the observations in the given rows."""
        return ErrorPriors(self.group[rows], self.sigma_arcsec[rows], self.ln_width[rows], self.rounding_arcsec[rows])


def expected_errors(observations: pa.Table, unstated: Bools) -> ErrorPriors:
    """Return the prior on each observation's astrometric error. Only those marked `unstated` are put in groups.

    The table has `mjd_utc`, `obs_code`, `technique` (the `mode` of ADES, or null), and `step_arcsec`, the precision to
    which the position was written. A group shares its station, its technique, its era and roughly its precision.
    """
    year = 2000 + (floats(observations, "mjd_utc") - 51_544) / 365.25
    era = np.searchsorted(_ERAS, year)
    code, mode = (np.array(observations[name].fill_null("").to_pylist(), str) for name in ("obs_code", "technique"))
    is_electronic = np.where(np.isin(mode, ("CCD", "CMO", "TDI")), year >= _FIRST_CCD_YEAR, year >= _USUAL_CCD_YEAR)
    usual = np.where(is_electronic & ~np.isin(mode, ("PHO", "NOR")), "CCD", "PHO")
    mode = np.where(np.isin(mode, list(_TECHNIQUES_ARCSEC)), mode, usual)
    sigma_arcsec = np.where(mode == "CCD", _look_up(code, _STATIONS_ARCSEC, _CCD_ARCSEC), _PLATES_ARCSEC[era])
    sigma_arcsec = _look_up(mode, _TECHNIQUES_ARCSEC, sigma_arcsec)
    rounding_arcsec = np.nan_to_num(floats(observations, "step_arcsec")) / np.sqrt(12)
    coarseness = np.floor(np.log10(np.maximum(rounding_arcsec, 0.1)))
    kinds = [np.unique(column, return_inverse=True)[1] for column in (code, mode, era, coarseness)]
    group = np.unique(np.column_stack(kinds), axis=0, return_inverse=True)[1].ravel()
    ln_width = np.where(mode == "CCD", _CCD_LN_WIDTH, _OTHER_LN_WIDTH)
    return ErrorPriors(
        np.where(unstated, group, -1), np.maximum(sigma_arcsec, rounding_arcsec), ln_width, rounding_arcsec
    )


def _look_up(keys: np.typing.NDArray[np.str_], table: dict[str, float], otherwise: Floats | float) -> Floats:
    """Return the value in `table` for each key, or `otherwise` where the key is missing."""
    distinct, inverse = np.unique(keys, return_inverse=True)
    found = np.array([table.get(key, np.nan) for key in distinct], float)[inverse]
    return np.where(np.isnan(found), otherwise, found)


def posterior_sigma(squares: float, dof: float, expected: float, ln_width: float) -> float:
    """Return the square root of the posterior mean variance of a group of observations, in the units of `expected`.

    The data are a sum of squared residuals and its degrees of freedom. The prior on σ is log-normal, with a width of
    `ln_width` in ln σ and a mean variance of `expected`².
    """
    variance = expected**2 * np.exp(2 * _LN_SIGMA_GRID)
    log_posterior = (
        -0.5 * ((_LN_SIGMA_GRID + ln_width**2) / ln_width) ** 2 - dof * _LN_SIGMA_GRID - squares / (2 * variance)
    )
    return float(np.sqrt(np.average(variance, weights=np.exp(log_posterior - log_posterior.max()))))


def _estimate_errors_arcsec(solution: Solution, observed: Observations, assumed: ErrorPriors) -> Floats:
    """Return a new error for each observation, in arcseconds, from the residuals of its group's kept observations."""
    assert solution.fit is not None
    fit, sigma_arcsec = solution.fit, assumed.sigma_arcsec.copy()
    # Each observation has two degrees of freedom, less its leverage, which is the part that the fit absorbs.
    dof = 2 - np.sum((fit.jacobian @ fit.root / observed.sigma_rad[:, :, None]) ** 2, axis=(1, 2))
    squares = np.sum((fit.residuals_rad / ARCSEC_RAD) ** 2, axis=1)
    for group in np.unique(assumed.group[assumed.group >= 0]):
        rows = assumed.group == group
        used, expected = rows & solution.kept, float(assumed.sigma_arcsec[rows].max())
        estimate = posterior_sigma(squares[used].sum(), max(dof[used].sum(), 0), expected, assumed.ln_width[rows][0])
        sigma_arcsec[rows] = min(estimate, max(_CAP_ARCSEC, _CAP_FACTOR * expected))
    return np.maximum(sigma_arcsec, assumed.rounding_arcsec)


def solve_estimating_errors(
    planets: Planets,
    observed: Observations,
    assumed: ErrorPriors,
    clip_sigma: float,
    start: tuple[Floats, float] | None = None,
) -> tuple[Solution, Observations]:
    """Fit an orbit and estimate the unstated astrometric errors in turn, until the errors converge.

    Return the solution, and the observations with their final errors. `start` is as for `solve`.
    """

    def with_errors(sigma_arcsec: Floats) -> Observations:
        """Return the observations with these errors in place of the unstated ones."""
        unstated = assumed.group[:, None] >= 0
        return observed._replace(sigma_rad=np.where(unstated, sigma_arcsec[:, None] * ARCSEC_RAD, observed.sigma_rad))

    # The search for an initial orbit is more reliable with generous errors.
    sigma_arcsec = np.maximum(assumed.sigma_arcsec, _FIRST_SIGMA_ARCSEC)
    solution = solve(planets, with_errors(sigma_arcsec), clip_sigma, start)
    if solution.fit is None:
        return solution, with_errors(assumed.sigma_arcsec)
    for _ in range(_MAX_ROUNDS):
        if solution.fit is None:
            break
        estimates = _estimate_errors_arcsec(solution, with_errors(sigma_arcsec), assumed)
        change = np.abs(estimates / sigma_arcsec - 1)[assumed.group >= 0]
        if not change.max() > _CONVERGED_CHANGE:
            break
        sigma_arcsec = estimates
        solution = solve(
            planets, with_errors(sigma_arcsec), clip_sigma, (solution.fit.state, solution.fit.epoch_mjd_tdb)
        )
    return solution, with_errors(sigma_arcsec)
