"""Fits the terms of the efficiency to the calibrators' hits and misses, and keeps those that the data call for.

Each term adds to the depth or to the log of the plateau. One object's visits in a night are not independent: they share
its unknown magnitude, and a gap or a star that no map resolves can hide it in all of them. So the likelihood is that
of a whole night's hits and misses.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, logit

from pysso.calibration.sensitivity.magnitudes import Predicted
from pysso.calibration.sensitivity.visits import (
    MAX_PLATEAU,
    NODE_WEIGHTS,
    NODES,
    DepthCurves,
    FitVisits,
    group_sums,
    hit_probability,
)
from pysso.runtime.types import Bools, Floats, Ints

_MAX_STEPS = 25
_MAX_AVERAGED = 5000  # A mean over the survey needs no more points than this.
_MIN_LOG_EVIDENCE = 5.0  # A dozen terms are tried, and the nights of one calibrator are not quite independent.
# A term that changes the plateau or the depth by less than this, as an rms over the visits, is left out.
_TOLERATED = {"plateau": 0.03, "depth": 0.03}
_CAP_POWER = 40  # A plateau is held below its maximum by a curve this sharp, so that the likelihood stays smooth.
# Past that maximum the trials cannot tell one plateau from another, so each pays this much for the log of the excess.
_OVERSHOOT_COST = 0.05
# The priors on the log of the factor on the curves' scale, and on the log odds of being hidden all night.
_SCALE_WIDTH, _HIDDEN_LOG_ODDS, _HIDDEN_WIDTH = 0.4, -3.5, 1.5


class SurveyPoints(NamedTuple):
    """A row for each point at which the efficiency is wanted."""

    exposure: Ints
    xy: Floats
    directions: Floats
    rate_deg_day: Floats
    is_marginal: Bools
    """As in `FitVisits`. It is false at any point that is not a calibrator's."""
    past_limit_mag: Floats


class Term(NamedTuple):
    """One way in which the efficiency may vary: a sum of columns, each with a coefficient that has a normal prior."""

    name: str
    changes: Literal["plateau", "depth"]
    varies_with: Literal["exposure", "position", "camera", "rate", "magnitude", "trial"]
    columns: Callable[[SurveyPoints], Floats]
    """Returns the columns at some points, shaped (point, coefficient)."""
    prior_mean: Floats
    prior_width: Floats
    is_optional: bool = True
    nightly_power: float = 0.0
    """Its throughput, to this power, is the chance of escaping a loss that lasts all night, as that to a gap does."""


