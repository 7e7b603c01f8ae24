"""The discoveries that a fit counts, and the true H that each may have."""

import math
from typing import NamedTuple

import numpy as np

from pysso.estimation.fitting.grids import H_MAG, sum_onto_nodes
from pysso.estimation.simulation import TrialObjects
from pysso.estimation.surveys import SurveyResponse
from pysso.observing.objects import make_objects
from pysso.runtime.types import Bools, Floats, Ints
from pysso.selection.interface import elements_and_magnitudes, select_objects

_MAG_SIGMAS, _DISTANCE_SIGMAS = np.linspace(-4, 4, 21), np.linspace(-3, 3, 13)
_MAX_DISTANCE_ERROR_MAG = 1.0
_DIMMING_EDGES_MAG = np.arange(-100, 200) * 0.2
# A measured orbit may just miss a field, or the model's distances, although the true one does not.
_MIN_PROBABILITY = 1e-4


class DiscoverySample(NamedTuple):
    """A row for each counted discovery. H and dimming are as measured, in the common band."""

    h_mag: Floats
    dimming_mag: Floats
    i_deg: Floats
    probability: Floats
    """The selection function's greatest value for its orbit, over the magnitudes that it may truly have."""
    h_likelihoods: Floats
    """How likely an object of each true H is to be found and measured so, shaped (discovery, H). Rows sum to 1."""
    survey: Ints
    """The index of the survey that counts it."""

    def take(self, rows: Bools | Ints) -> "DiscoverySample":
        """Return the discoveries in the given rows."""
        return DiscoverySample._make(column[rows] for column in self)


def distance_errors_mag(states: Floats, covariances: Floats) -> Floats:
    """Return the error of H that comes from the error of distance r, (10 / ln 10) σ/r, or 0 with no covariance.

    The states are shaped (object, 6), and their covariances (object, 36).
    """
    position, blocks = states[:, :3], covariances.reshape(-1, 6, 6)[:, :3, :3]
    relative = np.sqrt(np.abs(np.einsum("ni,nij,nj->n", position, blocks, position))) / np.square(position).sum(axis=1)
    return np.asarray(np.nan_to_num(10 / math.log(10) * relative))


def build_sample(
    survey: SurveyResponse,
    states: Floats,
    own_h_mag: Floats,
    distance_error_mag: Floats,
    trials: TrialObjects,
    survey_index: int = 0,
) -> DiscoverySample:
    """Return one survey's discoveries with the likelihood of each true H, given the errors of photometry and distance.

    `states`, shaped (discovery, 6), are at the survey's midpoint, and `own_h_mag` is the measured H in its own band.
    The model's `trials` give the prior on distance.
    """
    midpoint, n = survey.selection.epoch_mjd_tdb, len(states)
    columns = elements_and_magnitudes(states, midpoint, own_h_mag)
    measured_mag, dimming_mag = columns["mag"][:, None], columns["mag"] - own_h_mag

    bias_mag, step_mag = survey.errors.of(make_objects(states, midpoint, own_h_mag), columns["mag"])
    true_mag = measured_mag - bias_mag[:, None] + step_mag[:, None] * _MAG_SIGMAS
    objects = make_objects(states.repeat(len(_MAG_SIGMAS), axis=0), midpoint, (true_mag - dimming_mag[:, None]).ravel())
    bias_mag, scatter_mag = (each.reshape(true_mag.shape) for each in survey.errors.of(objects, true_mag.ravel()))
    probability = select_objects(survey.selection, objects).probability.reshape(true_mag.shape)
    gaussian = np.exp(-0.5 * ((measured_mag - true_mag - bias_mag) / scatter_mag) ** 2)
    by_mag = (probability + _MIN_PROBABILITY) * gaussian / scatter_mag

    # Of the distances that the orbit allows, those where the model has more objects are likelier.
    dimming_mag = dimming_mag + survey.colour_mag
    offsets_mag = np.minimum(distance_error_mag, _MAX_DISTANCE_ERROR_MAG)[:, None] * _DISTANCE_SIGMAS
    true_dimming_mag = dimming_mag[:, None] + offsets_mag
    counts = np.histogram(trials.dimming_mag, _DIMMING_EDGES_MAG, weights=trials.weights)[0]
    centres_mag = (_DIMMING_EDGES_MAG[1:] + _DIMMING_EDGES_MAG[:-1]) / 2
    by_distance = np.interp(true_dimming_mag, centres_mag, counts / counts.max() + _MIN_PROBABILITY)
    by_distance *= np.exp(-0.5 * _DISTANCE_SIGMAS**2)

    true_h_mag = true_mag[:, :, None] - true_dimming_mag[:, None, :]
    weights = by_mag[:, :, None] * by_distance[:, None, :]
    h_likelihoods = sum_onto_nodes(true_h_mag, H_MAG, weights, np.arange(n)[:, None, None], n)
    h_likelihoods /= h_likelihoods.sum(axis=1, keepdims=True)
    h_mag, indexes = own_h_mag - survey.colour_mag, np.full(n, survey_index)
    return DiscoverySample(h_mag, dimming_mag, columns["i_deg"], probability.max(axis=1), h_likelihoods, indexes)
