"""By how much a station's magnitudes are too faint: each exposure's zero point, and a bias that depends on the rate.

Both come from one object's magnitudes on different nights, over many objects. A calibrator ties together only the
nights of one season, so a season's common error is left open, and the stated depths can settle it. If a night's
detections go as much deeper than stated as its calibrators seem too faint, then the stated depths are true magnitudes
and the catalogue's are not. The bias by rate is what difference imaging does to an object that is in its own template.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pysso.calibration.sensitivity.visits import FitVisits, hat_weights
from pysso.observing.sensitivity import RATE_KNOTS_DEG_DAY
from pysso.runtime.types import Bools, Floats, Ints

# How far one object's magnitude strays: by its colour, from night to night, and within a night.
_COLOUR_MAG, _NIGHTLY_MAG, _VISIT_MAG = 0.15, 0.15, 0.05
_LISTED_H_MAG = 0.3  # The error of a catalogue's H.
_WIDE_MAG, _RATE_STEP_MAG, _NONE_MAG = 0.3, 0.2, 1e-6
_CLEAR_MAG = 0.5  # Nearer the limit, only the measurements that noise has brightened are in the catalogue.
_MIN_HITS, _ROUNDS = 50, 4
_SIGNIFICANT_SIGMAS, _TOLERATED_MAG = 4.0, 0.04
# Magnitudes are taken to be unbiased from this knot on, which is 4.5″ an hour.
_FIRST_UNBIASED_KNOT = int(np.searchsorted(RATE_KNOTS_DEG_DAY, 0.03))


class MagnitudeErrors(NamedTuple):
    """What to subtract from a station's magnitudes. Each part is 0 unless it is significant and matters."""

    zero_point_mag: Floats
    """A row for each exposure."""
    rate_bias_mag: Floats
    """A row for each of `RATE_KNOTS_DEG_DAY`."""
    sigma_common_mag: float = 0.0
    """The uncertainty of an error that all the zero points share, which cannot be told from one in the depths."""

    def at(self, visits: FitVisits) -> Floats:
        """Return the sum of the two parts for each visit."""
        by_rate_mag = np.interp(visits.rate_deg_day, RATE_KNOTS_DEG_DAY, self.rate_bias_mag)
        return np.asarray(self.zero_point_mag[visits.exposure] + by_rate_mag)


