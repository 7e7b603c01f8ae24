"""Chooses which of a known object's candidates are its detections.

A *hypothesis* is a choice of at most one candidate at each crossing. It grows from one seed, by adding the candidates
that the orbit then predicts well. Its evidence is weighed against that of the other seeds' hypotheses, and against the
object having been missed everywhere. Each detection of the best is then tested against a prediction from the rest.
"""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.attribution.candidates import partials_of
from pysso.attribution.crossings import USUAL_EFFICIENCY
from pysso.attribution.errors import (
    N_COMPONENTS,
    WIDTHS,
    ErrorPosterior,
    SkyError,
    chi2_and_area,
    magnitude_density,
    new_posterior,
    position_density,
    sky_error,
    solve_posterior,
    widened,
)
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id, rows_of, stacked, starts_of
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints

_MAX_SEEDS, _DECISIVE_LOG_ODDS = 200, 25.0
# An object may be detected much less often than expected, if its H or the depths are wrong. Its orbit may also be lost.
_DETECTABILITIES, _DETECTABILITY_WEIGHTS, _LOST_PROBABILITY = (1.0, 0.5, 0.15, 0.03), (0.8, 0.12, 0.05, 0.03), 0.1
# A chance neighbour is this often another moving object, which then stays near the prediction for a while. Its rate
# differs from the known object's by a fraction of that, and by a constant.
_MOVING_FRACTION, _RATE_SPREAD, _RATE_SPREAD_ARCSEC_DAY = 0.3, 0.15, 7.0
_NO_ERROR = SkyError(0.0, 0.0, 0.0, 0.0, 0.0)


class _ObjectCrossings(NamedTuple):
    """One object's crossings in order of time, and all the objects' candidates.

    The candidates of crossing k are the rows `starts[k]:starts[k + 1]` of `measured`.
    """

    partials_arcsec: Floats
    mjd_tdb: Floats
    rate_arcsec_day: Floats
    p_detect: Floats
    starts: Ints
    measured: Floats
    """The five fields of a `SkyError`, and then the columns that `_EXCESS_MAG` and the next two constants name."""
    max_error_arcsec: float


_EXCESS_MAG, _VARIANCE_MAG2, _CLUTTER = 5, 6, 7


class _Hypothesis(NamedTuple):
    """The candidate chosen at each crossing, or -1, with the factor on its covariance and that factor's probability."""

    chosen: Ints
    factor2: Floats
    factor_probability: Floats
    normal: Floats
    """The normal equations, as `solve_posterior` takes them."""
    magnitudes: Floats
    """The number of the chosen candidates that have an excess magnitude, and the sum of those."""
    posterior: ErrorPosterior


class Association(NamedTuple):
    """The result of `associate`."""

    detections: pa.Table
    """The best hypothesis of each object, with the columns of `possible_attributions`."""
    coefficients: Floats
    widths: Floats
    """For each crossing, the coefficients of its orbit's variations, and the widths of their likeliest prior."""
    factor2: Floats
    """For each row of `detections`, the factor on its candidate's covariance."""
    crossing: Ints
    candidate: Ints
    """These two give each row of `detections` its rows in the arguments."""


@inner_kernel
def _measured(track: _ObjectCrossings, candidate: int) -> SkyError:
    """Return a candidate's offset from the prediction, with its stated covariance."""
    values, k = track.measured, candidate
    return SkyError(values[k, 0], values[k, 1], values[k, 2], values[k, 3], values[k, 4])


@kernel
def _include(track: _ObjectCrossings, guess: _Hypothesis, crossing: int, sign: float) -> None:
    """Add a crossing's chosen candidate to a hypothesis's sums, or take it out of them with a `sign` of -1."""
    at, partials = widened(_measured(track, guess.chosen[crossing]), guess.factor2[crossing]), track.partials_arcsec
    scale = sign / (at.east2 * at.north2 - at.east_north**2)
    for i in range(6):
        x = scale * (at.north2 * partials[crossing, 0, i] - at.east_north * partials[crossing, 1, i])
        y = scale * (at.east2 * partials[crossing, 1, i] - at.east_north * partials[crossing, 0, i])
        for j in range(6):
            guess.normal[i, j] += x * partials[crossing, 0, j] + y * partials[crossing, 1, j]
        guess.normal[6, i] += x * at.east + y * at.north
    excess_mag = track.measured[guess.chosen[crossing], _EXCESS_MAG]
    if not math.isnan(excess_mag):
        guess.magnitudes[0] += sign
        guess.magnitudes[1] += sign * excess_mag


