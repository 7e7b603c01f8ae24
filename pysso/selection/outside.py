"""Learns the selection function of an outside linker, about which nothing is assumed.

    probability = (Σ probability of a record × its yield) × sigmoid(correction)

The first factor is the physical model of `pysso.selection.calibrated`, without the limits of pysso's own search. Which
nights the linker can use is learned, by trying each rule on the injected objects. The second factor is how often it
links an object that was seen well enough. That may fall from all to none between one distance, rate or radial velocity
and the next, so the correction is a linear term plus boosted regression trees (Friedman 2001).
"""

import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from pysso.errors import InputError, warn
from pysso.observing.coverage import Coverage
from pysso.observing.objects import Objects
from pysso.observing.variety import Variety
from pysso.runtime.blas import one_blas_thread
from pysso.runtime.types import Bools, Float32s, Floats
from pysso.selection.calibrated import (
    MAX_MEMBER_ROWS,
    MIN_GAIN,
    Calibrated,
    MemberWeights,
    features_of,
    log_losses,
    outside_factors,
    scaling_of,
)
from pysso.selection.opportunity import RECORDS, find_opportunities
from pysso.selection.photometry import photometry_of
from pysso.selection.trees import Trees, grow_tree

_WHOLE_NIGHT_DAYS = 0.5
_NO_MIN_R_AU = 1e-3

# A rule is tried with this many members, and must beat a simpler one by this many standard errors.
_TRIAL_MEMBERS, _MIN_SIGMAS = 4, 2.5
_MAX_MISSED_FRACTION = 0.03
_ONE_NIGHT = "were seen on only one night, and it allows only for linkages of two nights or more"

_N_TREES, _LEARNING_RATE, _SAMPLED_FRACTION = 120, 0.2, 0.7
_RIDGE, _MIN_SPLIT_GAIN = 0.7, 5.0
_LINEAR_WIDTH, _YIELD_WIDTH = 0.4, 2.0  # Of the priors, in logits.
_TREES_A_STEP = 4  # The yields and the linear term take a step after this many trees.
_EDGES_BY_FOUND, _EDGES_BY_ALL = 48, 16
_MAX_STEP, _MAX_SHIFT = 1.0, 1.0


class _NightRules(NamedTuple):
    """The fields of `SearchRules` that say which nights a linker can use."""

    max_gap_days: float = _WHOLE_NIGHT_DAYS
    needs_tracklets: bool = True
    judges_spans: bool = False

    def applied_to(self, coverage: Coverage) -> Coverage:
        """Return the coverage with these rules and the camera's, and no others."""
        rules = coverage.rules._replace(max_rate_rad_day=math.inf, min_r_au=_NO_MIN_R_AU, singles_min_r_au=math.inf)
        return coverage._replace(rules=rules._replace(**self._asdict()))


_RIVALS = (*(_NightRules(hours / 24) for hours in (3, 1.5, 0.75)), _NightRules(needs_tracklets=False))


def fit_outside(
    objects: Objects, discovered: Bools, coverage: Coverage, variety: Variety | None, n_members: int,
    rng: np.random.Generator,
) -> tuple[Calibrated, Floats]:  # fmt: skip
    """Fit the ensemble as `fit_calibrated` does, under the rules that best predict what the linker found.

    The rules say whether a night needs a tracklet and how long that may be, and whether nights must be close together.
    """
    seed = rng.integers(2**63)

    @cache
    def losses(rules: _NightRules) -> Floats:
        trial = rules.applied_to(coverage), variety, _TRIAL_MEMBERS, np.random.default_rng(seed)
        return log_losses(_fit(objects, discovered, *trial)[1], discovered)

    def better(simpler: _NightRules, rival: _NightRules) -> _NightRules:
        gains = losses(simpler) - losses(rival)
        return rival if gains.sum() > max(MIN_GAIN, _MIN_SIGMAS * float(np.linalg.norm(gains))) else simpler

    best = reduce(better, _RIVALS, _NightRules())
    best = better(best, best._replace(judges_spans=True))
    fitted, out_of_sample = _fit(objects, discovered, best.applied_to(coverage), variety, n_members, rng)
    if fitted is None:
        raise InputError(f"no selection function can be fitted: the synthetic objects {_ONE_NIGHT}")
    if (n_missed := np.sum(discovered & (out_of_sample == 0))) > _MAX_MISSED_FRACTION * discovered.sum():
        warn(f"the selection function is too low: {n_missed:,} of the synthetic discoveries {_ONE_NIGHT}")
    return fitted, out_of_sample


