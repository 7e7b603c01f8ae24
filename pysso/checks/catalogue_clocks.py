"""Measures the clocks against the catalogue of known orbits, which owes nothing to the survey's own times.

Attribution looks only near each prediction, so it would miss a night that is minutes late. The objects are therefore
sought afresh along their paths. An orbit is as likely to be ahead as behind, so the lag that they share is the clock's.
"""

import numpy as np
import pyarrow as pa
from scipy.special import gammainc

from pysso.checks.clocks import MAX_SHIFT_DAYS, ClockError, PathMatches, TimeShiftedPositions
from pysso.checks.findings import FALSE_ALARMS, SIGMAS
from pysso.checks.visits import group_sums
from pysso.runtime.arrow import floats, observers_au, stacked
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import DAY_S
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import east_north, unit_vectors

_MIN_OBJECTS = 10
_ALONG_ARCSEC, _ACROSS_ARCSEC = 10.0, 2.0  # The half-widths of the window in which an object is sought.
_MAX_SCALE_ARCSEC = 2.5  # Orbits that scatter by more than this fill the window, and so have no centre to measure.
_SHARED_ARCSEC = 0.5  # The astrometry may be off as a whole by this much, which is not a wrong clock.
_CAUCHY_WIDTH, _MAD_TO_SIGMA = 2.385, 1.4826  # This width is 95% efficient for normal errors.
_N_ROUNDS = 12


def paths_of(crossings: pa.Table, exposure: Ints, exposures: pa.Table) -> TimeShiftedPositions:
    """Return the paths of rows of `known_crossings` that are beyond 1.3 au. `exposure` gives their rows of `exposures`.

    A crossing does not say how fast its object recedes from the Sun. That matters little in a day, and is taken as 0.
    """
    direction = unit_vectors(floats(crossings, "ra"), floats(crossings, "dec"))
    observer_au, (east, north) = observers_au(exposures)[exposure], east_north(direction)
    ahead_au = np.sum(observer_au * direction, axis=1)
    beyond_au = np.sqrt(floats(crossings, "r_au") ** 2 - np.sum(observer_au**2, axis=1) + ahead_au**2)
    delta_au = (beyond_au - ahead_au)[:, None]
    rate_rad_day = np.radians(stacked(crossings, "rate_east_deg_day", "rate_north_deg_day"))
    velocity_au_day = body_state(EARTH, floats(exposures, "mjd_tdb"))[exposure, 3:]
    velocity_au_day += delta_au * (rate_rad_day[:, :1] * east + rate_rad_day[:, 1:] * north)
    outwards_au2_day = np.sum(velocity_au_day * (observer_au + delta_au * direction), axis=1)
    velocity_au_day -= (outwards_au2_day / beyond_au)[:, None] * direction
    return TimeShiftedPositions(exposure, delta_au * direction, velocity_au_day, exposures)


def _likeliest_shift(seen: PathMatches, false_alarm: float) -> float | None:
    """Return the time shift, in days, that puts most detections in their windows, or None if chance could."""
    if len(seen.days) < _MIN_OBJECTS:
        return None
    half_days = _ALONG_ARCSEC / np.hypot(*seen.rate_arcsec_day.T)
    starts, ends = np.sort(seen.days - half_days), np.sort(seen.days + half_days)
    best = seen.days[(np.searchsorted(starts, seen.days) - np.searchsorted(ends, seen.days)).argmax()]
    is_inside = np.abs(seen.days - best) < half_days
    # Were they unrelated, each would lie anywhere in the span that was searched.
    expected = np.minimum(half_days / MAX_SHIFT_DAYS, 1).sum()
    n_objects = len(np.unique(seen.visit[is_inside]))
    is_significant = n_objects >= _MIN_OBJECTS and len(seen.days) * gammainc(n_objects - 1, expected) < false_alarm
    return float(np.median(seen.days[is_inside])) if is_significant else None


def _nearest(seen: PathMatches, days: float) -> PathMatches:
    """Return each visit's nearest detection under a time shift of `days`, if it has one in its window."""
    along_arcsec = np.abs(seen.days - days) * np.hypot(*seen.rate_arcsec_day.T)
    rows = np.argsort(np.hypot(along_arcsec, np.hypot(*seen.miss_arcsec.T)), kind="stable")
    rows = rows[along_arcsec[rows] < _ALONG_ARCSEC]
    return seen.where(rows[np.unique(seen.visit[rows], return_index=True)[1]])