class _MagnitudeFit:
    """A linear model of the calibrators' H, whose coefficients all have normal priors about 0."""

    def __init__(self, visits: FitVisits, h_mag: Floats, is_tied: Bools, n_nights: int, n_exposures: int) -> None:
        """Take each visit's H less its object's usual one. That is the catalogue's for the objects that `is_tied`."""
        self.errors_mag, self._h_mag, n_bands = np.hypot(visits.mag_err, _VISIT_MAG), h_mag, visits.band.max() + 1
        tied_mag2 = (is_tied * np.bincount(visits.source, minlength=len(is_tied)))[visits.source] * _LISTED_H_MAG**2
        self.errors_mag = np.sqrt(self.errors_mag**2 + tied_mag2)
        self._own_widths_mag = np.where(is_tied[: visits.source.max() + 1], _NONE_MAG, 3.0)
        # Each coefficient is the step in the bias from one knot to the next slower one.
        steps = hat_weights(visits.rate_deg_day, RATE_KNOTS_DEG_DAY).cumsum(axis=1)[:, :_FIRST_UNBIASED_KNOT]
        parts = [
            _indicators(visits.night, n_nights),
            _indicators(visits.exposure, n_exposures),
            sparse.csr_array(steps),
        ]
        groups = (visits.band, visits.source, visits.source * n_bands + visits.band, visits.object_nights())
        parts += [_indicators(group, group.max() + 1) for group in groups]
        self._design, self._sizes = sparse.hstack(parts).tocsr(), [part.shape[1] for part in parts]

    def solve(
        self, widths_mag: tuple[float, float, float], nightly: tuple[Ints, Floats, Floats] | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the error of each night, the further error of each exposure, and the bias at each knot of rate.

        `widths_mag` are the priors on those three. `nightly` is some nights, with other measurements of their errors
        and the uncertainties of those.
        """
        nights, values_mag, errors_mag = nightly or (np.empty(0, np.int64), np.empty(0), np.empty(0))
        widths = np.repeat([*widths_mag, _WIDE_MAG, 3.0, _COLOUR_MAG, _NIGHTLY_MAG], self._sizes)
        widths[sum(self._sizes[:4]) : sum(self._sizes[:5])] = self._own_widths_mag
        weights = 1 / np.r_[self.errors_mag, errors_mag, widths]
        rows = [self._design, _indicators(nights, len(widths)), sparse.eye_array(len(widths))]
        matrix = sparse.diags_array(weights) @ sparse.vstack(rows).tocsr()
        # Columns of equal length make the iteration converge quickly.
        lengths, wanted = np.sqrt(matrix.power(2).sum(axis=0)), weights * np.r_[self._h_mag, values_mag, 0 * widths]
        found = lsqr(matrix @ sparse.diags_array(1 / lengths), wanted, atol=1e-7, btol=1e-7)[0] / lengths
        by_night, by_exposure, steps, _ = np.split(found, np.cumsum(self._sizes[:3]))
        return by_night, by_exposure, np.pad(steps[::-1].cumsum()[::-1], (0, len(RATE_KNOTS_DEG_DAY) - len(steps)))


def _indicators(group: Ints, count: int) -> sparse.csr_array:
    """Return a matrix with a row for each of `group`, which is 1 in the column that it names."""
    return sparse.csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)), shape=(len(group), count))


def _true_spread_mag(values_mag: Floats, noise_mag2: Floats) -> float:
    """Return the scatter of some values beyond their noise, or 0 if that is not significant."""
    chi2, count = np.sum(values_mag**2 / noise_mag2), len(values_mag)
    if chi2 <= count + _SIGNIFICANT_SIGMAS * np.sqrt(2 * count):
        return 0.0
    return float(np.sqrt((chi2 - count) / np.sum(1 / noise_mag2)))


def _upper_quartiles(values: Floats, group: Ints) -> Floats:
    """Return the upper quartile of the values in each group. The groups are numbered from 0, with no gap."""
    counts = np.bincount(group)
    return np.asarray(values[np.lexsort((values, group))][np.cumsum(counts) - counts + (3 * counts) // 4])


def _has_rate_bias(visits: FitVisits, bias_mag: Floats, noise_mag2: float) -> bool:
    """Return whether a bias by rate matters, and changes significantly within the calibrators' own tracks."""
    nights = visits.take(np.unique(visits.object_nights(), return_index=True)[1])
    spread_mag = np.std(np.interp(nights.balanced().rate_deg_day, RATE_KNOTS_DEG_DAY, bias_mag))
    bias_mag, source = np.interp(nights.rate_deg_day, RATE_KNOTS_DEG_DAY, bias_mag), nights.source
    within_mag = bias_mag - (np.bincount(source, bias_mag) / np.maximum(np.bincount(source), 1))[source]
    chi2 = np.sum(within_mag**2) / noise_mag2
    return bool(chi2 > _FIRST_UNBIASED_KNOT + _SIGNIFICANT_SIGMAS**2 and spread_mag > _TOLERATED_MAG)


def measure_magnitude_errors(
    visits: FitVisits, limit_mag: Floats, excess_depth_mag: Floats, night: Ints, band: Ints
) -> MagnitudeErrors:
    """Return the zero points and the bias by rate.

    `limit_mag` is the depth at each visit, in the catalogue's magnitudes. For each exposure, `excess_depth_mag` is how
    much deeper than stated its detections go, or NaN, and `night` and `band` number its night and band from 0.
    """
    none = MagnitudeErrors(np.zeros(len(night)), np.zeros(len(RATE_KNOTS_DEG_DAY)))
    h_mag, has_mag = visits.mag - visits.offset_mag, np.isfinite(visits.mag)
    mean_mag = np.bincount(visits.source, np.nan_to_num(h_mag)) / np.maximum(np.bincount(visits.source, has_mag), 1)
    # A known object that was detected on one night only is compared with its catalogue's H, and so must be brighter.
    first = np.unique(visits.source, return_index=True)[1]
    nightly = np.unique(visits.object_nights()[has_mag], return_index=True)[1]
    is_tied = np.bincount(visits.source[has_mag][nightly], minlength=len(first)) == 1
    is_tied &= np.isfinite(visits.catalogue_h_mag[first])
    mean_mag = np.where(is_tied, visits.catalogue_h_mag[first], mean_mag)
    margin_mag = _CLEAR_MAG + 2 * _LISTED_H_MAG * is_tied[visits.source]
    clear = has_mag & ~(mean_mag[visits.source] + visits.offset_mag > limit_mag - margin_mag)
    if clear.sum() < _MIN_HITS:
        return none
    h_mag, visits = np.clip(h_mag - mean_mag[visits.source], -2, 2)[clear], visits.take(clear)
    fit = _MagnitudeFit(visits, h_mag, is_tied, night.max() + 1, len(night))
    by_night, by_exposure, by_rate = fit.solve((_WIDE_MAG, _WIDE_MAG / 2, _RATE_STEP_MAG))

    # The noise is doubled, for what the fit has taken from each night and exposure.
    noise_mag2 = 2 * (_NIGHTLY_MAG**2 + float(np.mean(fit.errors_mag**2)))
    n_objects = np.bincount(visits.night[np.unique(visits.object_nights(), return_index=True)[1]], None, len(by_night))
    weight = np.bincount(visits.exposure, fit.errors_mag**-2, len(night))
    night_mag = _true_spread_mag(by_night[n_objects > 0], noise_mag2 / n_objects[n_objects > 0])
    exposure_mag = _true_spread_mag(by_exposure[weight > 0], 2 / weight[weight > 0])
    has_bias = _has_rate_bias(visits, by_rate, noise_mag2)
    if np.hypot(night_mag, exposure_mag) < _TOLERATED_MAG:
        return none._replace(rate_bias_mag=fit.solve((_NONE_MAG, _NONE_MAG, _RATE_STEP_MAG))[2]) if has_bias else none

    # Each night's stated depth is one more measurement of its zero point. Cloud can only lower it, and so a night is
    # judged by its better exposures. A constant, overall or in a band, that the nights' errors are too small to explain
    # is a fault of the stated depths.
    known = np.flatnonzero(np.isfinite(excess_depth_mag))
    excess_mag = (excess_depth_mag - by_exposure)[known]
    nights, group = np.unique(night[known], return_inverse=True)
    spread_mag = max(night_mag, float(np.std(_upper_quartiles(excess_mag, group)))) if len(nights) else 0.0
    blamed_mag = 0.0
    for rows in (np.ones(len(known), bool), *(band[known] == number for number in np.unique(band[known]))):
        nightly_mag = _upper_quartiles(excess_mag[rows], np.unique(group[rows], return_inverse=True)[1])
        chance_mag = _SIGNIFICANT_SIGMAS * spread_mag / np.sqrt(max(len(nightly_mag), 1))
        if rows.any() and abs(np.median(nightly_mag)) > chance_mag + _TOLERATED_MAG:
            excess_mag[rows] -= np.median(nightly_mag)
            blamed_mag += float(np.median(nightly_mag) * rows.mean())
    # Where the nights' zero points scatter, a shared error of that size may be what was blamed on the depths.
    sigma_common_mag = max(night_mag / np.sqrt(np.count_nonzero(n_objects)), min(abs(blamed_mag), night_mag))
    excess_mag = _upper_quartiles(excess_mag, group)
    widths_mag = (max(night_mag, 0.01), max(exposure_mag, 0.01), _RATE_STEP_MAG if has_bias else _NONE_MAG)
    # They are trusted at first, so that they fix what the calibrators leave open. After that they are
    # trusted as far as they agree with the calibrators, and a night that does not agree is an outlier.
    errors_mag = np.full(len(nights), _TOLERATED_MAG)
    for _ in range(_ROUNDS):
        by_night, by_exposure, by_rate = fit.solve(widths_mag, (nights, excess_mag, errors_mag))
        misfit_mag = excess_mag - by_night[nights]
        usual_mag = max(1.5 * float(np.median(np.abs(misfit_mag))), _TOLERATED_MAG / 2) if len(nights) else 0.0
        errors_mag = np.hypot(usual_mag, misfit_mag)
    return MagnitudeErrors(by_night[night] + by_exposure, by_rate * has_bias, sigma_common_mag)
