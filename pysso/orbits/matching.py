"""Matches objects to a catalogue of known orbits, by comparing predicted with measured positions."""

from typing import NamedTuple

import numpy as np

from pysso.orbits.elements import elements_from_states
from pysso.orbits.prediction import lines_of_sight, propagate, variations_of
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.constants import ARCSEC_RAD, GM_TOTAL_AU3_DAY2
from pysso.sky.vectors import angle_rad, normalised

# The first cut is on position at one epoch. It is far wider than the error of any orbit with two oppositions.
_CUT_RAD = np.radians(3.0)
_CUT_DISTANCE_RATIO = 1.5
# For an orbit with errors the cut is wider, by this many times its error of position, up to this angle.
_CUT_SIGMAS, _WIDEST_CUT_RAD = 3.0, np.radians(20.0)


class MatchObservations(NamedTuple):
    """The same number of observations of each object.

    The times are shaped (object, observation). The observers' barycentric positions and the measured unit vectors are
    shaped (object, observation, 3).
    """

    mjd_tdb: Floats
    observer_au: Floats
    direction: Floats


class CatalogueMatches(NamedTuple):
    """Candidate matches, with a row for each pair of an object and a known orbit."""

    found: Ints
    """The object's row."""
    known: Ints
    """The known orbit's row in the catalogue."""
    known_states: Floats
    """The known orbit's state at the objects' epoch, shaped (pair, 6)."""
    separations_arcsec: Floats
    """The angle between its predicted position and each measured one, shaped (pair, observation)."""
    chi2: Floats
    """How far the measured positions are from it, given its errors. It is infinite for an orbit that has none."""


def reaches(states: Floats, known_states: Floats) -> Bools:
    """Return which known orbits get out as far as any of the objects. The main belt, most of MPCORB, does not."""
    elements, nearest_au = elements_from_states(known_states), np.linalg.norm(states[:, :3], axis=1).min()
    return np.asarray(~((elements.e < 1) & (elements.a_au * (1 + elements.e) * 1.1 < nearest_au)))


def runoff_arcsec(condition_codes: Floats) -> Floats:
    """Return the 1σ drift along the orbit that the MPC's U implies, as seen from the Sun.

    U is at most 9, and puts the runoff in a decade under 648,000^(U/9) arcseconds. Half of that is taken as 1σ.
    """
    return np.asarray(648_000 ** (condition_codes / 9) / 2)


def runoff_covariances(states: Floats, condition_codes: Floats) -> Floats:
    """Return the (orbit, 6, 6) state covariances of a drift along the orbit, of the size that the MPC's U implies.

    It stops at a third of the first cut, past which the drift is far from a straight line. A code of NaN gives zeros.
    """
    sigma_rad = np.minimum(np.nan_to_num(runoff_arcsec(condition_codes)) * ARCSEC_RAD, _CUT_RAD / 3)
    r_au, speed_au_day = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T
    rates = np.hstack([states[:, 3:], -GM_TOTAL_AU3_DAY2 * states[:, :3] / r_au[:, None] ** 3])
    shifts = rates * (sigma_rad * r_au / speed_au_day)[:, None]
    return np.asarray(shifts[:, :, None] * shifts[:, None, :])


def _chi2(lines: Floats, directions: Floats, sigma_rad: float) -> Floats:
    """Return each pair's χ² of the measured `directions`, given the `lines_of_sight` of an orbit and its variations.

    The variations move all the positions together, so only a track of the right shape can pass. Each position has the
    further error `sigma_rad`, and one for the terms of second order in its separation.
    """
    predicted = normalised(lines[:, :, 0])
    chords = directions - predicted
    residuals = chords - predicted * np.sum(chords * predicted, axis=2, keepdims=True)
    floor_rad = sigma_rad + np.sum(chords**2, axis=2).max(axis=1, initial=0) / 4
    residuals, shifts = residuals / floor_rad[:, None, None], lines[:, :, 1:] / floor_rad[:, None, None, None]
    normal, pull = np.einsum("ptik,ptjk->pij", shifts, shifts) + np.eye(6), np.einsum("ptik,ptk->pi", shifts, residuals)
    best = np.linalg.solve(normal, pull[:, :, None])[:, :, 0]
    return np.asarray(np.sum(residuals**2, axis=(1, 2)) - np.sum(best * pull, axis=1))


def pair_up(
    states: Floats,
    epoch_mjd_tdb: float,
    seen: MatchObservations,
    known_states: Floats,
    known_epochs: Floats,
    known_covariances: Floats,
    sigma_arcsec: float,
    nongravitational: Floats,
    required: Ints,
) -> CatalogueMatches:
    """Return every pair of an object and a known orbit that lies near it, with their separations on the sky.

    `states` are the objects' at one common epoch, and `known_states` each have their own epoch, in MJD TDB. A pair is
    near if, at the common epoch, its barycentric directions agree to 3°, or more if the orbit's errors call for it, and
    its distances to a factor of 1.5. `known_covariances` are shaped (orbit, 6, 6), with zeros for an orbit that has no
    errors. `sigma_arcsec` is the scatter that χ² allows each position beyond those errors. `nongravitational` is as for
    `propagate`. `required` is shaped (pair, 2), and has the rows of an object and of a known orbit that are paired
    however far apart they are.
    """
    from scipy.spatial import KDTree

    moved = propagate(known_states, known_epochs, epoch_mjd_tdb, nongravitational)
    finite = np.flatnonzero(np.isfinite(moved).all(axis=1))
    r_au, known_r_au = (np.linalg.norm(rows[:, :3], axis=1) for rows in (states, moved))
    position_variances, speed_variances = np.diagonal(known_covariances, axis1=1, axis2=2).reshape(-1, 2, 3).sum(2).T
    sigma_au = np.sqrt(position_variances + speed_variances * (known_epochs - epoch_mjd_tdb) ** 2)
    cut_rad = np.minimum(_CUT_RAD + _CUT_SIGMAS * sigma_au / known_r_au, _WIDEST_CUT_RAD)
    near = KDTree(normalised(states[:, :3])).query_ball_point(normalised(moved[finite, :3]), cut_rad[finite])
    found = np.concatenate([np.empty(0), *near]).astype(np.int64)
    known = finite.repeat(np.fromiter(map(len, near), int))
    is_alike = np.abs(np.log(known_r_au[known] / r_au[found])) < np.log(_CUT_DISTANCE_RATIO)
    pairs = [np.column_stack([found, known])[is_alike], required[np.isin(required[:, 1], finite)]]
    found, known = np.unique(np.vstack(pairs), axis=0).T
    times, observers_au, directions = (column[found] for column in seen)
    terms = nongravitational[known]
    lines = lines_of_sight(moved[known, None], np.full(len(found), epoch_mjd_tdb), times, observers_au, terms)

    chi2, has_errors = np.full(len(found), np.inf), sigma_au[known] > 0
    if has_errors.any():
        rows = known[has_errors]
        starts = np.hstack([known_states[rows, None], variations_of(known_covariances[rows])])
        varied = lines_of_sight(
            starts, known_epochs[rows], times[has_errors], observers_au[has_errors], terms[has_errors]
        )
        chi2[has_errors] = _chi2(varied, directions[has_errors], sigma_arcsec * ARCSEC_RAD)
    return CatalogueMatches(found, known, moved[known], angle_rad(lines[:, :, 0], directions) / ARCSEC_RAD, chi2)
