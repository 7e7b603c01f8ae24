"""Fit the laws of H to a sample of discoveries, and gather each law's intervals, tests and curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.stats import gamma

from pysso.errors import warn
from pysso.estimation.comparison import ALPHA
from pysso.estimation.fitting import caveats
from pysso.estimation.fitting.goodness import h_test, orbit_tests, survey_test
from pysso.estimation.fitting.grids import H_MAG, integration_weights
from pysso.estimation.fitting.likelihood import Likelihood
from pysso.estimation.fitting.mocks import MockSamples
from pysso.estimation.fitting.posterior import BestFit, Posterior, best_fit, sample_posterior
from pysso.estimation.fitting.profile import profile_intervals
from pysso.estimation.fitting.sample import DiscoverySample
from pysso.estimation.fitting.yield_table import YieldTable
from pysso.estimation.laws import LAWS, LN_10
from pysso.estimation.result import Estimate, EstimateQuestion, Quantity
from pysso.runtime.types import Floats

INTERVAL = ("value", "low_68", "high_68", "low_95", "high_95")
DISFAVOURED_AIC = 6.0  # Odds of 20 to 1.

_QUANTILES, _CONFIDENCES = (0.5, 0.16, 0.84, 0.025, 0.975), (0.68, 0.95)
_MIN_DISCOVERIES_TO_TEST = 5
_MAX_INTERVAL_RATIO = 10.0
# The gap between an interval and the end of its range, as a fraction of the interval, below which that side is open.
# A Gaussian has this much if the range ends 2σ from its peak.
_MIN_GAP = 0.1
_BIN_MAG, _CURVE_STEP_MAG = 0.5, 0.1


def estimate_population(
    question: EstimateQuestion,
    sample: DiscoverySample,
    expected: YieldTable,
    h_laws: Sequence[str],
    h_limits: tuple[float, float],
    seed: int,
) -> Estimate:
    """Fit each of `h_laws` to the discoveries, given the model's `expected` yield, and test the fits.

    The other laws get only a best fit, so that all can be ranked by Akaike's criterion. The number of objects is given
    between the absolute magnitudes `h_limits`.
    """
    found = len(sample.h_mag)
    # Each law has its own stream, so that its answer does not depend on which others are asked for.
    *streams, shared_rng = np.random.default_rng(seed).spawn(len(LAWS) + 1)
    rngs = dict(zip(LAWS, streams, strict=True))
    likelihoods = {name: Likelihood(name, sample, expected) for name in LAWS}
    bests = {name: best_fit(likelihoods[name], rngs[name]) for name in LAWS}
    rows, curves = [Quantity(None, "found", value=found)], []
    for name in h_laws:
        likelihood, rng = likelihoods[name], rngs[name]
        posterior = sample_posterior(likelihood, bests[name], rng)
        densities, mocks = (
            _draw_number_densities(likelihood, posterior, rng),
            MockSamples(likelihood, bests[name].point),
        )
        own = [_number_row(name, densities, sample.h_mag, h_limits), *_parameter_rows(mocks, posterior, rng)]
        rows += own if posterior.is_settled else [row._replace(status="unsettled") for row in own]
        if found >= _MIN_DISCOVERIES_TO_TEST:
            rows.append(_test_row(name, "test_h", *h_test(mocks, posterior.points, rng), ALPHA))
        curves += _curve_rows(likelihood, bests[name], densities, h_limits)

    aic = {name: 2 * (len(best.point) - best.log_likelihood) for name, best in bests.items()}
    likeliest = min(aic, key=aic.__getitem__)
    for name in LAWS:
        delta_aic = aic[name] - aic[likeliest]
        rows.append(
            Quantity(name, "delta_aic", value=delta_aic, status="disfavoured" if delta_aic > DISFAVOURED_AIC else "ok")
        )
    if expected.n_calibration_errors:
        error = likelihoods[likeliest].calibration_error(bests[likeliest].point)
        rows.append(Quantity(None, "calibration_error", value=error))
    if found >= _MIN_DISCOVERIES_TO_TEST:
        tests = orbit_tests(likelihoods[likeliest], bests[likeliest].point)
        rows += [_test_row(None, f"test_{axis}", *test, ALPHA / len(tests)) for axis, test in tests.items()]
    else:
        warn(f"the discoveries are too few to test the fit: {found}")
    if len(np.unique(expected.trials.survey)) > 1:
        statistic, p_value, counts, yields = survey_test(likelihoods[likeliest], bests[likeliest].point, shared_rng)
        rows.append(_test_row(None, "test_surveys", statistic, p_value, ALPHA))
        if rows[-1].status == "rejected":
            caveats.warn_of_inconsistent_surveys(counts, yields)
    if caveats.warn_if_model_is_thin(likelihoods["single"], bests["single"]):
        rows = [row._replace(status="thin_model") if row.h_law else row for row in rows]
    else:
        caveats.warn_if_few_orbits(likelihoods[likeliest], bests[likeliest])
    caveats.warn_of_statuses([row for row in rows if row.h_law in (None, *h_laws)], sample.h_mag)
    return Estimate(question, found, tuple(rows), pa.Table.from_pylist(curves))


def upper_limit(
    question: EstimateQuestion, expected: YieldTable, slope: float, h_limits: tuple[float, float]
) -> Estimate:
    """Return the result when nothing was found: the greatest number within `h_limits`, for an assumed slope of H.

    Each upper end is the number at which finding nothing has the probability that its central interval leaves above it.
    """
    density = np.exp(LN_10 * slope * (H_MAG - h_limits[1]))
    per_discovery = (
        density @ integration_weights(*h_limits) * expected.population[0] / (density @ expected.counted[:, 0])
    )
    high_68, high_95 = (-np.log((1 - confidence) / 2) * per_discovery for confidence in _CONFIDENCES)
    ends = _by_interval_name(np.array([0, 0, high_68, 0, high_95]))
    rows = (
        Quantity(None, "found", value=0),
        Quantity("single", "number", h_limits[1], **ends, status="upper_limit"),
        Quantity("single", "slope", value=slope, status="assumed"),
    )
    warn(f"nothing was found, so no law is fitted. The upper limit assumes that log dN/dH has a slope of {slope:g}")
    names = {"h_law": pa.string(), "curve": pa.string()} | dict.fromkeys(("h_mag", *INTERVAL), pa.float64())
    return Estimate(question, 0, rows, pa.schema(names).empty_table())


def _draw_number_densities(likelihood: Likelihood, posterior: Posterior, rng: np.random.Generator) -> Floats:
    """Return the region's dN/dH for each draw of the posterior, shaped (draw, node of H).

    The expected number of discoveries, which sets the scale, is drawn under Jeffreys's prior.
    """
    points = posterior.points
    n_expected = gamma.ppf((rng.permutation(len(points)) + 0.5) / len(points), len(likelihood.sample.h_mag) + 0.5)
    scales = (
        n_expected
        * (likelihood.inclination_factors(points) @ likelihood.expected.population)
        / np.exp(posterior.log_yields)
    )
    return np.asarray(scales[:, None] * likelihood.densities(points, H_MAG))


def _by_interval_name(interval: Floats) -> dict[str, Any]:
    """Return a value and the four ends of its intervals, keyed by their column names."""
    return dict(zip(INTERVAL, interval.tolist(), strict=True))


def _median_and_intervals(draws: Floats) -> dict[str, Any]:
    """Return the median of the draws and the ends of their central 68% and 95%, keyed by their column names."""
    return _by_interval_name(np.quantile(draws, _QUANTILES))


def _number_row(h_law: str, densities: Floats, found_h_mag: Floats, h_limits: tuple[float, float]) -> Quantity:
    """Return the result's row for the number of objects within `h_limits`, flagged if it is extrapolated or loose."""
    numbers = densities @ integration_weights(*h_limits)
    seen = densities @ integration_weights(*np.clip([found_h_mag.min(), found_h_mag.max()], *h_limits))
    interval, status = _median_and_intervals(numbers), "ok"
    if np.median(seen / numbers) < 1 - caveats.MAX_EXTRAPOLATED_FRACTION:
        status = "extrapolated"
    elif interval["high_95"] > _MAX_INTERVAL_RATIO * interval["low_95"]:
        status = "unconstrained"
    return Quantity(h_law, "number", h_limits[1], **interval, status=status)