@kernel
def _clear(track: _ObjectCrossings, guess: _Hypothesis) -> None:
    """Empty a hypothesis."""
    guess.chosen.fill(-1)
    guess.normal.fill(0.0)
    guess.magnitudes.fill(0.0)
    solve_posterior(guess.normal, track.max_error_arcsec, guess.posterior)


@kernel
def _odds(track: _ObjectCrossings, guess: _Hypothesis, crossing: int, candidate: int) -> float:
    """Return the odds that a candidate is the object, and not that it was missed, given a hypothesis without it."""
    values = track.measured
    density = position_density(guess.posterior, track.partials_arcsec, crossing, _measured(track, candidate))[0]
    density *= magnitude_density(
        values[candidate, _EXCESS_MAG], values[candidate, _VARIANCE_MAG2], guess.magnitudes[0], guess.magnitudes[1]
    )
    return float(USUAL_EFFICIENCY * density / values[candidate, _CLUTTER] / (1 - track.p_detect[crossing]))


@kernel
def _likeliest(track: _ObjectCrossings, guess: _Hypothesis, crossing: int) -> tuple[int, float, float]:
    """Return a crossing's likeliest candidate or -1, its odds, and the sum of all its candidates' odds."""
    best, best_odds, total = -1, 0.0, 0.0
    for candidate in range(track.starts[crossing], track.starts[crossing + 1]):
        odds = _odds(track, guess, crossing, candidate)
        total += odds
        if odds > best_odds:
            best, best_odds = candidate, odds
    return best, best_odds, total


@kernel
def _choose(track: _ObjectCrossings, guess: _Hypothesis, crossing: int, candidate: int) -> None:
    """Add a candidate to a hypothesis, with the noise that its present posterior implies."""
    _, factor2, chance = position_density(guess.posterior, track.partials_arcsec, crossing, _measured(track, candidate))
    guess.chosen[crossing], guess.factor2[crossing], guess.factor_probability[crossing] = candidate, factor2, chance
    _include(track, guess, crossing, 1.0)


@kernel
def _grow(track: _ObjectCrossings, guess: _Hypothesis) -> float:
    """Add the likeliest candidates to a hypothesis of one, doubling it in each round. Return `solve_posterior`'s."""
    count, size = len(guess.chosen), 1
    best, odds = np.empty(count, np.int64), np.empty(count)
    while True:
        log_likelihood = solve_posterior(guess.normal, track.max_error_arcsec, guess.posterior)
        for crossing in range(count):
            best[crossing], odds[crossing], _ = (
                _likeliest(track, guess, crossing) if guess.chosen[crossing] < 0 else (-1, 0.0, 0.0)
            )
        before = size
        for _ in range(before):
            crossing = int(odds.argmax())
            if odds[crossing] <= 1:
                break
            _choose(track, guess, crossing, best[crossing])
            odds[crossing], size = 0.0, size + 1
        if size == before:
            return log_likelihood


@kernel
def _log_evidence(track: _ObjectCrossings, guess: _Hypothesis, log_likelihood: float) -> float:
    """Return the log probability of the data under a hypothesis, relative to that of the clutter alone.

    `log_likelihood` is the value of `solve_posterior`.
    """
    total, previous, n_mags, sum_mag = log_likelihood, -1, 0.0, 0.0
    for crossing, candidate in enumerate(guess.chosen):
        if candidate < 0:
            continue
        at, clutter = _measured(track, candidate), track.measured[candidate, _CLUTTER]
        chi2, area = chi2_and_area(_NO_ERROR, widened(at, guess.factor2[crossing]))
        if previous >= 0:
            spread = _RATE_SPREAD * track.rate_arcsec_day[crossing] + _RATE_SPREAD_ARCSEC_DAY
            drift_arcsec = spread * (track.mjd_tdb[crossing] - track.mjd_tdb[previous])
            clutter += _MOVING_FRACTION / (2 * math.pi * (at.east2 + at.north2 + drift_arcsec**2))
        excess_mag = track.measured[candidate, _EXCESS_MAG]
        by_magnitude = magnitude_density(excess_mag, track.measured[candidate, _VARIANCE_MAG2], n_mags, sum_mag)
        total += math.log(guess.factor_probability[crossing] * max(by_magnitude, 1e-4) / area / clutter) - chi2 / 2
        previous = crossing
        if not math.isnan(excess_mag):
            n_mags, sum_mag = n_mags + 1, sum_mag + excess_mag
    of_pattern = -np.inf if previous >= 0 else math.log(_LOST_PROBABILITY)
    for level, detectability in enumerate(_DETECTABILITIES):
        log_chance, log_hit = math.log(_DETECTABILITY_WEIGHTS[level]), math.log(detectability * USUAL_EFFICIENCY)
        for crossing, candidate in enumerate(guess.chosen):
            log_chance += log_hit if candidate >= 0 else math.log(1 - detectability * track.p_detect[crossing])
        of_pattern = np.logaddexp(of_pattern, log_chance)
    return total + of_pattern