def _fit_clock(seen: PathMatches, days: float, exposure: Ints) -> ClockError:
    """Fit a time shift and a shared offset to one detection for each visit, starting from a shift of `days`.

    Orbits' errors have heavy tails and are seldom stated, so this is a Cauchy M-estimate, with the scales along and
    across the motion taken from the residuals. Its error is the sandwich estimate (Huber 1967), in which the visits of
    one object, or of one exposure, may share their errors. `exposure` is indexed by visit.
    """
    if (n_objects := len(np.unique(seen.track))) < _MIN_OBJECTS:
        return ClockError()
    speed = np.hypot(*seen.rate_arcsec_day.T)
    along = seen.rate_arcsec_day / speed[:, None]
    across = along[:, ::-1] * [-1, 1]
    jacobian = np.stack([np.column_stack([speed, along]), np.column_stack([0 * speed, across])], axis=1)
    measured_arcsec = np.column_stack([speed * seen.days, np.sum(seen.miss_arcsec * across, axis=1)])
    solution, prior = np.array([days, 0, 0]), np.diag([0, 1, 1]) / _SHARED_ARCSEC**2

    def normal_matrix(weight: Floats) -> Floats:
        return np.asarray(np.einsum("na,naj,nak->jk", weight, jacobian, jacobian) + prior)

    for _ in range(_N_ROUNDS):
        residual = measured_arcsec - jacobian @ solution
        scale = np.maximum(_MAD_TO_SIGMA * np.median(np.abs(residual), axis=0), np.median(seen.sigma_arcsec))
        damping = 1 / (1 + (residual / scale / _CAUCHY_WIDTH) ** 2)
        pulls = np.einsum("na,naj->nj", damping * residual / scale**2, jacobian)
        solution += np.linalg.solve(normal_matrix(damping / scale**2), pulls.sum(axis=0) - prior @ solution)
    if scale[0] > _MAX_SCALE_ARCSEC:
        return ClockError()
    curvature = np.mean(damping * (2 * damping - 1), axis=0) / scale**2
    influence = np.linalg.inv(normal_matrix(np.tile(curvature, (len(speed), 1))))[0]
    variances = [influence[0]]
    for shared in (seen.track, exposure[seen.visit]):
        groups, group = np.unique(shared, return_inverse=True)
        variances.append(np.sum(group_sums(pulls @ influence, group, len(groups)) ** 2) + influence @ prior @ influence)
    # The scales are poorly known from a few objects. This is Student's t, to first order, at the level of a finding.
    error_days = np.sqrt(max(variances)) * (1 + SIGMAS**2 / 2 / (n_objects - 3))
    displacement_sigmas = float(np.quantile(abs(solution[0]) * speed / seen.sigma_arcsec, 0.75))
    return ClockError(-solution[0] * DAY_S, error_days * DAY_S, n_objects, displacement_sigmas, is_by_catalogue=True)


def catalogue_clocks(
    matches: PathMatches, exposure: Ints, night: Ints, n_nights: int
) -> tuple[ClockError, list[ClockError]]:
    """Return the clock error of the whole survey, and that of each row of `StationNights`.

    `exposure` and `night` are indexed by visit. The first result is empty unless at least half of the nights could be
    judged, and they all agree with it.
    """
    matches = matches.where(np.hypot(*matches.miss_arcsec.T) < _ACROSS_ARCSEC)
    order = np.argsort(night[matches.visit], kind="stable")
    nightly = []
    for rows in np.split(order, np.searchsorted(night[matches.visit][order], np.arange(1, n_nights))):
        days = _likeliest_shift(seen := matches.where(rows), FALSE_ALARMS / n_nights)
        nightly.append(ClockError() if days is None else _fit_clock(_nearest(seen, days), days, exposure))
    judged = [clock for clock in nightly if clock.n_tracks]
    if 2 * len(judged) < n_nights:
        return ClockError(), nightly
    days = -float(np.median([clock.late_s for clock in judged])) / DAY_S
    whole = _fit_clock(_nearest(matches, days), days, exposure)
    do_agree = all(abs(clock.late_s - whole.late_s) < SIGMAS * clock.error_s for clock in judged)
    return whole if do_agree else ClockError(), nightly
