import numpy as np
import pytest
from scipy.stats import binom, chi2

from pysso.errors import InputError
from pysso.stats import population_size

PAPER_FRACTION = 54_638 / 26_116_868


def test_the_papers_method_gives_the_papers_numbers():
    assert population_size(44, PAPER_FRACTION, method="paper") == (15_695, 21_350, 28_226)


@pytest.mark.parametrize(("found", "fraction"), [(44, PAPER_FRACTION), (1, 0.3), (7, 0.9), (2_000, 0.01)])
def test_the_exact_interval_ends_where_a_binomial_tail_passes_its_level(found, fraction):
    low, median, high = population_size(found, fraction)
    assert median == found / fraction
    assert binom.sf(found - 1, low - 1, fraction) < 0.025 <= binom.sf(found - 1, low, fraction)
    assert binom.cdf(found, high + 1, fraction) <= 0.025 < binom.cdf(found, high, fraction)


def test_a_tiny_fraction_gives_the_poisson_interval():
    size = population_size(5, 1e-12)
    assert size.low == pytest.approx(chi2.ppf(0.025, 10) / 2e-12, rel=1e-6)
    assert size.high == pytest.approx(chi2.ppf(0.975, 12) / 2e-12, rel=1e-6)


def test_none_found_gives_an_upper_limit():
    assert population_size(0, 1e-3) == (0, 0, int(np.log(0.025) / np.log1p(-1e-3)))


def test_a_complete_survey_has_no_error():
    assert population_size(12, 1.0) == (12, 12, 12)


def test_only_the_wider_interval_covers_when_the_fraction_is_uncertain():
    rng, truth, fraction = np.random.default_rng(0), 20_000, 0.01
    plain = wide = 0
    for found in rng.binomial(truth, fraction, 200):
        measured = fraction * rng.lognormal(0, 0.15)
        size = population_size(found, measured)
        plain += size.low <= truth <= size.high
        size = population_size(found, measured, fraction_error=0.15 * measured)
        wide += size.low <= truth <= size.high
    assert plain < 150
    assert 180 <= wide <= 198


@pytest.mark.parametrize(
    "arguments", [(-1, 0.1), (1.5, 0.1), (np.nan, 0.1), (3, 0), (3, 1.1), (3, np.nan), (3, 0.1, "bayes")]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        population_size(*arguments)