def _parameter_rows(mocks: MockSamples, posterior: Posterior, rng: np.random.Generator) -> list[Quantity]:
    """Return the result's row for each parameter of a law.

    Where a 95% interval nearly reaches an end of the range that was searched, the status says that side is unbounded.
    """
    likelihood, rows, intervals = mocks.likelihood, [], np.quantile(posterior.points, _QUANTILES, axis=0)
    if LAWS[likelihood.h_law].is_profiled:
        ends = profile_intervals(mocks, posterior.points, _CONFIDENCES, rng).reshape(-1, 2 * len(_CONFIDENCES))
        intervals[:, : len(ends)] = np.vstack([mocks.best[: len(ends)], ends.T])
    for index, (name, values) in enumerate(likelihood.reported_values(intervals).items()):
        low, high = intervals[3:, index]
        gaps = np.array([low - likelihood.low[index], likelihood.high[index] - high])
        open_below, open_above = gaps < _MIN_GAP * (high - low)
        status = ("ok", "upper_limit", "lower_limit", "unconstrained")[int(open_below) + 2 * int(open_above)]
        if LAWS[likelihood.h_law].is_profiled and len(likelihood.sample.h_mag) < _MIN_DISCOVERIES_TO_TEST:
            status = "unconstrained"
        pivot_mag = likelihood.pivot_mag if (likelihood.h_law, name) == ("rolling", "slope") else None
        rows.append(Quantity(likelihood.h_law, name, pivot_mag, **_by_interval_name(values), status=status))
    return rows


