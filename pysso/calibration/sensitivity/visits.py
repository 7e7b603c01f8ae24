"""The calibrators' visits as the fits of this package take them, and the likelihood of their hits and misses."""

from typing import NamedTuple

import numpy as np

from pysso.observing.logistic import logistic_fractions
from pysso.runtime.types import Bools, Floats, Ints

MAX_PLATEAU = 0.995
"""No source is certain to be detected, so that one unexplained miss cannot rule a fit."""
MIN_HIT_PROBABILITY = 0.002
"""This allows for a predicted magnitude that is quite wrong."""
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
"""Gauss-Hermite quadrature over a night's unknown magnitude, in units of its error."""
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()
_FEWEST_REPEATED = 100  # Fewer visits than this do not earn the weight of all the asteroids.


class FitVisits(NamedTuple):
    """A row for each exposure that covers each calibrator, in order of calibrator and night."""

    source: Ints
    exposure: Ints
    night: Ints
    band: Ints
    hit: Bools
    mag: Floats
    """The measured magnitude, or NaN."""
    mag_err: Floats
    offset_mag: Floats
    """The magnitude minus H that distance, phase and the typical colour give."""
    false_match: Floats
    """The probability that an unrelated detection passes for it, or NaN where a miss could not have been recorded."""
    is_trial: Bools
    """Whether the calibrator would have been found without this night, so that a hit or a miss is a fair test."""
    is_marginal: Bools
    """Whether it has just the three other nights that the pilot needs, and so is likelier to be found with a hit."""
    directions: Floats
    xy: Floats
    """The position on the camera, in field radii, shaped (visit, 2)."""
    rate_deg_day: Floats
    past_limit_mag: Floats
    """How much fainter than the limit it is expected to be, as far as the fits have yet found."""
    catalogue_h_mag: Floats
    """A known object's H as its catalogue lists it, or NaN."""
    is_asteroid: Bools
    """Whether it is inside about 4.5 au, and was known or sought. Those far outnumber the slow objects."""

    def take(self, rows: Bools | Ints) -> "FitVisits":
        """Return the visits in the given rows."""
        return FitVisits._make(column[rows] for column in self)

    def balanced(self) -> "FitVisits":
        """Return the visits with the others repeated, so that the asteroids are at most about half."""
        n_asteroids = int(self.is_asteroid.sum())
        repeats = max(n_asteroids // max(len(self.hit) - n_asteroids, _FEWEST_REPEATED), 1)
        return self.take(np.arange(len(self.hit)).repeat(np.where(self.is_asteroid, 1, repeats)))

    def object_nights(self) -> Ints:
        """Return a number, counting from 0, for each visit's calibrator and night."""
        is_first = (np.diff(self.source, prepend=-1) != 0) | (np.diff(self.night, prepend=-1) != 0)
        return np.asarray(np.cumsum(is_first) - 1)


class DepthCurves(NamedTuple):
    """Logistic efficiency curves, with a row for each exposure or for each visit."""

    plateau: Floats
    half_mag: Floats
    scale_mag: Floats

    def take(self, rows: Bools | Ints) -> "DepthCurves":
        """Return the curves in the given rows."""
        return DepthCurves._make(column[rows] for column in self)

    def fractions(self, mag: Floats) -> Floats:
        """Return the fraction of the plateau at magnitudes shaped (row, node)."""
        return logistic_fractions(mag - self.half_mag[:, None], self.scale_mag[:, None])


def hit_probability(efficiency: Floats, false_match: Floats) -> Floats:
    """Return the probability that a visit shows a detection, be it the calibrator's or an unrelated one."""
    return efficiency + (1 - efficiency) * (false_match + MIN_HIT_PROBABILITY)


def hat_weights(values: Floats, knots: Floats) -> Floats:
    """Return the weights of linear interpolation between knots, shaped (value, knot)."""
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])


def group_sums(group: Ints, values: Floats, count: int) -> Floats:
    """Return the sums of the rows of `values`, shaped (row, column), in each of `count` groups."""
    return np.column_stack([np.bincount(group, column, count) for column in values.T])
