"""Orbit determination from one object's astrometry alone: an initial orbit, then a fit that rejects outliers."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from pysso.orbits.fit import (
    GAMMA,
    GAMMA_RATE,
    Observations,
    OrbitFit,
    escape_rate,
    parameter_axes,
    refine,
    refine_or_give_up,
    with_variations,
)
from pysso.orbits.nbody import Planets, integrate
from pysso.runtime.types import Bools, Floats, Ints

_START_DISTANCES_AU = (40.0, 20.0, 10.0, 5.0, 2.5, 1.2, 90.0, 0.4)
_FIRST_WINDOW_DAYS = 30.0
# If those fail, and the object is fast or well observed, it may be close to the Earth. A few points of a slow object
# do not count, since an outlier among them could pass for parallax.
_NEAR_DISTANCES_AU = (0.01, 0.1, 0.001, 0.03, 0.003, 0.0003)
_FAST_RAD_DAY, _WELL_OBSERVED, _NEAR_REFERENCES = np.radians(1.0), 12, 4
_HOPELESS_RAD, _HOPELESS_INFLATION = np.radians(1 / 60), 25.0
# An object is taken to keep its distance from the Earth for no longer than it takes to cross it at 0.5 km/s.
_SLOWEST_PASS_AU_DAY = 3e-4
# The Earth's rotation alone gives a transverse speed of 0.1 km/s or so, so a slow object cannot be very close.
_SLOWEST_SPEED_AU_DAY = 6e-5
_MEDIAN_CHI2 = 2 * np.log(2)  # The median of a chi-square with two degrees of freedom.
_ROUGH_TOLERANCE, _FINAL_TOLERANCE = 1e-2, 1e-6

# An orbit is constrained if the data alone give its distance to the first fraction, and its radial speed to the
# second fraction of the escape speed.
_MAX_DISTANCE_ERROR, _MAX_SPEED_ERROR = 0.1, 0.2


class Solution(NamedTuple):
    """The result of an orbit determination, with a mask of the observations that were `kept`.

    `status` is ok, unconstrained or failed. An unconstrained fit depends on the prior that the orbit is bound. `fit`
    is None if the fit failed, or if there are fewer than three distinct times.
    """

    status: str
    fit: OrbitFit | None
    kept: Bools


def subset(observed: Observations, rows: Ints | Bools) -> Observations:
    """Return the observations that an array of indices or a mask selects, as contiguous arrays."""
    return Observations(*(np.ascontiguousarray(column[rows]) for column in observed))


def chi2_each(fit: OrbitFit, observed: Observations) -> Floats:
    """Return each observation's chi-square, from the fit's residuals and the errors in `observed`."""
    return np.asarray(np.sum((fit.residuals_rad / observed.sigma_rad) ** 2, axis=1))


def constrains_distance(fit: OrbitFit) -> bool:
    """Return whether a fit gives the object's distance to better than 10%, at 1σ."""
    return bool(np.linalg.norm(fit.root[GAMMA]) * parameter_axes(fit.state, fit.origin_au)[3] < _MAX_DISTANCE_ERROR)


def state_and_root_at(planets: Planets, fit: OrbitFit, mjd_tdb: float) -> tuple[Floats, Floats]:
    """Return a fit's state at another time, shaped (6,), and its six 1σ variations as rows, shaped (6, 6)."""
    trajectory = integrate(
        planets, with_variations(fit.state, fit.origin_au, fit.root), fit.epoch_mjd_tdb, mjd_tdb, mjd_tdb
    )
    rows = trajectory.nodes[-1 if mjd_tdb > fit.epoch_mjd_tdb else 0]
    return rows[0], rows[1:]