def _fit(
    objects: Objects, discovered: Bools, coverage: Coverage, variety: Variety | None, n_members: int,
    rng: np.random.Generator,
) -> tuple[Calibrated | None, Floats]:  # fmt: skip
    """Fit members to opposite halves, and return the ensemble with each object's out-of-sample probability.

    There is no ensemble if the coverage's rules allow next to no object to be found.
    """
    photometry, _ = photometry_of(objects, variety, coverage)
    found = find_opportunities(objects.states, objects.h_mag, coverage, photometry)
    probabilities, outcomes, out_of_sample = found.record_probabilities, discovered[found.rows], np.zeros(objects.size)
    halves = np.array([rng.permutation(objects.size)[found.rows] % 2 == 0 for _ in range(n_members // 2)])
    is_seen, members = np.concatenate([halves, ~halves]), []
    if not is_seen.any(axis=1).all():
        return None, out_of_sample
    features = features_of(found, objects.states, photometry, coverage, True)
    scaling = scaling_of(features, probabilities[:, 2:].sum(axis=1).astype(float))
    scaled = scaling.apply(features)
    with one_blas_thread():
        for half in is_seen:
            own = rng.permutation(np.flatnonzero(half))[:MAX_MEMBER_ROWS]
            members.append(_boost(probabilities[own], scaled[own], outcomes[own], rng))
    weights = MemberWeights(*map(np.array, zip(*(member[0] for member in members), strict=True)))
    trees = Trees(*map(np.array, zip(*(member[1] for member in members), strict=True)))
    seen, linked = outside_factors(weights, trees, probabilities, scaled)

    def unseen(shift: float) -> Floats:
        return np.asarray(np.mean(seen * expit(logit(linked) + shift), axis=0, where=~is_seen))

    def excess(shift: float) -> float:
        return float(unseen(shift).sum() - outcomes.sum())

    # Trees fit their own half too well, which lowers the total in the other. One shift of the logits restores it.
    can_balance = excess(-_MAX_SHIFT) < 0 < excess(_MAX_SHIFT)
    shift = brentq(excess, -_MAX_SHIFT, _MAX_SHIFT, xtol=1e-3) if can_balance else 0.0
    weights.gain_and_offset[:, 1] += shift
    out_of_sample[found.rows] = unseen(shift)
    return Calibrated(coverage, scaling, weights, variety, trees=trees), out_of_sample


def _boost(
    probabilities: Float32s, features: Float32s, outcomes: Bools, rng: np.random.Generator
) -> tuple[MemberWeights, Trees]:
    """Fit one member. Its trees, yields and linear term take turns at Fisher scoring, the last two under priors."""
    n_nights = np.append(np.sum(RECORDS, axis=1), np.full(probabilities.shape[1] - len(RECORDS), 3))
    usual_logits = np.where(n_nights >= 3, 3.0, -4.0)
    # The thresholds lie mostly among the objects that were found, which may fill a small part of the whole.
    samples = (features[outcomes] if outcomes.any() else features, _EDGES_BY_FOUND), (features, _EDGES_BY_ALL)
    edges = np.sort(
        np.vstack([np.quantile(rows, np.linspace(0, 1, n), axis=0) for rows, n in samples], dtype=float), axis=0
    )
    bins = np.column_stack([np.searchsorted(own, column) for own, column in zip(edges.T, features.T, strict=True)])
    yield_logits, linear, correction, trees = usual_logits.copy(), np.zeros(features.shape[1]), np.zeros(len(bins)), []
    seen_records = probabilities * (np.arange(len(n_nights)) > 0)  # The first record has no night at all.
    for number in range(_N_TREES):
        yields, linked = expit(yield_logits), expit(correction)
        seen = np.clip(seen_records @ yields, 1e-7, 1 - 1e-5)
        # These are the score and the information of the log of the probability.
        score, information = (outcomes - seen * linked) / (1 - seen * linked), seen * linked / (1 - seen * linked)
        rows = np.flatnonzero(rng.random(len(bins)) < _SAMPLED_FRACTION)
        gradient, curvature = score * (1 - linked), information * (1 - linked) ** 2
        feature, threshold, steps, leaf = grow_tree(bins, edges, rows, gradient, curvature, _RIDGE, _MIN_SPLIT_GAIN)
        trees.append((feature, threshold, np.clip(_LEARNING_RATE * steps, -_MAX_STEP, _MAX_STEP)))
        correction += trees[-1][2][leaf]
        if number % _TREES_A_STEP == 1:
            step = _newton_step(features, gradient, curvature, linear, _LINEAR_WIDTH)
            linear, correction = linear + step, correction + features @ step
        elif number % _TREES_A_STEP == 3 and number > _N_TREES // 4:
            jacobian = seen_records * (yields * (1 - yields)) / seen[:, None]
            yield_logits += _newton_step(jacobian, score, information, yield_logits - usual_logits, _YIELD_WIDTH)
    no_layer = np.empty((len(linear), 0)), np.empty(0), np.empty(0)
    weights = MemberWeights(yield_logits, np.array([1.0, 0.0]), linear, *no_layer)
    return weights, Trees(*map(np.array, zip(*trees, strict=True)))


def _newton_step(
    jacobian: Floats | Float32s, score: Floats, information: Floats, offsets: Floats, width: float
) -> Floats:
    """Return half of a step of Fisher scoring, for parameters that are `offsets` from the mean of a Gaussian prior."""
    matrix = (jacobian.T * information) @ jacobian + np.eye(len(offsets)) / width**2
    return np.asarray(
        np.clip(np.linalg.solve(matrix, score @ jacobian - offsets / width**2) / 2, -_MAX_STEP, _MAX_STEP)
    )
