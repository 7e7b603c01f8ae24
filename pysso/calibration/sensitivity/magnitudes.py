"""How bright each calibrator should be in each visit, judged only by its other nights.

Each calibrator has its own mean magnitude in each band, and its own scatter from night to night. The distributions of
those over the calibrators are fitted too, so a red or a variable object is not taken for a fault of the survey. Misses
count as well as hits: without them an object that is seen only when it is bright would seem brighter than it is. The
method is expectation propagation (Minka 2001), in which each night's evidence is summed up as one normal measurement.
"""

from typing import NamedTuple

import numpy as np

from pysso.calibration.sensitivity.visits import (
    MAX_PLATEAU,
    NODE_WEIGHTS,
    NODES,
    DepthCurves,
    FitVisits,
    group_sums,
    hit_probability,
)
from pysso.observing.variety import OTHER_COLOUR_MAG
from pysso.runtime.types import Floats

_ROUNDS = 3
_MEASURED_WEIGHT = 5.0  # An object's magnitude in a band counts as measured from this inverse variance up.
_MIN_REDNESS_LEVERAGE = 40.0  # That of twenty objects which are measured in both g and r.
_FIRST_COLOUR_MAG2, _FIRST_SCATTER_MAG2, _UNKNOWN_MAG2 = 0.15**2, 0.12**2, 25.0
# A catalogue's H is taken as measured to 0.1 mag, in a band whose colour is at first this uncertain.
_LISTED_WEIGHT, _FIRST_LISTED_MAG2 = 100.0, 0.3**2
# The priors on the colours' covariance and on a calibrator's scatter weigh as this many objects, and nights.
_PRIOR_OBJECTS, _PRIOR_NIGHTS = 5.0, 3.0
_WITHIN_NIGHT_FRACTION = 0.2  # Of a light curve's variance, the part that shows within a night.
# Of the detections of objects at the limit, fewer than this fraction measure well past it only if the flux was cut.
_MAX_FRACTION_PAST_CUT, _PAST_CUT_MAG, _MIN_HITS_AT_LIMIT = 0.15, 0.1, 30


class Predicted(NamedTuple):
    """A row for each visit: its true magnitude as the calibrator's other nights predict it."""

    mag: Floats
    variance_mag2: Floats


def _usual_variance_mag2(visits: FitVisits, half_mag: Floats, expected_mag: Floats) -> Floats:
    """Return the variance of the measurements that are as far from the limit as each visit is expected to be.

    A detection's own error would not do. One that noise has brightened states a smaller error, and so would pull its
    object's mean to the bright side.
    """
    past_mag = visits.mag - half_mag
    order = np.argsort(past_mag, kind="stable")[: np.count_nonzero(~np.isnan(past_mag))]
    if not len(order):
        return visits.mag_err**2
    steps = np.array_split(order, min(len(order), 30))
    knots = np.array([(np.median(past_mag[step]), np.median(visits.mag_err[step] ** 2)) for step in steps])
    return np.asarray(np.interp(expected_mag - half_mag, *knots.T))


def is_cut_on_measured_flux(visits: FitVisits, half_mag: Floats, expected_mag: Floats) -> bool:
    """Return whether a source is detected by its measured flux, as in a real catalogue, and not by its true one."""
    at_limit = np.isfinite(visits.mag) & (expected_mag > half_mag - _PAST_CUT_MAG)
    n_past = np.count_nonzero(visits.mag[at_limit] > half_mag[at_limit] + _PAST_CUT_MAG)
    return bool(at_limit.sum() >= _MIN_HITS_AT_LIMIT and n_past < _MAX_FRACTION_PAST_CUT * at_limit.sum())