@kernel
def _new_hypothesis(track: _ObjectCrossings) -> _Hypothesis:
    """Return an empty hypothesis."""
    count = len(track.mjd_tdb)
    guess = _Hypothesis(
        np.empty(count, np.int64), np.ones(count), np.ones(count), np.zeros((7, 6)), np.zeros(2), new_posterior()
    )
    _clear(track, guess)
    return guess


@kernel
def _best_hypothesis(track: _ObjectCrossings, support: Floats) -> tuple[_Hypothesis, float, float]:
    """Return the best hypothesis, its log odds against the object being absent, and the log of all the odds' sum.

    `support` starts as -inf for every candidate, and gets the log of the summed odds of the hypotheses that hold it.
    """
    best, guess, first = _new_hypothesis(track), _new_hypothesis(track), track.starts[0]
    absent, best_log_odds, total = _log_evidence(track, guess, 0.0), -np.inf, 0.0
    seed_odds, seed_crossing = np.empty(track.starts[-1] - first), np.empty(track.starts[-1] - first, np.int64)
    for crossing in range(len(track.mjd_tdb)):
        for candidate in range(track.starts[crossing], track.starts[crossing + 1]):
            seed_odds[candidate - first] = _odds(track, guess, crossing, candidate)
            seed_crossing[candidate - first] = crossing
    for _ in range(_MAX_SEEDS):
        seed = int(seed_odds.argmax())
        if seed_odds[seed] <= 0 or best_log_odds > _DECISIVE_LOG_ODDS:
            break
        _clear(track, guess)
        _choose(track, guess, seed_crossing[seed], first + seed)
        log_odds = _log_evidence(track, guess, _grow(track, guess)) - absent
        total = np.logaddexp(total, log_odds)
        for candidate in guess.chosen:
            if candidate >= 0:
                support[candidate], seed_odds[candidate - first] = np.logaddexp(support[candidate], log_odds), 0.0
        if log_odds > best_log_odds:
            best, guess, best_log_odds = guess, best, log_odds
    return best, best_log_odds, total


_CANDIDATE, _PROBABILITY, _LOG_ODDS, _OBJECT_LOG_ODDS, _SIGMAS, _FACTOR2, _COMPONENT, _COEFFICIENTS = range(8)


@kernel
def _decide(track: _ObjectCrossings, support: Floats, min_probability: float, results: Floats) -> None:
    """Associate one object, and fill a row of `results` for each crossing, in the columns that the constants name."""
    guess, object_log_odds, total = _best_hypothesis(track, support)
    for crossing in range(len(guess.chosen)):
        if guess.chosen[crossing] < 0:
            continue
        _include(track, guess, crossing, -1.0)
        solve_posterior(guess.normal, track.max_error_arcsec, guess.posterior)
        own, (candidate, odds, all_odds) = guess.chosen[crossing], _likeliest(track, guess, crossing)
        guess.chosen[crossing] = -1
        if candidate >= 0:
            _choose(track, guess, crossing, candidate)
            predicted = sky_error(
                guess.posterior, int(guess.posterior.weight.argmax()), track.partials_arcsec, crossing
            )
            results[crossing, _CANDIDATE], results[crossing, _FACTOR2] = candidate, guess.factor2[crossing]
            results[crossing, _PROBABILITY] = min(odds / (1 + all_odds), math.exp(support[own] - total))
            results[crossing, _LOG_ODDS], results[crossing, _OBJECT_LOG_ODDS] = math.log(odds), object_log_odds
            results[crossing, _SIGMAS] = math.sqrt(chi2_and_area(predicted, _measured(track, candidate))[0])
    for crossing in range(len(guess.chosen)):
        if guess.chosen[crossing] >= 0 and results[crossing, _PROBABILITY] < min_probability:
            _include(track, guess, crossing, -1.0)
    solve_posterior(guess.normal, track.max_error_arcsec, guess.posterior)
    for crossing in range(len(guess.chosen)):
        results[crossing, _COMPONENT] = guess.posterior.weight.argmax()
        for part in range(N_COMPONENTS):
            for i in range(6 * (guess.posterior.weight[part] > 0)):
                results[crossing, _COEFFICIENTS + i] += guess.posterior.weight[part] * guess.posterior.mean[part, i]


