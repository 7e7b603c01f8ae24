"""Draws detections from the model of the survey, and gives them the noise of a real measurement."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from pysso.injection.keyed_random import KeyedRandom, text_key
from pysso.observing.brightness import apparent_mag
from pysso.observing.cameras import Placement
from pysso.observing.crossings import Crossings
from pysso.observing.efficiency import LocalConditions, SurveyModel
from pysso.observing.objects import Objects
from pysso.observing.trailing import trailing_blur
from pysso.observing.variety import MeanColours
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings
from pysso.settings.population import InjectSettings
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.vectors import east_north, normalised

OUTCOMES = ("detected", "off_camera", "bad_cell", "too_faint", "too_bright")
_MAG_PER_RELATIVE_FLUX = 2.5 / np.log(10)


class SourceErrors(NamedTuple):
    """For each source, the error that the catalogue would state, and the true one from which its noise is drawn."""

    stated: Floats
    true: Floats


class Noise(Protocol):
    """A catalogue's measured errors, which replace those of the settings. The arrays have a row for each exposure."""

    offsets_arcsec: Floats
    tail_fraction: Floats
    tail_factor: Floats
    zero_point_mag: Floats
    is_flux_cut: Bools
    """Whether a source is detected by its measured flux."""

    def magnitude_errors(self, exposure: Ints, mag: Floats, usual: Floats) -> SourceErrors:
        """Return the stated and true magnitude errors of sources, with `usual` as the fallback."""

    def position_errors(self, exposure: Ints, mag: Floats, usual_arcsec: Floats) -> SourceErrors:
        """Return the stated and true astrometric errors of sources, with `usual_arcsec` as the fallback."""


class Measurements(NamedTuple):
    """What was measured of each source, whether or not it was detected. `outcome` indexes `OUTCOMES`."""

    outcome: Ints
    directions: Floats
    sigma_arcsec: Floats
    mag: Floats
    mag_err: Floats
    placement: Placement


def displaced(directions: Floats, east_rad: Floats, north_rad: Floats) -> Floats:
    """Return unit vectors, shaped (row, 3), moved east and north in their own tangent planes."""
    east, north = east_north(directions)
    return normalised(directions + east_rad[:, None] * east + north_rad[:, None] * north)


def draw_magnitudes(
    objects: Objects, object_id: Ints, crossings: Crossings, model: SurveyModel, seed: int, settings: Settings,
    colours: MeanColours | None = None,
) -> Floats:  # fmt: skip
    """Return the true magnitude of each crossing, in its exposure's band.

    An object's own colours depart from the exposure's mean colour as they do from the survey's `colours`. One that has
    none gets a random departure in every band but the reference band. That and the phase of its light curve follow
    from the seed and from its id in `object_id`, so they are the same on every night.
    """
    exposures, exposure, own_id = model.exposures, crossings.exposure, object_id[crossings.owner]
    names, band = np.unique(
        np.where(exposures.band == "", settings.reference_band, exposures.band), return_inverse=True
    )
    band_key = np.array([text_key(name) for name in names])[band[exposure]]
    scatter_mag = settings.inject.colour_scatter_mag * (names != settings.reference_band)[band[exposure]]
    crossing_objects = objects.take(crossings.owner)
    offset_mag = scatter_mag * KeyedRandom(seed, own_id, band_key).normal("colour")
    if colours:
        column = np.array([colours.bands.tolist().index(name) for name in exposures.band.tolist()])[exposure]
        offsets, cell = colours.offsets(crossing_objects), (np.arange(len(column)), column)
        offset_mag = np.where(offsets.is_given[cell], offsets.mag[cell], offset_mag)
    colour_mag = model.colour_mag[exposure] + offset_mag
    phase_turns = KeyedRandom(seed, own_id).uniform("light curve phase")
    mjd_tdb = exposures.mjd_tdb[exposure]
    return apparent_mag(crossing_objects, crossings.dimming_mag, colour_mag, mjd_tdb, phase_turns)


