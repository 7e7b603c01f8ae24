"""The rule's sums, against every outcome written out and against closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from pysso.errors import InputError
from pysso.forecasting.rule import DiscoveryRule, first_discoveries, tracklet_probabilities
from pysso.sky.vectors import unit_vectors

RUBIN = DiscoveryRule(3, 15, 2, 1.5, 0.5, 0.95)


def outcomes(p):
    """Yield every subset of the trials, with its probability."""
    for hits in product((False, True), repeat=len(p)):
        yield np.array(hits), np.where(hits, p, 1 - p).prod()


def some_probabilities(rng, size):
    return np.clip(rng.uniform(-0.1, 1.1, size), 0, 1)


def has_tracklet(rule, hours, arcsec):
    runs = np.split(arcsec, np.flatnonzero(np.diff(hours) > rule.max_gap_hours) + 1)
    least_arcsec = rule.min_separation_arcsec * (rule.per_night > 1)
    return any(len(run) >= rule.per_night and np.ptp(run) >= least_arcsec for run in runs)


def tracklet_probability(rule, hours, arcsec, p):
    directions = unit_vectors(10 + arcsec / 3600, np.zeros(len(p)))
    # The same group twice shows that nothing is left over from the first.
    twice = (np.concatenate([column] * 2) for column in (60_000 + hours / 24, directions, p))
    first, second = tracklet_probabilities(rule, np.arange(3) * len(p), *twice)
    assert first == second
    return first


@pytest.mark.parametrize("per_night", [1, 2, 3, 4])
@pytest.mark.parametrize("arcsec_per_hour", [0.2, 0.6, 100])
def test_a_nights_tracklet_is_the_sum_over_every_outcome(per_night, arcsec_per_hour):
    rng, rule = np.random.default_rng(per_night), RUBIN._replace(per_night=per_night)
    for size in (1, 2, 5, 8, 8):
        hours, p = rng.exponential(0.8, size).cumsum(), some_probabilities(rng, size)
        arcsec = arcsec_per_hour * hours
        expected = sum(weight for hits, weight in outcomes(p) if has_tracklet(rule, hours[hits], arcsec[hits]))
        assert tracklet_probability(rule, hours, arcsec, p) == pytest.approx(expected, abs=1e-10)


def test_a_long_sequence_of_faint_visits_follows_the_binomial():
    hours, p = np.linspace(0, 1, 200), np.full(200, 0.01)
    assert tracklet_probability(RUBIN, hours, 200 * hours, p) == pytest.approx(binom.sf(1, 200, 0.01))


@pytest.mark.parametrize(("nights", "window_days"), [(1, 1), (2, 2), (3, 15), (3, 6), (4, 15), (5, 20), (3, 1000)])
def test_the_night_of_discovery_is_the_sum_over_every_outcome(nights, window_days):
    rng, rule = np.random.default_rng(window_days), RUBIN._replace(nights=nights, window_days=window_days)
    rule, size = rule._replace(link_efficiency=0.6), 9
    night, p = rng.integers(1, 6, (3, size)).cumsum(axis=1), some_probabilities(rng, (3, size))
    expected = np.zeros(p.shape)
    for body in range(len(p)):
        age = night[body][:, None] - night[body]
        for hits, weight in outcomes(p[body]):
            chances = np.flatnonzero(hits & ((((age >= 0) & (age < window_days)) & hits).sum(axis=1) >= nights))
            expected[body, chances] += weight * 0.6 * 0.4 ** np.arange(len(chances))
    assert expected.any()
    found = first_discoveries(rule, size * np.arange(4), night.ravel(), p.ravel())
    assert found == pytest.approx(expected.ravel(), abs=1e-10)


@pytest.mark.parametrize(("last_night", "expected"), [(14, 0.95), (15, 0.0)])
def test_fifteen_days_hold_the_first_night_and_the_fourteen_after_it(last_night, expected):
    assert first_discoveries(RUBIN, np.array([0, 3]), np.array([0, 1, last_night]), np.ones(3)).sum() == expected


def test_a_window_as_long_as_the_survey_follows_the_binomial_and_a_hopeless_rule_is_refused():
    rule, night = DiscoveryRule(20, 1000, 2, 1.5, 0.5, 1.0), np.arange(300)
    arguments = (np.array([0, 300]), night, np.full(300, 0.06))
    assert first_discoveries(rule, *arguments).sum() == pytest.approx(binom.sf(19, 300, 0.06))
    with pytest.raises(InputError, match="too many ways"):
        first_discoveries(rule._replace(nights=8, window_days=100), *arguments)


@pytest.mark.parametrize(
    "change",
    [
        {"nights": 0},
        {"nights": 2.5},
        {"window_days": 2},
        {"per_night": 0},
        {"max_gap_hours": np.nan},
        {"min_separation_arcsec": -1},
        {"link_efficiency": 95},
    ],
)
def test_a_rule_out_of_range_is_refused_by_name(change):
    with pytest.raises(InputError, match=f"rule's {next(iter(change))} must"):
        RUBIN._replace(**change).checked()
