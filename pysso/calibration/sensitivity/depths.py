"""Measures one station's efficiency, from the detections and misses of its calibrators.

A visit gives a detection with probability plateau × logistic((half_mag − mag) / scale), where the magnitude is
predicted from the calibrator's other nights. The zero points are measured first. The calibrators' magnitudes and the
terms of the efficiency are then fitted in turn. If no pattern within the exposures is needed, and the hits and misses
agree with the stated curves, those stand.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pysso.calibration.sensitivity.departures import Departures, find_departures, refuted_bands, scored_trials
from pysso.calibration.sensitivity.fitting import (
    FittedTerms,
    SurveyPoints,
    Term,
    fit_terms,
    needed_terms,
    points_of,
    prior_fit,
)
from pysso.calibration.sensitivity.magnitudes import CalibratorMagnitudes, Predicted, is_cut_on_measured_flux
from pysso.calibration.sensitivity.maps import StationMaps, evaluate_maps
from pysso.calibration.sensitivity.station import StationExposures
from pysso.calibration.sensitivity.terms import FAINT_TERM, clutter_terms, marginal_terms, rate_terms, smooth_terms
from pysso.calibration.sensitivity.visits import DepthCurves, FitVisits
from pysso.calibration.sensitivity.zero_points import MagnitudeErrors, measure_magnitude_errors
from pysso.runtime.types import Bools, Floats, Ints

_MIN_TRIALS = 60.0
_MAX_FITTED_TRIALS = 40_000  # These are enough to choose the terms by.
_MAX_FINAL_ASTEROID_TRIALS = 200_000  # The last fit takes more, since a map of the sky is only as good as their number.
_MAX_VARIANCE_MAG2, _BRIGHT_MARGIN_MAG = 0.2, 0.4
_MAX_SIGMA_MAG = 0.15
_MAX_UNUSUAL_FRACTION = 0.2  # If more of the trials are in exposures that depart from the fit, it may lack a map.
_LOSSY_PILOT = 8.0  # The priors on the pilot's bias are widened by this factor if the trials strain them.
# Being hidden all night is modelled if it is this likely, even at three sigma less than was fitted.
_MIN_HIDDEN_FRACTION, _HIDDEN_SIGMAS = 0.015, 3.0


class MeasuredDepths(NamedTuple):
    """The result of `measure_depths`. The arrays have a row for each exposure."""

    depths: DepthCurves
    """The mean curve over the field, in magnitudes that are corrected for the zero point."""
    replaced: Bools
    """False where the stated curve stands, or none could be measured."""
    judged: Bools
    """Whether there were enough visits to test or measure the curve."""
    sigma_mag: Floats
    """The error of the fitted depth."""
    n_visits: Ints
    magnitude_errors: MagnitudeErrors
    is_flux_cut: bool
    maps: StationMaps | None
    """None if each exposure is equally good everywhere and for every rate."""
    covariance: Floats
    """Of the station's mean log plateau and mean depth, shaped (2, 2)."""
    amplitude_mag: float
    redness_sigma_mag: float
    """These two describe the calibrators, as in `pysso.observing.variety`. The second may be NaN."""


