"""Tests of whether the discoveries look like the fitted population: in H, distance and inclination, and by survey."""

import numpy as np
from scipy.special import xlogy
from scipy.stats import kstest, kstwo

from pysso.estimation.comparison import MAX_TESTED
from pysso.estimation.fitting.likelihood import Likelihood
from pysso.estimation.fitting.mocks import MockSamples
from pysso.runtime.types import Floats, Ints
from pysso.stats import marginal_tests
from pysso.stats.marginal import effective_size

_N_MOCKS = 2000
_N_CANDIDATES = 1000
_SIMILAR_H_MAG = 0.1
_TINY = 1e-12


def h_test(mocks: MockSamples, points: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """Return the Anderson–Darling statistic of the measured H against the fitted law, and its p-value.

    A fitted law lies closer to the data than the true one does, so the p-value comes from mock samples, each fitted
    again. A fit here is the likeliest of the posterior's `points`, which are shaped (draw, parameter).
    """
    best, n = mocks.best, mocks.observed.sum()
    counts = np.vstack([mocks.observed, mocks.draw(np.tile(best, (_N_MOCKS, 1)), rng)])
    candidates = mocks.bin_fractions(np.vstack([best, rng.permutation(points)[:_N_CANDIDATES]]))
    fitted = candidates[np.argmax(counts @ np.log(candidates).T, axis=1)]
    below, seen = fitted.cumsum(axis=1)[:, :-1], counts.cumsum(axis=1)[:, :-1] / n
    weights = (fitted[:, 1:] + fitted[:, :-1]) / 2 / (below * (1 - below) + _TINY)
    statistics = n * np.sum(weights * (seen - below) ** 2, axis=1)
    return float(statistics[0]), float(np.mean(statistics >= statistics[0]))


def survey_test(likelihood: Likelihood, best: Floats, rng: np.random.Generator) -> tuple[float, float, Ints, Floats]:
    """Test whether one population explains how the discoveries divide among the surveys.

    Return the G statistic, its p-value, and each survey's counts found and expected. In the mocks behind the p-value,
    each survey has its own errors of the selection function and of the model.
    """
    expected, sample, weights = likelihood.expected, likelihood.sample, likelihood.trial_weights(best)
    trials, n_surveys = expected.trials, expected.error_surveys.max() + 1
    fractions = np.bincount(trials.survey, weights, n_surveys) + _TINY
    variances = likelihood.yield_variances(best)[1:] / fractions**2
    for index in np.unique(trials.survey):
        variances[index] += 1 / effective_size(weights[own := trials.survey == index], trials.families[own])

    perturbed = fractions * np.exp(rng.normal(0, np.sqrt(variances), (_N_MOCKS, n_surveys)))
    found = np.bincount(sample.survey, minlength=n_surveys)
    counts = np.vstack([found, rng.multinomial(found.sum(), perturbed / perturbed.sum(axis=1, keepdims=True))])
    statistics = 2 * xlogy(counts, counts / (found.sum() * fractions)).sum(axis=1)
    return float(statistics[0]), float(np.mean(statistics >= statistics[0])), found, found.sum() * fractions


def orbit_tests(likelihood: Likelihood, best: Floats) -> dict[str, tuple[float, float]]:
    """Test the model's distances and inclinations, and return each Kolmogorov–Smirnov statistic with its p-value.

    A discovery's distance is ranked among those of the model's objects of similar H, so that the law of H plays no
    part. Of many discoveries, only `MAX_TESTED` are tested.
    """
    trials, sample, fractions = likelihood.expected.trials, likelihood.sample, likelihood.trial_weights(best)
    if (n := len(sample.h_mag)) > MAX_TESTED:
        sample = sample.take(np.arange(MAX_TESTED) * n // MAX_TESTED)
    starts, ends = (
        trials.measured_h_mag.searchsorted(sample.h_mag + step) for step in (-_SIMILAR_H_MAG, _SIMILAR_H_MAG)
    )
    ranks = [
        fractions[start:end] @ (trials.dimming_mag[start:end] < own_mag) / (fractions[start:end].sum() + 1e-300)
        for start, end, own_mag in zip(starts, ends, sample.dimming_mag, strict=True)
    ]
    distance = float(kstest(ranks, "uniform").statistic)
    size = 1 / (1 / len(ranks) + 1 / effective_size(fractions, trials.families))
    tests = marginal_tests({"i": sample.i_deg}, {"i": trials.i_deg}, weights=fractions, orbit_ids=trials.families)
    return {"distance": (distance, float(kstwo.sf(distance, max(round(size), 1)))), "inclination": tests["i"][:2]}