class Observer(NamedTuple):
    """A survey's model, with all that sets the noise of its measurements."""

    model: SurveyModel
    fwhm_arcsec: Floats
    """The seeing of each exposure."""
    settings: InjectSettings
    noise: Noise | None = None
    """What calibration measured, which replaces the errors of the settings."""

    def _inverse_snr(self, mag: Floats, limit_mag: Floats) -> Floats:
        """Return the noise over the signal, for sources that are limited by the sky."""
        return np.minimum(10 ** (0.4 * (mag - limit_mag)) / self.settings.limit_snr, 1 / self.settings.min_snr)

    def _measured_mag(
        self, exposure: Ints, mag: Floats, local: LocalConditions, tail: Floats, random: KeyedRandom
    ) -> Floats:
        """Return magnitudes with the noise of their measurement, which `tail` widens, but no systematic error."""
        error_mag = np.hypot(
            self.settings.floor_mag, _MAG_PER_RELATIVE_FLUX * self._inverse_snr(mag, local.curves.half_mag)
        )
        if not self.noise:
            return np.asarray(mag + tail * error_mag * random.normal("magnitude"))
        error_mag = tail * self.noise.magnitude_errors(exposure, self._like_mag(exposure, mag, local), error_mag).true
        # The deviate that decides whether a source is bright enough is then the noise in its flux as well.
        deviate = ndtri(np.minimum(random.uniform("efficiency") / np.maximum(local.curves.peak, 1e-9), 1 - 1e-9))
        flux = np.maximum(1 - deviate * error_mag / _MAG_PER_RELATIVE_FLUX, 0.1)
        noise_mag = np.where(
            self.noise.is_flux_cut[exposure], -2.5 * np.log10(flux), error_mag * random.normal("magnitude")
        )
        return np.asarray(mag + noise_mag)

    def _like_mag(self, exposure: Ints, mag: Floats, local: LocalConditions) -> Floats:
        """Return the catalogue's magnitude that has the same signal to noise in an average part of the exposure."""
        zero_point_mag = self.noise.zero_point_mag[exposure] if self.noise else 0.0
        return mag + zero_point_mag - (local.curves.half_mag - self.model.curves.half_mag[exposure])

    def observe(
        self, exposure: Ints, directions: Floats, mag: Floats, random: KeyedRandom,
        rate_deg_day: Floats | float = 0.0, nightly: KeyedRandom | None = None,
    ) -> Measurements:  # fmt: skip
        """Measure sources, and draw whether each is detected.

        Each source has a row of the model's exposures, a true unit vector, a true magnitude, a stream of `random` and a
        rate. Its stream of `nightly` is the same in all of a night's exposures.
        """
        settings, noise, local = (
            self.settings,
            self.noise,
            self.model.conditions(exposure, directions, mag, rate_deg_day),
        )
        in_tail = random.uniform("tail") < (noise.tail_fraction[exposure] if noise else settings.tail_fraction)
        tail = np.where(in_tail, noise.tail_factor[exposure] if noise else settings.tail_factor, 1.0)
        measured_mag = self._measured_mag(exposure, mag, local, tail, random)

        # Errors that followed the true magnitude would tell the search more than a real catalogue does.
        inverse_snr = self._inverse_snr(measured_mag, local.curves.half_mag)
        mag_err = np.hypot(settings.floor_mag, _MAG_PER_RELATIVE_FLUX * inverse_snr)
        blur_arcsec = settings.centroid_factor * self.fwhm_arcsec[exposure] * inverse_snr
        sigma_arcsec = np.hypot(settings.floor_arcsec, blur_arcsec)
        trailed_arcsec = blur_arcsec * trailing_blur(self.model.trails_fwhm(exposure, rate_deg_day))
        widening = np.hypot(settings.floor_arcsec, trailed_arcsec) / sigma_arcsec
        true_arcsec, offsets_rad, zero_point_mag = sigma_arcsec, np.zeros((len(mag), 2)), np.zeros(len(mag))
        if noise:
            like_mag = self._like_mag(exposure, measured_mag, local)
            mag_err = noise.magnitude_errors(exposure, like_mag, mag_err).stated
            sigma_arcsec, true_arcsec = noise.position_errors(exposure, like_mag, sigma_arcsec)
            offsets_rad, zero_point_mag = noise.offsets_arcsec[exposure] * ARCSEC_RAD, noise.zero_point_mag[exposure]
        sigma_arcsec, scatter_rad = widening * sigma_arcsec, tail * widening * true_arcsec * ARCSEC_RAD
        east_rad, north_rad = scatter_rad * random.normal("east"), scatter_rad * random.normal("north")
        measured = displaced(directions, east_rad + offsets_rad[:, 0], north_rad + offsets_rad[:, 1])

        measured_mag = measured_mag + local.bias_mag
        terms = self.model.detection_terms(exposure, measured, mag, measured_mag, rate_deg_day)
        off_camera = random.uniform("fill") >= terms.on_detector
        off_camera |= (nightly or random).uniform("hidden") < terms.hidden_fraction
        too_faint = random.uniform("efficiency") >= terms.efficiency
        outcome = np.select([off_camera, terms.in_bad_cell, too_faint, terms.saturates], [1, 2, 3, 4], 0)
        return Measurements(outcome, measured, sigma_arcsec, measured_mag + zero_point_mag, mag_err, terms.placement)