class _StationFit:
    """The fit of one station's terms, of its calibrators' magnitudes, and of its unusual exposures."""

    def __init__(self, visits: FitVisits, station: StationExposures, start: DepthCurves, terms: list[Term]) -> None:
        self._visits, self._station, self._start = visits, station, start
        self.magnitudes, self.pools = CalibratorMagnitudes(visits), [station.night, np.arange(len(station.night))]
        self.fitted = prior_fit(terms)
        self.forget_departures()

    def forget_departures(self) -> None:
        """Take every exposure to be usual."""
        self.departures = Departures(np.ones(len(self._station.night)), np.zeros(len(self._station.night)))

    def smooth_terms(self) -> list[Term]:
        """Return the smooth terms, with as much detail as the present trials allow."""
        return smooth_terms(points_of(self.trials), self.trials.object_nights()[-1] + 1, self._station.night_mjd)

    def choose_trials(self) -> bool:
        """Predict the magnitudes under the present curves, and return whether enough visits then serve as trials."""
        visits = self._visits
        curves = self.departures.applied(self.fitted.curves(self._start, points_of(visits)), visits.exposure)
        mag, variance_mag2 = self.magnitudes.predict(curves, self.fitted.hidden_fraction)
        self.is_flux_cut = is_cut_on_measured_flux(visits, curves.half_mag, mag)
        visits = self._visits = visits._replace(past_limit_mag=np.nan_to_num(mag - curves.half_mag))
        rows = visits.is_trial & (variance_mag2 < _MAX_VARIANCE_MAG2)
        rows &= ~(mag < self._station.bright_mag[visits.exposure] + _BRIGHT_MARGIN_MAG)
        self.trials, self._predicted = visits.take(rows), Predicted(mag[rows], variance_mag2[rows])
        self.scored = scored_trials(self.trials, self._predicted)
        return bool(self.scored.weight.sum() >= _MIN_TRIALS)

    def fit(self, terms: list[Term], max_asteroid_trials: int = _MAX_FITTED_TRIALS) -> None:
        """Fit some terms to the trials, or to those of a sample of the calibrators, in the exposures that are usual."""
        is_asteroid = self.trials.is_asteroid  # They are thinned apart, or they would crowd out the slow objects.
        excess = np.where(
            is_asteroid, is_asteroid.sum() / max_asteroid_trials, (~is_asteroid).sum() / _MAX_FITTED_TRIALS
        )
        step = np.ceil(excess).astype(np.int64)
        rows = (self.trials.source % step == 0) & ~self.departures.moved[self.trials.exposure]
        if rows.any():
            predicted = Predicted._make(column[rows] for column in self._predicted)
            self.fitted = fit_terms(terms, self._start, self.trials.take(rows), predicted, self.fitted)

    def find_departures(self) -> None:
        """Find the nights and exposures whose own trials disagree with the fitted terms."""
        curves = self.fitted.curves(self._start, points_of(self.trials))
        curves = curves._replace(plateau=curves.plateau * (1 - self.fitted.hidden_fraction))
        self.departures = find_departures(curves, self.scored, self.pools)


def _is_often_hidden(fitted: FittedTerms) -> bool:
    """Return whether objects are hidden all night often enough to matter."""
    log_odds = logit(fitted.hidden_fraction) - _HIDDEN_SIGMAS * fitted.sigma_hidden_log_odds
    return bool(expit(log_odds) > _MIN_HIDDEN_FRACTION)


def _fit_station(
    visits: FitVisits, station: StationExposures, start: DepthCurves, base: list[Term], rate_bias_mag: Floats
) -> _StationFit | None:
    """Fit every term, and then only those that are needed. Return None if there are too few trials."""
    fields = station.fields
    optional = [*clutter_terms(fields.clutter, visits), FAINT_TERM, *rate_terms(rate_bias_mag)] if fields else []
    terms = base + [term for term in optional if term.prior_mean.any() or term is FAINT_TERM]
    fit = _StationFit(visits, station, start, terms)
    if not fit.choose_trials():
        return None
    fit.fit(terms)
    fit.find_departures()
    smooth = []
    if fields and fit.departures.moved[fit.trials.exposure].mean() > _MAX_UNUSUAL_FRACTION:
        # Many calibrators show a poor part of the sky in each exposure of it. Those would then be lost to its map.
        smooth = fit.smooth_terms()
        fit.forget_departures()
        fit.fit(terms + [term for term in smooth if term.varies_with == "position"])
        fit.find_departures()
    if not fit.choose_trials():
        return None
    if fields:
        fit.fit(base + optional + (smooth or fit.smooth_terms()))
        terms = needed_terms(fit.fitted, fields.sample(fit.trials))
    fit.fit(terms + (marginal_bias := marginal_terms()))
    if any(
        values > 2 * term.prior_width for term, values in zip(marginal_bias, fit.fitted.coefficients[-2:], strict=True)
    ):
        fit.fit(terms + (marginal_bias := marginal_terms(_LOSSY_PILOT)))
    fit.find_departures()
    if not fit.choose_trials():
        return None
    fit.fit(terms + marginal_bias)
    # The pilot's losses can only flatter the marginal trials. If they fare worse, the cause is something else.
    marginal = fit.scored.take(fit.trials.is_marginal)
    points = points_of(fit.trials.take(fit.trials.is_marginal))
    as_if_not = fit.fitted.curves(start, points._replace(is_marginal=~points.is_marginal))
    if marginal.probabilities(fit.fitted.curves(start, points)).sum() <= marginal.probabilities(as_if_not).sum():
        marginal_bias = []
    if not marginal_bias or fit.trials.is_asteroid.sum() > _MAX_FITTED_TRIALS:
        fit.fit(terms + marginal_bias, _MAX_FINAL_ASTEROID_TRIALS)
    fit.find_departures()
    return fit