class CalibratorMagnitudes:
    """The fit of the calibrators' magnitudes. Each call of `predict` carries on from the last.

    An *epoch* is one calibrator's visits in one band on one night. Its H is the band's mean plus that night's scatter.
    A catalogue's H counts as one more band, so its offset and its scatter are fitted as colours are.
    """

    def __init__(self, visits: FitVisits) -> None:
        self._visits, n_bands = visits, visits.band.max() + 1
        object_night = visits.object_nights()
        keys, first, self._epoch = np.unique(object_night * n_bands + visits.band, True, True)
        self._object_night, self._band = np.divmod(keys, n_bands)
        self._source = np.unique(visits.source[first], return_inverse=True)[1]
        _, starts, sizes = np.unique(self._object_night, return_index=True, return_counts=True)
        # The epochs of the objects' nights that have one band, then two, and so on, each shaped (night, band).
        self._nights_by_size = [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]
        self._missed_all_night = (np.bincount(object_night, visits.hit) == 0)[self._object_night]
        self._listed_h_mag = visits.catalogue_h_mag[np.unique(visits.source, return_index=True)[1]]
        is_listed = np.isfinite(self._listed_h_mag)
        self._first_mag2 = np.diag([_FIRST_COLOUR_MAG2] * n_bands + [_FIRST_LISTED_MAG2] * int(is_listed.any()))
        self._colour_mag, self._colour_mag2 = np.zeros(len(self._first_mag2)), self._first_mag2
        self._scatter_mag2 = np.full(self._source.max() + 1, _FIRST_SCATTER_MAG2)
        h_mag = visits.mag - visits.offset_mag
        weight = np.isfinite(h_mag) / (visits.mag_err**2 + 0.01)
        self._precision = np.bincount(self._epoch, weight)
        self._h_mag = np.bincount(self._epoch, weight * np.nan_to_num(h_mag)) / (self._precision + 1e-12)
        total = np.bincount(self._source, self._precision) + 1e-12
        self._rough_h_mag = np.bincount(self._source, self._precision * self._h_mag) / total
        self._rough_h_mag = np.where(is_listed & (total < 1e-6), self._listed_h_mag, self._rough_h_mag)

    def predict(self, curves: DepthCurves, hidden_fraction: float) -> Predicted:
        """Return the predictions, given each visit's curve and the probability of being hidden all night."""
        for _ in range(_ROUNDS):
            mean_mag, variance_mag2 = self._from_other_nights()
            self._weigh_epochs(mean_mag, variance_mag2, curves, hidden_fraction)
            self._fit_scatter(mean_mag, variance_mag2)
            self._fit_colours()
        mean_mag, variance_mag2 = self._from_other_nights()
        return Predicted(mean_mag[self._epoch] + self._visits.offset_mag, variance_mag2[self._epoch])

    @property
    def amplitude_mag(self) -> float:
        """The root mean square amplitude of the sinusoids that would give the calibrators' scatter between nights."""
        return float(np.sqrt(2 * self._scatter_mag2.mean()))

    def redness_sigma_mag(self, reddening: Floats) -> float:
        """Return the scatter of the calibrators' redness, given each band's `reddening`, or NaN if too few tell it."""
        bands = slice(len(reddening))
        is_measured = 1.0 * (self._sums_by_object()[0][:, bands] > _MEASURED_WEIGHT)
        n_in_both, spans2 = is_measured.T @ is_measured, (reddening[:, None] - reddening) ** 2
        if np.sum(n_in_both * spans2**2) < _MIN_REDNESS_LEVERAGE:
            return np.nan
        covariance_mag2 = self._colour_mag2[bands, bands]
        variances_mag2 = np.diag(covariance_mag2)
        between_mag2 = variances_mag2[:, None] + variances_mag2 - 2 * covariance_mag2 - 2 * OTHER_COLOUR_MAG**2
        return float(np.sqrt(max(np.sum(n_in_both * spans2 * between_mag2) / np.sum(n_in_both * spans2**2), 0)))

    def _epoch_sums(self) -> tuple[Floats, Floats]:
        """Return each epoch's weight, and that times its H minus the prior's mean."""
        weight = self._precision / (1 + self._precision * self._scatter_mag2[self._source])
        return weight, weight * (self._h_mag - self._rough_h_mag[self._source] - self._colour_mag[self._band])

    def _sums_by_object(self) -> tuple[Floats, Floats]:
        """Return `_epoch_sums` for each object and band, with the catalogue's H in the last band if any has one."""
        shape, cell = (len(self._rough_h_mag), len(self._colour_mag)), self._source * len(self._colour_mag) + self._band
        weights, weighted_mag = (
            np.bincount(cell, values, shape[0] * shape[1]).reshape(shape).astype(float) for values in self._epoch_sums()
        )
        if (is_listed := np.isfinite(self._listed_h_mag)).any():
            weights[:, -1] = _LISTED_WEIGHT * is_listed
            weighted_mag[:, -1] = _LISTED_WEIGHT * np.nan_to_num(
                self._listed_h_mag - self._rough_h_mag - self._colour_mag[-1]
            )
        return weights, weighted_mag

    def _posterior(self, weights: Floats, weighted_mag: Floats) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the departure from the prior's mean in each band, for each row of sums."""
        prior = np.linalg.inv(self._colour_mag2 + _UNKNOWN_MAG2)
        covariance = np.linalg.inv(prior + weights[:, :, None] * np.eye(len(prior)))
        return np.einsum("nij,nj->ni", covariance, weighted_mag), covariance

    def _from_other_nights(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of each epoch's H, leaving out all that was seen on its night."""
        whole_mag, whole_mag2 = self._posterior(*self._sums_by_object())
        weight, weighted_mag = self._epoch_sums()
        mean_mag, variance_mag2 = np.empty((2, len(weight)))
        # Taking a night out changes the posterior only through that night's few bands.
        for epochs in self._nights_by_size:
            source, band = self._source[epochs], self._band[epochs]
            covariance = whole_mag2[source[:, :, None], band[:, :, None], band[:, None]]
            widening = np.linalg.inv(np.eye(epochs.shape[1]) - covariance * weight[epochs][:, None])
            others_mag = whole_mag[source, band] - np.einsum("nij,nj->ni", covariance, weighted_mag[epochs])
            mean_mag[epochs] = np.einsum("nij,nj->ni", widening, others_mag)
            variance_mag2[epochs] = np.einsum("nij,nji->ni", widening, covariance)
        return (
            self._rough_h_mag[self._source] + self._colour_mag[self._band] + mean_mag,
            variance_mag2 + self._scatter_mag2[self._source],
        )

    def _weigh_epochs(self, mean_mag: Floats, variance_mag2: Floats, curves: DepthCurves, hidden: float) -> None:
        """Sum up each epoch's magnitudes, hits and misses as the normal measurement that has the same effect."""
        visits, epoch, count = self._visits, self._epoch, len(mean_mag)
        expected_mag, has_mag = mean_mag[epoch] + visits.offset_mag, np.isfinite(visits.mag)
        residual_mag = np.nan_to_num(visits.mag - expected_mag)
        noise_mag2 = _usual_variance_mag2(visits, curves.half_mag, expected_mag)
        noise_mag2 = noise_mag2 + _WITHIN_NIGHT_FRACTION * self._scatter_mag2[self._source[epoch]]
        # An outlier counts as if it were four sigma off.
        weight = has_mag / np.maximum(noise_mag2, residual_mag**2 / 16 - variance_mag2[epoch])
        precision = np.bincount(epoch, weight, count) + 1 / variance_mag2
        shift_mag = np.bincount(epoch, weight * residual_mag, count) / precision

        # The magnitudes give a normal posterior, which quadrature then multiplies by the hits' and misses' likelihood.
        nodes_mag = shift_mag[:, None] + NODES / np.sqrt(precision)[:, None]
        fraction = curves.fractions(expected_mag[:, None] + nodes_mag[epoch])
        efficiency = np.minimum(curves.plateau, MAX_PLATEAU)[:, None] * fraction
        probability = hit_probability(efficiency, np.nan_to_num(visits.false_match)[:, None])
        # Where the cut is on the measured flux, a hit says nothing that its magnitude has not said.
        is_silent = has_mag & is_cut_on_measured_flux(visits, curves.half_mag, expected_mag)
        log_likelihood = np.log(np.where(visits.hit[:, None], probability, 1 - probability)) * ~is_silent[:, None]
        log_likelihood = group_sums(epoch, log_likelihood, count)
        floor = np.where(self._missed_all_night, np.log(max(hidden, 1e-9)), -np.inf)[:, None]
        log_likelihood = np.logaddexp(log_likelihood + np.log1p(-hidden), floor)
        posterior = NODE_WEIGHTS * np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
        posterior /= posterior.sum(axis=1, keepdims=True)
        shift_mag = np.sum(posterior * nodes_mag, axis=1)
        spread_mag2 = np.maximum(np.sum(posterior * (nodes_mag - shift_mag[:, None]) ** 2, axis=1), 0.2 / precision)
        self._precision = np.maximum(1 / spread_mag2 - 1 / variance_mag2, 0.02 / variance_mag2)
        self._h_mag = mean_mag + shift_mag * (1 + 1 / (self._precision * variance_mag2))

    def _fit_scatter(self, mean_mag: Floats, variance_mag2: Floats) -> None:
        """Take one step of Fisher scoring for each calibrator's nightly scatter, and for the population's."""
        total_mag2, scatter_mag2 = variance_mag2 + 1 / self._precision, self._scatter_mag2[self._source]
        implied_mag2 = scatter_mag2 + (np.minimum((self._h_mag - mean_mag) ** 2 / total_mag2, 16) - 1) * total_mag2
        # An epoch is worth a whole night only if its scatter is all that is unknown of it.
        worth = (scatter_mag2 / total_mag2) ** 2
        typical_mag2 = self._scatter_mag2.mean()
        weights = (total_mag2 - scatter_mag2 + typical_mag2) ** -2
        usual_mag2 = np.clip(np.average(implied_mag2, weights=weights), 1e-3, 0.5)
        own_mag2 = np.bincount(self._source, worth * implied_mag2) + _PRIOR_NIGHTS / 2 * usual_mag2
        self._scatter_mag2 = np.clip(own_mag2 / (np.bincount(self._source, worth) + _PRIOR_NIGHTS / 2), 1e-3, 1.0)

    def _fit_colours(self) -> None:
        """Take one step towards the mean and the covariance of the calibrators' colours."""
        weights, weighted_mag = self._sums_by_object()
        mean_mag, covariance = self._posterior(weights, weighted_mag)
        prior, identity = np.linalg.inv(self._colour_mag2 + _UNKNOWN_MAG2), np.eye(len(self._colour_mag))
        information = (prior - prior @ covariance @ prior).sum(axis=0) + identity
        step_mag = np.linalg.solve(information, prior @ mean_mag.sum(axis=0) - self._colour_mag)
        self._colour_mag = self._colour_mag + step_mag
        # Only an object that is measured in two bands says anything of colours.
        rows, centring = np.count_nonzero(weights > _MEASURED_WEIGHT, axis=1) > 1, identity - 1 / len(identity)
        moments = (mean_mag[rows] - step_mag).T @ (mean_mag[rows] - step_mag) + covariance[rows].sum(axis=0)
        moments = centring @ moments @ centring + _PRIOR_OBJECTS * self._first_mag2
        self._colour_mag2 = moments / (rows.sum() + _PRIOR_OBJECTS)
