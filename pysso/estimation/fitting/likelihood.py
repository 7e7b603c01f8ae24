"""The likelihood of a Poisson process, for the shape of a population.

The n discoveries come at a rate N f(H) g(i) p(orbit) S(orbit, H). With Λ the number expected,

    ln L = n ln Λ − Λ + Σ ln(f g at a discovery, averaged over its true H) − n ln(Σ f g × yield) + a constant

The first two terms hold the number alone, and are the same for every law. This module has the rest.
"""

import numpy as np

from pysso.estimation.fitting.grids import H_MAG, I_DEG, interpolation_weights
from pysso.estimation.fitting.sample import DiscoverySample
from pysso.estimation.fitting.yield_table import YieldTable
from pysso.estimation.laws import LAWS, LOG_PARAMETERS, WIDTH, WIDTH_RANGE_DEG, inclination_factor
from pysso.runtime.types import Floats

# Products of these stay clear of subnormal numbers, which are slow.
_TINY, _LOG_RANGE = 1e-100, 230
_WIDTH_STEPS = 1000
_MIN_SPAN_MAG = 1.0
_MAX_UNPOOLED, _POOL_MAG = 2000, 0.01


def _pooled(h_mag: Floats, h_likelihoods: Floats) -> tuple[Floats, Floats]:
    """Return the discoveries' likelihoods of true H, shaped (H, pool), and the number of discoveries in each pool.

    In a large sample, those whose measured H agree to 0.01 mag share their mean, so that the cost of a fit is bounded.
    """
    if len(h_mag) <= _MAX_UNPOOLED:
        return np.ascontiguousarray(h_likelihoods.T), np.ones(len(h_mag))
    _, pool, counts = np.unique(np.floor(h_mag / _POOL_MAG), return_inverse=True, return_counts=True)
    return np.array([np.bincount(pool, column) for column in h_likelihoods.T]) / counts, counts.astype(float)