def _depth_errors_mag(fit: _StationFit, whole: SurveyPoints, group: Ints) -> Floats:
    """Return the error of each exposure's depth. `whole` has a point in each, and `group` numbers like exposures.

    A group that has trials gets the error of its mean over them, in which the errors of the several terms partly
    cancel.
    """
    fitted = fit.fitted
    columns = fitted.terms[0].columns(whole)
    sigma_mag = np.sqrt(np.sum(columns @ fitted.covariances()[0] * columns, axis=1))
    for number in np.unique(trial_group := group[fit.trials.exposure]):
        points = points_of(fit.trials.take(trial_group == number))
        sigma_mag[group == number] = np.sqrt(fitted.mean_covariance(points)[1, 1])
    return np.asarray(sigma_mag)


def measure_depths(visits: FitVisits, station: StationExposures) -> MeasuredDepths | None:
    """Return a station's curves, zero points and maps, or None if its calibrators' visits are too few."""
    if visits.is_trial.sum() < _MIN_TRIALS:
        return None
    errors = measure_magnitude_errors(
        visits, station.catalogue_depth_mag(visits), station.excess_depth_mag(), station.night, station.band
    )
    start, base = station.starting_model(errors.zero_point_mag)
    known, fields = ~np.isnan(start.half_mag), station.fields
    visits = visits._replace(mag=visits.mag - errors.at(visits)).take(known[visits.exposure])
    if not len(visits.hit) or not (fit := _fit_station(visits, station, start, base, errors.rate_bias_mag)):
        return None

    fitted, count = fit.fitted, len(known)
    whole = points_of(visits.take(np.zeros(count, np.int64)))._replace(
        exposure=np.arange(count), is_marginal=np.zeros(count, bool)
    )
    sigma_mag = _depth_errors_mag(fit, whole, 2 * station.band + station.has_depth)
    judged, n_visits = known & (sigma_mag < _MAX_SIGMA_MAG), np.bincount(fit.trials.exposure, minlength=count)
    # A stated layout puts the synthetic objects in the gaps itself.
    hidden = fitted.hidden_fraction if fields and not fields.has_layout and _is_often_hidden(fitted) else 0.0
    curves = DepthCurves(
        start.plateau
        * np.exp(fitted.change(whole, "plateau", "exposure"))
        * (1 - fitted.hidden_fraction)
        / (1 - hidden),
        start.half_mag + fitted.change(whole, "depth", "exposure"),
        start.scale_mag * fitted.scale_factor,
    )
    of_calibrators = (
        fitted.mean_covariance(points_of(fit.trials.balanced())) + np.diag([0, errors.sigma_common_mag**2]),
        fit.magnitudes.amplitude_mag,
        fit.magnitudes.redness_sigma_mag(station.reddening[: visits.band.max() + 1]),
    )
    if fields and (hidden or errors.rate_bias_mag.any() or any(term.is_optional for term in fitted.terms)):
        curves, maps = evaluate_maps(fitted, curves, fields, fields.sample(fit.trials), hidden)
        return MeasuredDepths(
            fit.departures.applied(curves),
            known,
            known,
            sigma_mag,
            n_visits,
            errors,
            fit.is_flux_cut,
            maps,
            *of_calibrators,
        )

    curves, has_depth = curves._replace(plateau=np.minimum(curves.plateau * fitted.cap_factor, 1)), station.has_depth
    # These curves lack the terms for the pilot's bias, so the trials carry them.
    by_plateau, by_depth = (fitted.change(points_of(fit.trials), kind, "trial") for kind in ("plateau", "depth"))
    scored = fit.scored._replace(mag=fit.scored.mag - by_depth, plateau_factor=np.exp(by_plateau))
    usual = scored.take(~fit.departures.moved[scored.exposure])
    refuted = has_depth & refuted_bands(station.stated, curves, usual, station.band, sigma_mag)
    curves = DepthCurves._make(
        np.where(has_depth & ~refuted, *pair) for pair in zip(station.stated, curves, strict=True)
    )
    departures = find_departures(curves.take(scored.exposure), scored, fit.pools)
    replaced = refuted | (judged & ~has_depth) | (departures.moved & has_depth)
    return MeasuredDepths(
        departures.applied(curves),
        replaced,
        judged | replaced,
        sigma_mag,
        n_visits,
        errors,
        fit.is_flux_cut,
        None,
        *of_calibrators,
    )
