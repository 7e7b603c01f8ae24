"""Finds the linkages that are of one object, though they share no detection.

An outside linker often reports an object once in each season or month. Each report would otherwise count as a
discovery, while the selection function counts objects.
"""

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

from pysso.linking.heliolinc.pairing import LinkagePairs, PairTrials, fit_pairs
from pysso.linking.heliolinc.retry import FitCuts
from pysso.orbits.kepler import advance_states
from pysso.runtime.arrow import floats, rows_of
from pysso.runtime.cores import row_chunks
from pysso.runtime.types import Floats, Ints
from pysso.settings import Settings
from pysso.sky.constants import GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2
from pysso.sky.planets import SUN, body_state

_WINDOW_DAYS = 30.0
_NEIGHBOURS, _TRIALS_A_WINDOW, _ROWS_AT_ONCE = 16, 2, 20_000
_MAX_APART_RAD = 0.2
_RATE_WEIGHT_DAYS = 300.0  # In the search for neighbours, a difference in rate counts as what it grows to in this time.
_HELIOCENTRIC_R_AU = 7.0  # Within this, a conic about the Sun is better than one about the barycentre.
# A conic misses by this fraction of the distance, and by the second for each radian that the object moves.
_CONIC_ERROR, _CONIC_ERROR_PER_RAD = 1e-4, 2e-3
_MAX_SIGMAS = 7.0
_MAX_EXTRA_CHI2 = 30.0  # One orbit has six parameters fewer than two, and chance exceeds this once in 25,000 pairs.
_STEP = 1e-3


def _carried(starts: Floats, epochs_tdb: Floats, mjd_tdb: float) -> tuple[Floats, Floats]:
    """Carry orbits with their variations, shaped (orbit, 7, 6), along conics, and return their states and covariances.

    The covariances include the errors of a conic, and of treating a short arc's errors as linear.
    """
    days, r_au = mjd_tdb - epochs_tdb, np.linalg.norm(starts[:, 0, :3], axis=1)
    is_near, moved = r_au < _HELIOCENTRIC_R_AU, starts[:, :1] + _STEP * starts * (np.arange(7) > 0)[:, None]
    moved[is_near] -= body_state(SUN, epochs_tdb[is_near])[:, None]
    for rows, gm in ((is_near, GM_SUN_AU3_DAY2), (~is_near, GM_TOTAL_AU3_DAY2)):
        moved[rows] = advance_states(moved[rows].reshape(-1, 6), days[rows].repeat(7), gm).reshape(-1, 7, 6)
    moved[is_near] += body_state(SUN, np.array([mjd_tdb]))
    variations, speed_au_day = (moved[:, 1:] - moved[:, :1]) / _STEP, np.sqrt(GM_TOTAL_AU3_DAY2 / r_au)
    position_error, speed_error = (
        np.linalg.norm(part, axis=(1, 2)) / unit
        for part, unit in zip(np.split(variations, 2, axis=2), (r_au, speed_au_day), strict=True)
    )
    conic_error = _CONIC_ERROR + _CONIC_ERROR_PER_RAD * np.abs(days) * speed_au_day / r_au
    floors = [r_au * (conic_error + position_error**2), speed_au_day * (conic_error + position_error * speed_error)]
    floor = np.column_stack(floors).repeat(3, axis=1)
    return moved[:, 0], variations.transpose(0, 2, 1) @ variations + floor[:, None] ** 2 * np.eye(6)


def _sky_points(states: Floats) -> Floats:
    """Return each state's direction from the barycentre and its angular velocity, side by side, in radians."""
    r_au = np.linalg.norm(states[:, :3], axis=1, keepdims=True)
    return np.hstack([states[:, :3] / r_au, _RATE_WEIGHT_DAYS * np.cross(states[:, :3], states[:, 3:]) / r_au**2])


def alike_orbits(starts: Floats, epochs_tdb: Floats) -> tuple[Ints, Floats]:
    """Return the pairs of orbits that may be one, as rows shaped (pair, 2), and their distances in standard deviations.

    `starts` has each orbit's state and variations, shaped (orbit, 7, 6). A short arc is precise only near its own
    time. So every orbit is carried to each month in turn, and compared with the nearest of that month's own.
    """
    window_tdb = np.round(epochs_tdb / _WINDOW_DAYS) * _WINDOW_DAYS
    pairs, distances = [np.empty((0, 2), np.int64)], [np.empty(0)]
    for mjd_tdb in np.unique(window_tdb).tolist():
        states, covariances = _carried(starts, epochs_tdb, mjd_tdb)
        usable = np.flatnonzero(np.isfinite(covariances).all(axis=(1, 2)))
        local, points = usable[window_tdb[usable] == mjd_tdb], _sky_points(states)
        tree = KDTree(points[local])
        for rows in (usable[part] for part in row_chunks(len(usable), _ROWS_AT_ONCE)):
            apart_rad, nearest = tree.query(points[rows], _NEIGHBOURS, distance_upper_bound=_MAX_APART_RAD)
            others = np.append(local, -1)[nearest]
            is_tried, sigmas = np.isfinite(apart_rad) & (others != rows[:, None]), np.full(others.shape, np.inf)
            first, second = rows[np.nonzero(is_tried)[0]], others[is_tried]
            difference = states[first] - states[second]
            weighted = np.linalg.solve(covariances[first] + covariances[second], difference[:, :, None])[:, :, 0]
            sigmas[is_tried] = np.sqrt(np.abs(np.sum(difference * weighted, axis=1)))
            row, column = np.nonzero(
                (sigmas.argsort(axis=1).argsort(axis=1) < _TRIALS_A_WINDOW) & (sigmas < _MAX_SIGMAS)
            )
            pairs.append(np.sort(np.column_stack([rows[row], others[row, column]]), axis=1))
            distances.append(sigmas[row, column])
    unique, first = np.unique(np.concatenate(pairs), axis=0, return_index=True)
    return unique, np.concatenate(distances)[first]


def pair_repeats(linkages: pa.Table, members: pa.Table, observations: pa.Table, settings: Settings) -> LinkagePairs:
    """Return the pairs of linkages that one orbit fits about as well as two. The tables are as for `pair_linkages`."""
    starts = np.hstack([rows_of(linkages, "state", 6), rows_of(linkages, "variations", 36)]).reshape(-1, 7, 6)
    rows, sigmas = alike_orbits(starts, floats(linkages, "epoch_mjd_tdb"))
    chi2_nu, freedom = floats(linkages, "chi2_nu")[rows], np.maximum(2 * floats(linkages, "n_detections") - 6, 1)[rows]
    chi2 = np.sum(chi2_nu * freedom, axis=1)
    trials = PairTrials(rows, sigmas, chi2 + _MAX_EXTRA_CHI2 * np.maximum(chi2 / freedom.sum(axis=1), 1))
    return fit_pairs(linkages, members, observations, trials, FitCuts(np.inf, 0, 0.0), settings)