@kernel
def _associate(every: _ObjectCrossings, firsts: Ints, max_errors_arcsec: Floats, min_probability: float) -> Floats:
    """Return the results of `_decide` for all objects. `firsts` has each one's first crossing, and then the end."""
    results, support = np.zeros((firsts[-1], _COEFFICIENTS + 6)), np.full(len(every.measured), -np.inf)
    for body in range(len(firsts) - 1):
        a, b = firsts[body], firsts[body + 1]
        for crossing in range(a, b):
            results[crossing, _CANDIDATE] = -1
        if every.starts[b] > every.starts[a]:
            track = _ObjectCrossings(
                every.partials_arcsec[a:b], every.mjd_tdb[a:b], every.rate_arcsec_day[a:b], every.p_detect[a:b],
                every.starts[a : b + 1], every.measured, max_errors_arcsec[a],
            )  # fmt: skip
            _decide(track, support, min_probability, results[a:b])
    return results


def associate(crossings: pa.Table, candidates: pa.Table, min_probability: float) -> Association:
    """Choose each object's detections among its candidates, and learn its orbit's error from the probable ones.

    `crossings` are rows of `known_crossings` with `mjd_tdb`, by object and time. `candidates` are rows of
    `attribution_candidates`, in any order.
    """
    known_id, (exposure_ids, exposure) = (
        ints(crossings, "known_id"),
        np.unique(ints(crossings, "exposure_id"), False, True),
    )
    keys = known_id * len(exposure_ids) + exposure
    wanted = ints(candidates, "known_id") * len(exposure_ids)
    crossing = rows_by_id(wanted + np.searchsorted(exposure_ids, ints(candidates, "exposure_id")), keys)
    measured = np.hstack([
        stacked(candidates, "east_arcsec", "north_arcsec"),
        rows_of(candidates, "covariance_arcsec2", 3),
        stacked(candidates, "excess_mag", "variance_mag2", "clutter_arcsec2"),
    ])  # fmt: skip
    order = np.lexsort((ints(candidates, "detection_id"), measured[:, 1], crossing))
    every = _ObjectCrossings(
        partials_of(crossings),
        floats(crossings, "mjd_tdb"),
        3600 * np.hypot(floats(crossings, "rate_east_deg_day"), floats(crossings, "rate_north_deg_day")),
        floats(crossings, "rough_p_detect"),
        starts_of(crossing[order], np.arange(len(crossings))),
        measured[order],
        np.nan,
    )
    firsts = starts_of(known_id, np.unique(known_id))
    results = _associate(every, firsts, floats(crossings, "max_error_arcsec"), min_probability)
    rows = np.flatnonzero(results[:, _CANDIDATE] >= 0)
    candidate, widths = order[results[rows, _CANDIDATE].astype(np.int64)], WIDTHS[results[:, _COMPONENT].astype(int)]
    columns = {name: candidates[name].take(candidate) for name in ("known_id", "detection_id", "exposure_id", "night")}
    values = {
        "separation_arcsec": np.hypot(*measured[candidate, :2].T),
        "sigmas": results[rows, _SIGMAS],
        "probability": results[rows, _PROBABILITY],
        "log_odds": results[rows, _LOG_ODDS],
        "object_log_odds": results[rows, _OBJECT_LOG_ODDS],
        "first_width": widths[rows, 0],
        "other_width": widths[rows, 1],
    }
    detections = pa.table(columns | {name: nullable(column) for name, column in values.items()})
    return Association(detections, results[:, _COEFFICIENTS:], widths, results[rows, _FACTOR2], rows, candidate)