class Likelihood:
    """The likelihood of one law of H, and of the inclinations' width if that is fitted.

    A *point* is a row of the parameters in `names`, between `low` and `high`. In a point, a magnitude is relative to
    `pivot_mag`, and each of `LOG_PARAMETERS` is a logarithm. Most methods take many points, shaped (point, parameter).
    """

    def __init__(self, h_law: str, sample: DiscoverySample, expected: YieldTable) -> None:
        self.h_law, self.sample, self.expected = h_law, sample, expected
        self.pivot_mag = round(2 * float(np.median(sample.h_mag))) / 2
        self.names = [*LAWS[h_law].ranges, *[WIDTH] * expected.has_width]
        padding_mag = max(_MIN_SPAN_MAG - np.ptp(sample.h_mag), 0) / 2
        span_mag = np.array([sample.h_mag.min() - padding_mag, sample.h_mag.max() + padding_mag]) - self.pivot_mag
        ranges = {name: span_mag * name.endswith("_mag") + ends for name, ends in LAWS[h_law].ranges.items()}
        ranges[WIDTH] = np.array(WIDTH_RANGE_DEG)
        self.low, self.high = np.transpose(
            [np.log(ranges[name]) if name in LOG_PARAMETERS else ranges[name] for name in self.names]
        )

        self.nodes = np.flatnonzero(expected.counted.any(axis=1) | sample.h_likelihoods.any(axis=0))
        self._i_nodes = np.flatnonzero(expected.counted.any(axis=0))
        self._counted = expected.counted[self.nodes][:, self._i_nodes]
        self._h_likelihoods, self._counts = _pooled(sample.h_mag, sample.h_likelihoods[:, self.nodes])
        self._log_widths = np.linspace(self.low[-1], self.high[-1], _WIDTH_STEPS)
        self._width_logs = np.zeros(_WIDTH_STEPS)
        if expected.has_width:  # The discoveries' inclinations add a term in the width alone.
            factors = self.inclination_factors(self._log_widths[:, None])
            self._width_logs += np.log(
                sum(factors[:, node] * weight for node, weight in interpolation_weights(sample.i_deg, I_DEG))
            ).sum(1)

    def reported_values(self, points: Floats) -> dict[str, Floats]:
        """Return the points' parameters by name, in the units in which they are reported."""
        return {
            name: np.exp(column) if name in LOG_PARAMETERS else column + self.pivot_mag * name.endswith("_mag")
            for name, column in zip(self.names, points.T, strict=True)
        }

    def densities(self, points: Floats, h_mag: Floats | None = None) -> Floats:
        """Return dN/dH, shaped (point, H), at `h_mag` or else at `nodes`. Its maximum over `nodes` is 1."""
        law = LAWS[self.h_law]
        pairs = zip(law.ranges, points.T[:, :, None], strict=False)
        columns = [np.exp(column) if name in LOG_PARAMETERS else column for name, column in pairs]
        logs = law.log_density(H_MAG[self.nodes] - self.pivot_mag, *columns)
        wanted = logs if h_mag is None else law.log_density(h_mag - self.pivot_mag, *columns)
        return np.asarray(np.exp(np.clip(wanted - logs.max(axis=1, keepdims=True), -_LOG_RANGE, _LOG_RANGE)))

    def inclination_factors(self, points: Floats, i_deg: Floats = I_DEG) -> Floats:
        """Return the Gaussian factor of each point's width, shaped (point, inclination), or ones if none is fitted."""
        if not self.expected.has_width:
            return np.ones((len(points), 1))
        return inclination_factor(i_deg, np.exp(points[:, -1:])) + _TINY

    def yield_changes(self, sigmas: Floats) -> Floats:
        """Return changes to the yield table, shaped (draw, H, inclination), for deviates shaped (draw, error)."""
        return np.tensordot(sigmas, self.expected.errors[:, self.nodes][:, :, self._i_nodes], 1)

    def log_yields(self, densities: Floats, factors: Floats, changes: Floats | None = None) -> Floats:
        """Return the logarithm of each point's yield, ln Σ f g × table, from its `densities` f and `factors` g.

        Each point's own change to the table is applied to the logarithm, so that the yield stays positive.
        """
        factors = factors[:, self._i_nodes]
        yields = np.einsum("pi,pi->p", densities @ self._counted, factors) + _TINY**3
        if changes is None:
            return np.asarray(np.log(yields))
        return np.asarray(
            np.log(yields) + np.einsum("pi,pi->p", (densities[:, None] @ changes)[:, 0], factors) / yields
        )

    def __call__(self, points: Floats, changes: Floats | None = None) -> Floats:
        """Return ln L for each point, or −inf outside the ranges. `changes` gives each its own change to the yield
        table.
        """
        inside = ((points >= self.low) & (points <= self.high)).all(axis=1)
        points = np.clip(points, self.low, self.high)
        densities, factors = self.densities(points), self.inclination_factors(points)
        logs = (np.log(densities @ self._h_likelihoods) * self._counts).sum(axis=1)
        logs += np.interp(points[:, -1], self._log_widths, self._width_logs)
        logs -= len(self.sample.h_mag) * self.log_yields(densities, factors, changes)
        return np.where(inside, logs, -np.inf)

    def _yield_errors(self, point: Floats) -> Floats:
        """Return the change that each of the table's errors makes to ln Λ at one point."""
        [factors], [density] = self.inclination_factors(point[None]), self.densities(point[None], H_MAG)
        return np.asarray((self.expected.errors @ factors @ density) / (self.expected.counted @ factors @ density))

    def yield_variances(self, point: Floats) -> Floats:
        """Return the variances of ln Λ at one point: from the model's size, then from each survey."""
        return np.bincount(self.expected.error_surveys + 1, self._yield_errors(point) ** 2).astype(float)

    def calibration_error(self, point: Floats) -> float:
        """Return the fractional error of the yield, at one point, that comes from the surveys' calibrations."""
        errors = self._yield_errors(point)
        return float(np.linalg.norm(errors[len(errors) - self.expected.n_calibration_errors :]))

    def trial_weights(self, point: Floats) -> Floats:
        """Return the fraction of the discoveries that each trial object stands for, under the law at one point."""
        trials = self.expected.trials
        weights = self.densities(point[None], trials.h_mag) * self.inclination_factors(point[None], trials.i_deg)
        weights = weights[0] * trials.weights
        return np.asarray(weights / weights.sum())
