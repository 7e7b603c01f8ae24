"""What a block's efficiency file states, and the exact probability of discovery that follows at each magnitude.

An object is *detected* according to its true magnitude. It is then measured one to three times, and is *tracked* and
*characterised* according to the mean of those measurements. The OSSOS survey simulator (Lawler et al. 2018) draws each
step at random. Here the measurements are integrated over instead.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pysso.observing.logistic import logistic_fractions
from pysso.runtime.types import Bools, Floats

N_PARAMETERS = {"single": 3, "double": 4, "square": 4, "linear": 3, "lookup": 2}
"""How many numbers each kind of efficiency function takes. A lookup table takes so many for each of its points."""
BRIGHT_MAG = 21.0
"""The error of a magnitude, and the function `square`, are constant for objects that are brighter than this."""

_MIN_EFFICIENCY, _CHARACTERISED_EFFICIENCY = 0.01, 0.4
_MIN_SIGMA_MAG = 1e-6
_MAGS = np.linspace(0, 40, 4001)
_REACH_SIGMAS = math.sqrt(6)  # A triangular distribution of unit variance ends here.
_N_STEPS = 4000


class RateBin(NamedTuple):
    """The efficiency of detection for one range of rates of motion."""

    rates_arcsec_hour: tuple[float, float]
    function: str
    """One of `N_PARAMETERS`."""
    parameters: tuple[float, ...]
    """For a lookup table, each point's magnitude and efficiency in turn."""
    limit_mag: float | None
    """The faintest measured magnitude that is characterised. Without one, the limit is an efficiency of 0.4."""

    def efficiency(self, mag: Floats) -> Floats:
        """Return the probability that an object of each true magnitude is detected. Under 0.01 it is 0."""
        if self.function == "lookup":
            values = np.interp(mag, self.parameters[::2], self.parameters[1::2], right=0)
        elif self.function == "linear":
            peak, first_mag, last_mag = self.parameters
            values = np.interp(mag, (first_mag, last_mag), (peak, 0))
        elif self.function == "square":
            peak, curvature, half_mag, width_mag = self.parameters
            falling = (peak - curvature * (mag - BRIGHT_MAG) ** 2) * logistic_fractions(mag - half_mag, width_mag)
            values = np.where(mag < BRIGHT_MAG, peak, falling)
        else:  # (1 − tanh(x / w)) / 2 is a logistic curve of scale w / 2.
            peak, half_mag, *widths_mag = self.parameters
            values = peak * np.prod([logistic_fractions(mag - half_mag, each / 2) for each in widths_mag], axis=0)
        return np.where(values < _MIN_EFFICIENCY, 0.0, np.minimum(values, 1))


class RateCut(NamedTuple):
    """The motions that a block's search accepted. A direction of 0° is west, and 90° is north."""

    min_arcsec_hour: float
    max_arcsec_hour: float
    direction_deg: float
    half_width_deg: float


class MeasuringError(NamedTuple):
    """The error of one measurement of a magnitude, as a function of the true one."""

    bright_sigma_mag: float
    peak_sigma_mag: float
    peak_at_mag: float
    """The scatter grows geometrically from `BRIGHT_MAG` to this, and then falls by `fall` a magnitude."""
    fall: float
    biased_from_mag: float
    bias_slope: float

    def at(self, mag: Floats) -> tuple[Floats, Floats]:
        """Return the bias and the scatter at each true magnitude."""
        grown = np.clip((mag - BRIGHT_MAG) / (self.peak_at_mag - BRIGHT_MAG), 0, 1)
        sigma_mag = self.bright_sigma_mag * (self.peak_sigma_mag / self.bright_sigma_mag) ** grown
        sigma_mag -= self.fall * np.maximum(mag - self.peak_at_mag, 0)
        return self.bias_slope * np.maximum(mag - self.biased_from_mag, 0), np.maximum(sigma_mag, _MIN_SIGMA_MAG)


class TrackedFraction(NamedTuple):
    """The fraction of a block's detections that were followed until they had orbits, by measured magnitude."""

    peak: float
    from_mag: float
    slope: float

    def at(self, mag: float) -> float:
        """Return the fraction, which is 1 + slope × (mag − from_mag), held between 0 and `peak`."""
        return max(min(self.peak, 1 + self.slope * (mag - self.from_mag)), 0.0)

    @property
    def kinks_mag(self) -> list[float]:
        """The magnitudes at which the fraction reaches its peak and 0."""
        return [self.from_mag + (level - 1) / self.slope for level in (self.peak, 0)] if self.slope else []


class BlockEfficiency(NamedTuple):
    """All that one efficiency file states. Several blocks may share it."""

    name: str
    band: str
    rate_cut: RateCut
    error: MeasuringError
    measured_shares: tuple[float, float, float]
    """The fractions of objects whose magnitude is the mean of one, two and three measurements."""
    tracked: TrackedFraction
    bins: tuple[RateBin, ...]