class FittedTerms(NamedTuple):
    """The most probable efficiency, as a departure from the curves that the fit started from."""

    terms: list[Term]
    coefficients: list[Floats]
    scale_factor: float
    hidden_fraction: float
    sigma_hidden_log_odds: float
    covariance: Floats
    """Of all the terms' coefficients, in order, and then of the last two parameters."""
    robust_covariances: tuple[Floats, ...] = ()
    """The same, from the scatter between whole nights of the survey, and from that between whole calibrators."""
    cap_factor: float = 1.0
    cap_slope: float = 1.0
    """The mean factor by which `MAX_PLATEAU` lowers the trials' plateaus, and the share of a change that it leaves."""

    def change(self, points: SurveyPoints, changes: str, varies_with: str | None = None) -> Floats:
        """Return what the terms add to the depth, or to the log of the plateau, optionally only those of one kind."""
        total = np.zeros(len(points.exposure))
        for term, coefficients in zip(self.terms, self.coefficients, strict=True):
            if term.changes == changes and varies_with in (None, term.varies_with):
                total += term.columns(points) @ coefficients
        return total

    def curves(self, start: DepthCurves, points: SurveyPoints) -> DepthCurves:
        """Return the fitted curve at each point, given each exposure's starting curve."""
        plateau, half_mag, scale_mag = start.take(points.exposure)
        plateau = np.minimum(plateau * np.exp(self.change(points, "plateau")), 1)
        return DepthCurves(plateau, half_mag + self.change(points, "depth"), scale_mag * self.scale_factor)

    def mean_covariance(self, points: SurveyPoints) -> Floats:
        """Return the covariance of the log plateau and the depth, each averaged over some points, shaped (2, 2).

        The likelihood takes every calibrator's night as independent. If whole nights or whole calibrators scatter by
        more than that implies, their scatter is used.
        """
        points = SurveyPoints._make(column[:: 1 + len(points.exposure) // _MAX_AVERAGED] for column in points)
        # A point counts by its plateau, since the log of that is very uncertain in a gap, where it hardly matters.
        weights = np.exp(self.change(points, "plateau"))
        weights /= weights.sum()
        means = [
            np.outer([self.cap_slope, 0] if term.changes == "plateau" else [0, 1], weights @ term.columns(points))
            * (term.varies_with != "trial")
            for term in self.terms
        ]
        jacobian = np.hstack([*means, np.array([[0, -self.hidden_fraction], [0, 0]])])
        each = [jacobian @ covariance @ jacobian.T for covariance in (self.covariance, *self.robust_covariances)]
        return np.asarray(max(each, key=np.sum))

    def covariances(self) -> list[Floats]:
        """Return each term's own block of the covariance."""
        ends = np.cumsum([len(term.prior_mean) for term in self.terms])
        return [self.covariance[a:b, a:b] for a, b in zip([0, *ends], ends, strict=False)]


def prior_fit(terms: list[Term]) -> FittedTerms:
    """Return the terms at the centres of their priors, from which a fit can start."""
    widths = np.concatenate([*(term.prior_width for term in terms), [_SCALE_WIDTH, _HIDDEN_WIDTH]])
    coefficients = [term.prior_mean for term in terms]
    return FittedTerms(terms, coefficients, 1.0, float(expit(_HIDDEN_LOG_ODDS)), _HIDDEN_WIDTH, np.diag(widths**2))


def points_of(visits: FitVisits) -> SurveyPoints:
    """Return where the visits are."""
    return SurveyPoints(
        visits.exposure, visits.xy, visits.directions, visits.rate_deg_day, visits.is_marginal, visits.past_limit_mag
    )


def _cap(plateau: Floats) -> tuple[Floats, Floats]:
    """Return the factor that holds each plateau below `MAX_PLATEAU`, and d log(capped plateau) / d log(plateau)."""
    slope = 1 / (1 + np.minimum(plateau / MAX_PLATEAU, 1e3) ** _CAP_POWER)
    return slope ** (1 / _CAP_POWER), slope


def night_scores(
    trials: FitVisits, predicted: Predicted, curves: DepthCurves, visible: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the log likelihood of each calibrator's night, and its derivatives.

    `visible` is each night's probability of not being hidden, and `curves` hold if it is not. The derivatives by each
    trial's log plateau, depth and log scale are shaped (trial, 3). That by the log of `visible` has a row for each
    night.
    """
    night, hit = trials.object_nights(), trials.hit[:, None]
    mag = predicted.mag[:, None] + np.sqrt(predicted.variance_mag2)[:, None] * NODES
    (cap_factor, cap_slope), fraction = _cap(curves.plateau), curves.fractions(mag)
    efficiency = (curves.plateau * cap_factor)[:, None] * fraction
    probability = hit_probability(efficiency, trials.false_match[:, None])
    by_node = group_sums(night, np.log(np.where(hit, probability, 1 - probability)), night[-1] + 1)
    by_node += np.log(NODE_WEIGHTS) + np.log(visible)[:, None]
    false_hit = hit_probability(np.zeros(len(night)), trials.false_match)
    if_hidden = np.bincount(night, np.log(np.where(trials.hit, false_hit, 1 - false_hit)))
    if_hidden += np.log1p(-visible)
    top = np.maximum(by_node.max(axis=1), if_hidden)
    nodes, hidden = np.exp(by_node - top[:, None]), np.exp(if_hidden - top)
    total = nodes.sum(axis=1) + hidden
    by_log = (nodes / total[:, None])[night] * np.where(hit, 1 / probability, -1 / (1 - probability)) * efficiency
    by_log *= 1 - false_hit[:, None]
    by_depth = by_log * (1 - fraction) / curves.scale_mag[:, None]
    by_scale = np.sum(by_depth * (mag - curves.half_mag[:, None]), axis=1)
    by_plateau = by_log.sum(axis=1) * cap_slope - _OVERSHOOT_COST * (1 - cap_slope)
    log_likelihood = top + np.log(total) + _OVERSHOOT_COST * np.bincount(night, np.log(cap_factor))
    derivatives = np.column_stack([by_plateau, by_depth.sum(axis=1), by_scale])
    return log_likelihood, derivatives, 1 - hidden / total / (1 - visible)


def fit_terms(
    terms: list[Term], start: DepthCurves, trials: FitVisits, predicted: Predicted, last: FittedTerms
) -> FittedTerms:
    """Return the most probable coefficients, given each exposure's starting curve and an earlier fit."""
    points, night, here = points_of(trials), trials.object_nights(), start.take(trials.exposure)
    for_plateau, for_depth = (
        np.hstack([term.columns(points) for term in terms if term.changes == kind]) for kind in ("plateau", "depth")
    )
    is_depth = np.concatenate([np.full(len(term.prior_mean), term.changes == "depth") for term in terms])
    of_plateau, of_depth = np.flatnonzero(~is_depth), np.flatnonzero(is_depth)
    centre = np.concatenate([*(term.prior_mean for term in terms), [0.0, _HIDDEN_LOG_ODDS]])
    width = np.concatenate([*(term.prior_width for term in terms), [_SCALE_WIDTH, _HIDDEN_WIDTH]])
    # A gap hides an object all night only as far as it does in the night's best visit.
    power = np.concatenate([np.full(len(term.prior_mean), term.nightly_power) for term in terms])
    of_gaps, first_trial = np.flatnonzero(power), np.unique(night, return_index=True)[1]
    by_power = for_plateau[:, power[of_plateau] > 0] * power[of_gaps]
    by_power = by_power[np.lexsort((-(by_power @ centre[of_gaps]), night))[first_trial]]

    def by_night(weights: Floats) -> sparse.csr_array:
        """Return the matrix that sums each night's trials with these weights."""
        return sparse.csr_array((weights, np.arange(len(night)), np.append(first_trial, len(night))))

    @lru_cache(maxsize=1)
    def evaluate(scaled: tuple[float, ...]) -> tuple[float, Floats, Floats]:
        """Return minus the log posterior, its gradient in units of the priors' widths, and each night's scores."""
        values = centre + width * np.array(scaled)
        log_outside, hidden = np.minimum(by_power @ values[of_gaps], 0), expit(values[-1])
        curves = DepthCurves(
            here.plateau * np.exp(for_plateau @ values[of_plateau] - log_outside[night]),
            here.half_mag + for_depth @ values[of_depth],
            here.scale_mag * np.exp(values[-2]),
        )
        visible = np.minimum(np.exp(log_outside) * (1 - hidden), 1 - 1e-9)
        log_likelihood, derivatives, by_visible = night_scores(trials, predicted, curves, visible)
        by_outside = (by_visible - np.bincount(night, derivatives[:, 0])) * (log_outside < 0)
        scores = np.empty((len(values), len(first_trial)))
        scores[of_plateau] = (by_night(derivatives[:, 0]) @ for_plateau).T
        scores[of_depth] = (by_night(derivatives[:, 1]) @ for_depth).T
        scores[of_gaps] += by_power.T * by_outside
        scores[-2:] = np.bincount(night, derivatives[:, 2]), -hidden * by_visible
        gradient = np.array(scaled) - width * scores.sum(axis=1)
        return float(np.dot(scaled, scaled) / 2 - log_likelihood.sum()), gradient, scores

    def capped(scaled: Floats) -> tuple[Floats, Floats]:
        """Return `_cap` of each trial's plateau."""
        return _cap(here.plateau * np.exp(for_plateau @ (centre + width * scaled)[of_plateau]))

    def information(scaled: Floats) -> Floats:
        """Return the outer product of the scores, which stands in for the Hessian (Berndt et al. 1974).

        It lacks the curvature of the cost of an overshoot, so that is added.
        """
        scores, slope = evaluate(tuple(scaled))[2], capped(scaled)[1]
        total, columns, slope = scores @ scores.T, for_plateau[slope < 0.9], slope[slope < 0.9]
        curvature = _OVERSHOOT_COST * _CAP_POWER * slope * (1 - slope)
        total[np.ix_(of_plateau, of_plateau)] += columns.T * curvature @ columns
        return np.asarray(total * np.outer(width, width) + np.eye(len(scaled)))

    known = {term.name: values for term, values in zip(last.terms, last.coefficients, strict=True)}
    first = np.concatenate([known.get(term.name, term.prior_mean) for term in terms])
    first = np.append(first, [np.log(last.scale_factor), logit(last.hidden_fraction)])
    best = minimize(
        lambda scaled: evaluate(tuple(scaled))[:2],
        (first - centre) / width,
        method="trust-exact",
        jac=True,
        hess=information,
        options={"maxiter": _MAX_STEPS, "gtol": 1.0},
    )
    values, covariance = centre + width * best.x, np.linalg.inv(best.hess) * np.outer(width, width)
    coefficients = np.split(values[:-2], np.cumsum([len(term.prior_mean) for term in terms])[:-1])
    hidden_fraction, sigma_hidden = float(expit(values[-1])), float(np.sqrt(covariance[-1, -1]))
    scores = evaluate(tuple(best.x))[2].T
    sums = (group_sums(group[first_trial], scores, group.max() + 1) for group in (trials.night, trials.source))
    robust = tuple(covariance @ (each.T @ each) @ covariance for each in sums)
    cap_factor, cap_slope = np.mean(capped(best.x), axis=1).tolist()
    scale_factor = float(np.exp(values[-2]))
    return FittedTerms(
        terms, coefficients, scale_factor, hidden_fraction, sigma_hidden, covariance, robust, cap_factor, cap_slope
    )


def _matters(term: Term, change: Floats) -> bool:
    """Return whether a term's change to the depth, or to the log of the plateau, varies enough over the survey."""
    varied = np.exp(change - np.median(change)) if term.changes == "plateau" else change
    return bool(np.std(varied) > _TOLERATED[term.changes])


def needed_terms(fitted: FittedTerms, sample: SurveyPoints) -> list[Term]:
    """Return the terms that matter, and that either the calibrators demand or the clutter shows and they allow.

    `sample` is spread over the whole survey, since a hole can be too wide to hold any calibrator.
    The evidence for a term is the ratio of its prior to its posterior density at zero (Dickey 1971).
    """
    needed = []
    for term, values, covariance in zip(fitted.terms, fitted.coefficients, fitted.covariances(), strict=True):
        columns = term.columns(sample)
        log_evidence = (values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(covariance)[1]) / 2
        log_evidence -= np.log(term.prior_width).sum()
        is_believed = log_evidence > _MIN_LOG_EVIDENCE or _matters(term, columns @ term.prior_mean)
        if not term.is_optional or (is_believed and _matters(term, columns @ values)):
            needed.append(term)
    return needed