def _variance_inflation(chi2: Floats) -> float:
    """Return the factor, at least 1, by which the observations' median chi-square exceeds that of correct errors."""
    ranked = np.sort(chi2)  # `np.median` is slow on so few values.
    median = float(ranked[len(chi2) // 2] + ranked[(len(chi2) - 1) // 2]) / 2
    return 1.0 if np.isnan(ranked[-1]) else max(1.0, median / _MEDIAN_CHI2)


def _downweight_outliers(observed: Observations, fit: OrbitFit) -> Observations:
    """Return the observations with inflated errors for those whose residuals are far above the median.

    The weights are those of a Cauchy loss with a scale of 3σ.
    """
    chi2 = chi2_each(fit, observed)
    return observed._replace(
        sigma_rad=observed.sigma_rad * np.sqrt(1 + chi2 / (9 * _variance_inflation(chi2)))[:, None]
    )


def _rough_fit(planets: Planets, observed: Observations, fit: OrbitFit, excess_au_day: float) -> OrbitFit:
    """Fit again from an earlier fit, to a loose tolerance, under the prior on the velocity."""
    return refine_or_give_up(planets, observed, fit.state, fit.epoch_mjd_tdb, excess_au_day, _ROUGH_TOLERANCE, np.inf)


def _robust_fit(
    planets: Planets, observed: Observations, fit: OrbitFit, excess_au_day: float = 0.0, rounds: int = 8
) -> OrbitFit:
    """Refit by iteratively reweighted least squares, so that outliers have little influence on the orbit."""
    for _ in range(rounds):
        before = fit.state
        fit = _rough_fit(planets, _downweight_outliers(observed, fit), fit, excess_au_day)
        if np.array_equal(before, fit.state):
            break
    return fit


def _initial_state(observed: Observations, reference: int, distance_au: float) -> Floats:
    """Return a rough state at the `reference` observation, assuming that it is `distance_au` from the observer.

    The other observations are put at the same barycentric distance, and the velocity is that of a line through them.
    """
    along = np.sum(observed.observer_au * observed.direction, axis=1)
    position_au = observed.observer_au[reference] + distance_au * observed.direction[reference]
    across2 = np.sum(observed.observer_au**2, axis=1) - along**2
    ranges_au = np.sqrt(np.maximum(position_au @ position_au - across2, 0)) - along
    moved_au = observed.observer_au + ranges_au[:, None] * observed.direction - position_au
    days = observed.mjd_tdb - observed.mjd_tdb[reference]
    return np.concatenate([position_au, days @ moved_au / (days @ days + 1e-6)])


def _initial_state_nearby(observed: Observations, reference: int, distance_au: float) -> Floats:
    """Return a rough state as `_initial_state` does, for an object that keeps its distance from the observer."""
    positions_au = observed.observer_au + distance_au * observed.direction
    days = observed.mjd_tdb - observed.mjd_tdb[reference]
    return np.concatenate([positions_au[reference], days @ (positions_au - positions_au[reference]) / (days @ days)])


def _fit_growing_arc(planets: Planets, observed: Observations, reference: int, distance_au: float) -> OrbitFit | None:
    """Fit the observations close in time to the `reference` one from a trial distance, then widen the arc to all.

    The first arc is of weeks, but near the Earth, where a path soon bends, it has just three distinct times. Such a
    trial is costly, and gives None as soon as it misses most of its arc by far, or shows no parallax in time.
    """
    epoch_mjd_tdb, is_nearby = float(observed.mjd_tdb[reference]), distance_au in _NEAR_DISTANCES_AU
    away_days = np.abs(observed.mjd_tdb - epoch_mjd_tdb)
    window_days = float(np.unique(away_days)[:3].max()) if is_nearby else _FIRST_WINDOW_DAYS
    guess, fit = _initial_state_nearby if is_nearby else _initial_state, None
    while True:
        near = away_days <= window_days
        part = subset(observed, near)
        # Until an arc shows parallax, the prior carries a nearby trial far away, and it would not come back.
        if fit is None or (is_nearby and not constrains_distance(fit)):
            if is_nearby and window_days * _SLOWEST_PASS_AU_DAY > distance_au:
                return None
            state = guess(part, int(near[:reference].sum()), distance_au)
        else:
            state = fit.state
        fit = _robust_fit(planets, part, refine(planets, part, state, epoch_mjd_tdb, True, _ROUGH_TOLERANCE))
        if near.all():
            return fit
        if is_nearby and not np.median(np.hypot(*fit.residuals_rad.T)) < _HOPELESS_RAD:
            return None
        window_days = max(2.5 * window_days, 1.2 * float(away_days[~near].min()))


def _starting_observations(observed: Observations) -> list[int]:
    """Return the indices of up to two observations from which to start a fit.

    The first is in the best-sampled weeks. The second is from another time, in case an outlier spoils those weeks.
    """
    days, first = np.unique(np.floor(observed.mjd_tdb), return_index=True)
    n_days_nearby = np.searchsorted(days, days + _FIRST_WINDOW_DAYS) - np.searchsorted(days, days - _FIRST_WINDOW_DAYS)
    order = np.lexsort((np.abs(days - np.median(days)), -n_days_nearby))
    elsewhere = order[np.abs(days[order] - days[order[0]]) > 2 * _FIRST_WINDOW_DAYS]
    return [int(first[k]) for k in (order[0], *(elsewhere if len(elsewhere) else order[1:])[:1])]


def _loss(fit: OrbitFit, observed: Observations) -> float:
    """Return how badly a trial orbit fits: a Cauchy loss with a scale of 3σ, and a penalty if it is unbound."""
    speed = np.linalg.norm(fit.state[3:]) / parameter_axes(fit.state, fit.origin_au)[3]
    unbound = max(0.0, float(speed) / escape_rate(fit.state, fit.origin_au) - 1)
    return float(np.sum(9 * np.log1p(chi2_each(fit, observed) / 9))) + 10 * unbound**2


def _nearby_trials(observed: Observations, best: OrbitFit | None) -> list[tuple[int, float]]:
    """Return the observation and the distance from which to start each trial near the Earth, if any is warranted.

    `best` is the best orbit so far. A slow object is tried only if that misses most of its observations by far.
    """
    mjd_tdb, first = np.unique(observed.mjd_tdb, return_index=True)
    moved_rad = np.linalg.norm(np.diff(observed.direction[first], axis=0), axis=1)
    is_missed = best is None or _variance_inflation(chi2_each(best, observed)) > _HOPELESS_INFLATION
    rate_rad_day = np.median(moved_rad / np.diff(mjd_tdb))
    if rate_rad_day > _FAST_RAD_DAY:
        distances_au = list(_NEAR_DISTANCES_AU)
    elif is_missed and len(mjd_tdb) >= _WELL_OBSERVED:
        distances_au = [trial_au for trial_au in _NEAR_DISTANCES_AU if trial_au * rate_rad_day > _SLOWEST_SPEED_AU_DAY]
    else:
        return []
    # One start is sought in each part of the observations, where they are closest together.
    reach = max(1, min(3, (len(mjd_tdb) - 1) // 4))
    spans_days = mjd_tdb[2 * reach :] - mjd_tdb[: -2 * reach]
    parts = np.array_split(np.arange(len(spans_days)), min(_NEAR_REFERENCES, len(spans_days)))
    densest = sorted((part[np.argmin(spans_days[part])] for part in parts), key=lambda k: spans_days[k])
    return [(int(first[k + reach]), distance_au) for k in densest for distance_au in distances_au]


def initial_orbit(planets: Planets, observed: Observations) -> OrbitFit | None:
    """Return an initial orbit without any guess: the best robust fit from a series of trial distances.

    Return None if no trial gives a finite chi-square.
    """
    best, best_loss, good_loss = None, np.inf, 3 * len(observed.mjd_tdb)

    def trials() -> Iterator[tuple[int, float]]:
        """Yield the observation and the distance from which to start each trial."""
        yield from product(_starting_observations(observed), _START_DISTANCES_AU)
        if not best_loss < good_loss:
            yield from _nearby_trials(observed, best)

    for reference, distance_au in trials():
        fit = _fit_growing_arc(planets, observed, reference, distance_au)
        # A later trial must be clearly better, since a short arc can be fitted at any distance.
        if fit is not None and (loss := _loss(fit, observed)) < best_loss - 4:
            best, best_loss = fit, loss
        if best_loss < good_loss and len(observed.mjd_tdb) > 5 and best and constrains_distance(best):
            return best
    return best


def _leave_one_out_chi2(fit: OrbitFit, observed: Observations, kept: Bools) -> Floats:
    """Return each observation's chi-square against the orbit that the other kept observations predict.

    This is the linear leave-one-out residual: the fit's variance is subtracted for a kept point, and added otherwise.
    """
    scaled = fit.residuals_rad / observed.sigma_rad
    scaled_shifts = fit.jacobian @ fit.root / observed.sigma_rad[:, :, None]
    leverage = scaled_shifts @ scaled_shifts.transpose(0, 2, 1)
    covariance = 1.001 * np.eye(2) + np.where(kept, -1, 1)[:, None, None] * leverage
    return np.asarray(np.sum(scaled * np.linalg.solve(covariance, scaled[:, :, None])[:, :, 0], axis=1))


def _with_only(observed: Observations, kept: Bools) -> Observations:
    """Return the observations with infinite errors where `kept` is false, which leaves those out of a fit."""
    return observed._replace(sigma_rad=np.where(kept[:, None], observed.sigma_rad, np.inf))


def _reject_outliers(
    planets: Planets, observed: Observations, fit: OrbitFit, clip_sigma: float, excess_au_day: float
) -> tuple[OrbitFit, Bools]:
    """Reject outliers from a robust fit, and return the least-squares fit of the rest with the mask of those kept.

    After a first cut, the worst point is dropped or those that now fit are restored, until nothing changes.
    """
    chi2 = chi2_each(fit, observed)
    # Scale the limit up if all the errors are understated, or most of the data would be rejected.
    limit = clip_sigma**2 * _variance_inflation(chi2)
    kept = chi2 <= limit
    dropped = np.zeros_like(kept)
    while True:
        fit = _rough_fit(planets, _with_only(observed, kept), fit, excess_au_day)
        if not np.isfinite(fit.root).all():
            return fit, kept
        left_out_chi2 = _leave_one_out_chi2(fit, observed, kept)
        worst = int(np.argmax(left_out_chi2 * kept))
        returning = ~kept & ~dropped & (left_out_chi2 <= limit)
        if left_out_chi2[worst] > limit and kept.sum() > 4:
            kept[worst], dropped[worst] = False, True
        elif returning.any():
            kept |= returning
        else:
            return fit, kept


def solve(
    planets: Planets, observed: Observations, clip_sigma: float, start: tuple[Floats, float] | None = None,
    excess_au_day: float = 0.0,
) -> Solution:  # fmt: skip
    """Determine an orbit by least squares, rejecting observations that are more than `clip_sigma` from it.

    `start` is an initial state and its epoch, if one is known. The bound-orbit prior is dropped from the final fit
    if the data alone constrain the distance and the radial speed. It is widened for a speed at infinity of up to
    `excess_au_day`.
    """
    everything = np.ones(len(observed.mjd_tdb), dtype=bool)
    if len(np.unique(observed.mjd_tdb)) < 3:
        return Solution("unconstrained", None, everything)
    if start is None:
        rough = initial_orbit(planets, observed)
    else:
        # With an infinite tolerance no step is taken, so outliers are downweighted before they can move the orbit.
        rough = _robust_fit(planets, observed, refine(planets, observed, *start, True, np.inf), excess_au_day)
    if rough is None or not np.isfinite(rough.chi2):
        return Solution("failed", None, everything)
    fit, kept = _reject_outliers(planets, observed, rough, clip_sigma, excess_au_day)
    if not np.isfinite(fit.root).all():
        return Solution("failed", None, everything)
    free = refine(planets, _with_only(observed, kept), fit.state, fit.epoch_mjd_tdb, False, _FINAL_TOLERANCE)
    if not free.converged:  # Over years of close approaches, rounding can hide the last small drop in chi-square.
        free = refine(planets, _with_only(observed, kept), free.state, fit.epoch_mjd_tdb, False, _ROUGH_TOLERANCE)
    speed_error = free.root[GAMMA_RATE, GAMMA_RATE] / escape_rate(free.state, free.origin_au)
    if free.converged and constrains_distance(free) and speed_error < _MAX_SPEED_ERROR:
        return Solution("ok", free, kept)
    return Solution("unconstrained", fit, kept)