@cache
def _partial_moments(shares: tuple[float, float, float]) -> Floats:
    """Return ∫ zᵏ f(z) dz up to each of evenly spaced z, shaped (z, k), for k from 0 to 3.

    f is the density of a mean of n triangular errors of unit variance, where n is 1, 2 or 3 in these shares. That is
    the mean of 2n uniform errors, whose sum has the distribution of Irwin and Hall.
    """
    along = (np.arange(_N_STEPS) + 0.5) / _N_STEPS
    weights = np.zeros(_N_STEPS)
    for n, share in zip((2, 4, 6), shares, strict=True):
        density = np.sum([(-1) ** j * math.comb(n, j) * np.maximum(n * along - j, 0) ** (n - 1) for j in range(n)], 0)
        weights += share * density / density.sum()
    powers = (_REACH_SIGMAS * (2 * along[:, None] - 1)) ** np.arange(4)
    return np.vstack([np.zeros(4), np.cumsum(weights[:, None] * powers, axis=0)])


class DiscoveryCurve:
    """The probability that an object on a block's pixels is detected, tracked and characterised, in one bin of rate."""

    def __init__(self, stated: BlockEfficiency, rate_bin: RateBin) -> None:
        self.stated, self._bin = stated, rate_bin
        self.faintest_mag = float(np.max(_MAGS[1:], initial=0, where=rate_bin.efficiency(_MAGS[:-1]) > 0))
        """Nothing is detected whose true magnitude is fainter than this."""

        # The probability of being tracked and characterised is linear in the measured magnitude between these edges.
        limits_mag = [rate_bin.limit_mag] if rate_bin.limit_mag else self._limits_by_efficiency()
        self._edges_mag = np.unique(np.clip([-100, *limits_mag, *stated.tracked.kinks_mag, 100], -100, 100))
        self._intercepts, self._slopes = np.transpose([self._line(*ends) for ends in pairwise(self._edges_mag)])

    def characterises(self, measured_mag: Floats) -> Bools:
        """Return whether a detection with each measured magnitude belongs to the survey's characterised sample."""
        if self._bin.limit_mag:
            return measured_mag <= self._bin.limit_mag
        return self._bin.efficiency(measured_mag) >= _CHARACTERISED_EFFICIENCY

    def _limits_by_efficiency(self) -> list[float]:
        """Return the magnitudes at which the efficiency passes the least that is characterised."""
        limits_mag = []
        for step in np.flatnonzero(np.diff(self.characterises(_MAGS))):
            mags = np.linspace(_MAGS[step], _MAGS[step + 1], 10_001)
            limits_mag.append(float(mags[np.argmax(np.diff(self.characterises(mags)))]))
        return limits_mag

    def _line(self, low_mag: float, high_mag: float) -> tuple[float, float]:
        """Return the intercept and the slope of the probability of counting, between two neighbouring edges."""
        if not self.characterises(np.array((low_mag + high_mag) / 2)):
            return 0.0, 0.0
        low, high = self.stated.tracked.at(low_mag), self.stated.tracked.at(high_mag)
        slope = (high - low) / (high_mag - low_mag)
        return low - slope * low_mag, slope

    def moments(self, mag: Floats) -> Floats:
        """Return three integrals for each true magnitude, shaped (3, magnitude).

        They are the probability of discovery, and its products with the mean and the mean square of measured minus true
        magnitude among the objects that are discovered.
        """
        bias_mag, sigma_mag = self.stated.error.at(mag)
        centre_mag, table = (mag + bias_mag)[:, None], _partial_moments(self.stated.measured_shares)
        edge_sigmas = (self._edges_mag - centre_mag) / sigma_mag[:, None]
        steps = _N_STEPS * np.clip((edge_sigmas / _REACH_SIGMAS + 1) / 2, 0, 1)
        below = np.minimum(steps.astype(int), _N_STEPS - 1)
        between = np.diff(table[below] + (steps - below)[..., None] * (table[below + 1] - table[below]), axis=1)
        at_centre, per_sigma = self._intercepts + self._slopes * centre_mag, self._slopes * sigma_mag[:, None]
        counted, by_z, by_z2 = np.sum(
            at_centre[..., None] * between[..., :3] + per_sigma[..., None] * between[..., 1:], axis=1
        ).T
        by_error = bias_mag * counted + sigma_mag * by_z
        by_error2 = bias_mag**2 * counted + 2 * bias_mag * sigma_mag * by_z + sigma_mag**2 * by_z2
        return np.asarray(self._bin.efficiency(mag) * np.array([np.clip(counted, 0, 1), by_error, by_error2]))
