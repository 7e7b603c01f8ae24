"""By how much a station's magnitudes are too faint: each exposure's zero point, and a bias that depends on the rate.

Both come from one object's magnitudes on different nights, over many objects. A calibrator ties together only the
nights of one season, and cannot tell a band's zero point from its own colour. The stated depths can settle both. If the
detections of a night and band go as much deeper than stated as its calibrators seem too faint, then the stated depths
are true magnitudes and the catalogue's are not.

The bias by rate is what difference imaging does to an object that is in its own template.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from pysso.calibration.sensitivity.visits import FitVisits, hat_weights
from pysso.observing.colours import fit_band_offsets
from pysso.observing.sensitivity import RATE_KNOTS_DEG_DAY
from pysso.runtime.types import Bools, Floats, Ints

# How far one object's magnitude strays: by its colour, from night to night, and within a night.
_COLOUR_MAG, _NIGHTLY_MAG, _VISIT_MAG = 0.15, 0.15, 0.05
_LISTED_H_MAG = 0.3  # The error of a catalogue's H.
_WIDE_MAG, _RATE_STEP_MAG, _NONE_MAG = 0.3, 0.2, 1e-6
_CLEAR_MAG = 0.5  # Nearer the limit, only the measurements that noise has brightened are in the catalogue.
_MIN_HITS, _ROUNDS = 50, 4
_SIGNIFICANT_SIGMAS, _BAND_SIGMAS, _TOLERATED_MAG = 4.0, 3.0, 0.04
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


class _StatedZeroPoints(NamedTuple):
    """What the stated depths say of the mean zero point of each group of exposures, which share a night and a band."""

    averaging: sparse.csr_array
    """The matrix that takes the mean of each group, shaped (group, exposure)."""
    mean_mag: Floats
    sigma_mag: Floats


class _MagnitudeFit:
    """A linear model of the calibrators' H, whose coefficients all have normal priors about 0.

    The survey's coefficients are those of each exposure, night, rate and band. Each object's own are far more, but
    concern no other object, and so are eliminated.
    """

    def __init__(self, visits: FitVisits, h_mag: Floats, is_tied: Bools, night: Ints) -> None:
        """Take each visit's H less its object's usual one. That is the catalogue's for the objects that `is_tied`."""
        tied_mag2 = (is_tied * np.bincount(visits.source, minlength=len(is_tied)))[visits.source] * _LISTED_H_MAG**2
        self.errors_mag, n_bands = np.sqrt(visits.mag_err**2 + _VISIT_MAG**2 + tied_mag2), visits.band.max() + 1
        # Each coefficient is the step in the bias from one knot to the next slower one.
        steps = hat_weights(visits.rate_deg_day, RATE_KNOTS_DEG_DAY).cumsum(axis=1)[:, :_FIRST_UNBIASED_KNOT]
        parts = [
            _indicators(visits.exposure, len(night)),
            _indicators(visits.night, night.max() + 1),
            sparse.csr_array(steps),
            _indicators(visits.band, n_bands),
        ]
        self._sizes = [part.shape[1] for part in parts]
        self._zero_points = sparse.hstack([sparse.eye_array(len(night)), _indicators(night, sum(self._sizes[1:]))])
        sources, source = np.unique(visits.source, return_inverse=True)
        groups = (visits.object_nights(), np.unique(source * n_bands + visits.band, return_inverse=True)[1], source)
        own_widths_mag = np.r_[
            np.repeat([_NIGHTLY_MAG, _COLOUR_MAG], [group.max() + 1 for group in groups[:2]]),
            np.where(is_tied[sources], _NONE_MAG, 3.0),
        ]
        weights, scaled = sparse.diags_array(1 / self.errors_mag), h_mag / self.errors_mag
        shared = weights @ sparse.hstack(parts, format="csr")
        own = weights @ sparse.hstack([_indicators(group, group.max() + 1) for group in groups], format="csr")
        self._normal, self._coupling = shared.T @ shared, own.T @ shared
        self._own = _factorised(own.T @ own + sparse.diags_array(own_widths_mag**-2))
        self._pull = shared.T @ scaled - self._coupling.T @ self._own.solve(own.T @ scaled)
        self._found = np.zeros(len(self._pull))

    def solve(
        self, widths_mag: tuple[float, float, float], stated: _StatedZeroPoints | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the error of each night, the further error of each exposure, and the bias at each knot of rate.

        `widths_mag` are the priors on those three. Each solution starts from the last.
        """
        night_mag, exposure_mag, step_mag = widths_mag
        widths = np.repeat([exposure_mag, night_mag, step_mag, _WIDE_MAG], self._sizes)
        normal, pull = self._normal + sparse.diags_array(widths**-2), self._pull
        means = sparse.csr_array((0, len(widths)))
        if stated:
            means = sparse.diags_array(1 / stated.sigma_mag) @ stated.averaging @ self._zero_points
            pull = pull + means.T @ (stated.mean_mag / stated.sigma_mag)

        def apply(values: Floats) -> Floats:
            """Multiply the survey's coefficients by the matrix of their normal equations."""
            absorbed = self._coupling.T @ self._own.solve(self._coupling @ values)
            return np.asarray(normal @ values - absorbed + means.T @ (means @ values))

        matrix, inverse = (
            LinearOperator(normal.shape, each, dtype=float) for each in (apply, _factorised(normal).solve)
        )
        self._found = cg(matrix, pull, self._found * (widths > _NONE_MAG), rtol=1e-6, M=inverse)[0]
        by_exposure, by_night, steps, _ = np.split(self._found, np.cumsum(self._sizes[:3]))
        return by_night, by_exposure, np.pad(steps[::-1].cumsum()[::-1], (0, len(RATE_KNOTS_DEG_DAY) - len(steps)))


def _factorised(normal: sparse.csr_array) -> SuperLU:
    """Factorise normal equations. The factors stay sparse if the coefficients that touch the fewest rows come first."""
    return splu(normal.tocsc(), "NATURAL", diag_pivot_thresh=0, panel_size=1, options={"SymmetricMode": True})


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


def _band_faults_mag(excess_mag: Floats, night: Ints, band: Ints, counts: Ints, exposure_mag: float) -> Floats:
    """Return how far each band's stated depths are from the others' on the same nights, or 0 if chance explains it.

    Each row is a night and band, with the `counts` of exposures whose zero points scatter by `exposure_mag`.
    """
    n_others, n_bands = np.bincount(night, counts)[night] - counts, band.max() + 1
    weight = np.bincount(band, counts * n_others / (counts + n_others))
    if not (shared := n_others > 0).any():
        return np.zeros(n_bands)
    fault_mag = fit_band_offsets(night[shared], band[shared], excess_mag[shared], n_bands)[0]
    fault_mag -= np.median(fault_mag[weight > 0])
    is_faulty = (np.abs(fault_mag) - _TOLERATED_MAG) * np.sqrt(weight) > _BAND_SIGMAS * exposure_mag
    return np.asarray(fault_mag * is_faulty)


def _stated_zero_points(
    excess_depth_mag: Floats, by_exposure: Floats, night: Ints, band: Ints, night_mag: float, exposure_mag: float
) -> tuple[_StatedZeroPoints | None, float]:
    """Return the zero points that the stated depths imply, and the mean excess that is laid to those depths instead.

    `by_exposure` is how the calibrators see each exposure depart from its night. The last two arguments are the scatter
    of the nights' zero points and of those departures.
    """
    known = np.flatnonzero(np.isfinite(excess_depth_mag))
    if not len(known):
        return None, 0.0
    _, first, group, counts = np.unique(night[known] * (band.max() + 1) + band[known], True, True, True)
    averaging = sparse.csr_array((1 / counts[group], (group, known)), shape=(len(counts), len(night)))
    # Cloud can only lower a depth, and so a group is judged by its better exposures.
    excess_mag = _upper_quartiles((excess_depth_mag - by_exposure)[known], group)
    night, band = np.unique(night[known][first], return_inverse=True)[1], band[known][first]
    excess_mag -= _band_faults_mag(excess_mag, night, band, counts, exposure_mag)[band]
    # A constant, overall or in a band, that the nights' errors are too small to explain is a fault of the depths too.
    spread_mag, blamed_mag = max(night_mag, float(np.std(_upper_quartiles(excess_mag, night)))), 0.0
    for rows in (np.ones(len(band), bool), *(band == number for number in np.unique(band))):
        nightly_mag = _upper_quartiles(excess_mag[rows], np.unique(night[rows], return_inverse=True)[1])
        chance_mag = _SIGNIFICANT_SIGMAS * spread_mag / np.sqrt(len(nightly_mag))
        if abs(np.median(nightly_mag)) > chance_mag + _TOLERATED_MAG:
            excess_mag[rows] -= np.median(nightly_mag)
            blamed_mag += float(np.median(nightly_mag) * counts[rows].sum() / len(known))
    mean_mag = excess_mag + averaging @ by_exposure
    return _StatedZeroPoints(averaging, mean_mag, np.full(len(counts), _TOLERATED_MAG)), blamed_mag


def measure_magnitude_errors(
    visits: FitVisits, limit_mag: Floats, excess_depth_mag: Floats, night: Ints, band: Ints
) -> MagnitudeErrors:
    """Return the zero points and the bias by rate.

    `limit_mag` is the depth at each visit, in the catalogue's magnitudes. For each exposure, `excess_depth_mag` is how
    much deeper than stated its detections go, or NaN, and `night` and `band` number its night and band from 0.
    """
    none = MagnitudeErrors(np.zeros(len(night)), np.zeros(len(RATE_KNOTS_DEG_DAY)))
    _, first, source = np.unique(visits.source, return_index=True, return_inverse=True)
    visits = visits._replace(source=source)
    h_mag, has_mag = visits.mag - visits.offset_mag, np.isfinite(visits.mag)
    mean_mag = np.bincount(visits.source, np.nan_to_num(h_mag)) / np.maximum(np.bincount(visits.source, has_mag), 1)
    # A known object that was detected on one night only is compared with its catalogue's H, and so must be brighter.
    nightly = np.unique(visits.object_nights()[has_mag], return_index=True)[1]
    is_tied = np.bincount(visits.source[has_mag][nightly], minlength=len(first)) == 1
    is_tied &= np.isfinite(visits.catalogue_h_mag[first])
    mean_mag = np.where(is_tied, visits.catalogue_h_mag[first], mean_mag)
    margin_mag = _CLEAR_MAG + 2 * _LISTED_H_MAG * is_tied[visits.source]
    clear = has_mag & ~(mean_mag[visits.source] + visits.offset_mag > limit_mag - margin_mag)
    if clear.sum() < _MIN_HITS:
        return none
    h_mag, visits = np.clip(h_mag - mean_mag[visits.source], -2, 2)[clear], visits.take(clear)
    fit = _MagnitudeFit(visits, h_mag, is_tied, night)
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

    stated, blamed_mag = _stated_zero_points(excess_depth_mag, by_exposure, night, band, night_mag, exposure_mag)
    # Where the nights' zero points scatter, a shared error of that size may be what was blamed on the depths.
    sigma_common_mag = max(night_mag / np.sqrt(np.count_nonzero(n_objects)), min(abs(blamed_mag), night_mag))
    widths_mag = (max(night_mag, 0.01), max(exposure_mag, 0.01), _RATE_STEP_MAG if has_bias else _NONE_MAG)
    # The stated depths are trusted at first, so that they fix what the calibrators leave open. After that they are
    # trusted as far as they agree with the calibrators, and a group that does not agree is an outlier.
    for _ in range(_ROUNDS):
        by_night, by_exposure, by_rate = fit.solve(widths_mag, stated)
        if not stated:
            break
        misfit_mag = stated.mean_mag - stated.averaging @ (by_night[night] + by_exposure)
        usual_mag = max(1.5 * float(np.median(np.abs(misfit_mag))), _TOLERATED_MAG / 4)
        stated = stated._replace(sigma_mag=np.hypot(usual_mag, misfit_mag))
    return MagnitudeErrors(by_night[night] + by_exposure, by_rate * has_bias, sigma_common_mag)