def _test_row(h_law: str | None, name: str, statistic: float, p_value: float, level: float) -> Quantity:
    """Return the result's row for a test, which rejects if its p-value is below `level`."""
    return Quantity(h_law, name, value=statistic, p_value=p_value, status="rejected" if p_value < level else "ok")


def _curve_rows(likelihood: Likelihood, best: BestFit, densities: Floats, h_limits: tuple[float, float]) -> list[Any]:
    """Return the rows of `Estimate.curves` for one law: dN/dH and N(<H) with their intervals, and the debiased bins."""
    found_h_mag, trials = likelihood.sample.h_mag, likelihood.expected.trials
    first = max(np.floor(min(found_h_mag.min(), h_limits[1] - 1) / _BIN_MAG) * _BIN_MAG, h_limits[0])
    last = max(found_h_mag.max(), h_limits[1])
    steps_mag = np.linspace(first, last, round((last - first) / _CURVE_STEP_MAG) + 1).tolist()
    integrals = {
        "per_mag": [integration_weights(h_mag - 1e-3, h_mag + 1e-3) / 2e-3 for h_mag in steps_mag],
        "brighter": [integration_weights(h_limits[0], h_mag) for h_mag in steps_mag],
    }
    rows = [
        (curve, h_mag, _median_and_intervals(draws))
        for curve, widths in integrals.items()
        for h_mag, draws in zip(steps_mag, np.array(widths) @ densities.T, strict=True)
    ]

    edges = np.arange(first, found_h_mag.max() + _BIN_MAG + 1e-9, _BIN_MAG)
    centres, point = edges[:-1] + _BIN_MAG / 2, best.point[None]
    factors = likelihood.inclination_factors(point)
    scale = (factors @ likelihood.expected.population) / np.exp(
        likelihood.log_yields(likelihood.densities(point), factors)
    )
    fractions = np.histogram(trials.measured_h_mag, edges, weights=likelihood.trial_weights(best.point))[0]
    counts, fitted = np.histogram(found_h_mag, edges)[0], scale * likelihood.densities(point, centres)[0]
    for h_mag, count, fraction, density in zip(centres.tolist(), counts, fractions, fitted, strict=True):
        if count and fraction:
            ends = np.append(count, gamma.ppf(_QUANTILES[1:], count + 0.5)) * density / fraction
            rows.append(("debiased", h_mag, _by_interval_name(ends)))
    return [{"h_law": likelihood.h_law, "curve": curve, "h_mag": h_mag} | ends for curve, h_mag, ends in rows]
