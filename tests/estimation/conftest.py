"""Surveys whose selection is a closed form, so that a fit can be set against arithmetic."""

import copy

import numpy as np
import pytest
from scipy.special import expit

from pysso.estimation import simulation
from pysso.estimation.fitting.sample import build_sample
from pysso.estimation.fitting.yield_table import tabulate_yield
from pysso.estimation.magnitudes import MagErrors
from pysso.estimation.simulation import ModelOrbits
from pysso.estimation.surveys import SurveyResponse
from pysso.observing.objects import make_objects
from pysso.orbits.elements import states_from_elements
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.selection.interface import select_objects

EPOCH = 57_000.0


class Plain:
    """Finds a fraction of the objects near the ecliptic, down to a depth. Its members differ by `error` in that.

    It has only what `SurveySelection` asks for, and shares nothing with the learned selection functions.
    """

    name, is_classifier, uses_own_brightness, follows_near = "plain", False, True, False

    def __init__(self, depth_mag=22.0, fraction=0.5, error=0.0, band="r", epoch=EPOCH, lat_deg=90.0, sigma_mag=0):
        self.epoch_mjd_tdb, self.reference_band, self.colours_mag = epoch, band, {"r": 0.0, "g": 0.6}
        self.zone = {"mag": (10.0, depth_mag + 1)}
        self._depth_mag, self._fraction, self._error, self._lat_deg = depth_mag, fraction, error, lat_deg
        self._sigma_mag = sigma_mag

    def holds_for(self, objects):
        return ~(objects.amplitude_mag > 1)

    def recalibrated(self):
        deeper = copy.copy(self)
        deeper._depth_mag += self._sigma_mag
        return [deeper] if self._sigma_mag else []

    def could_find(self, objects):
        positions = objects.states[:, :3]
        height = positions @ [0, -0.397777, 0.917482] / np.linalg.norm(positions, axis=1)
        return np.abs(height) <= np.sin(np.radians(self._lat_deg))

    def ensemble(self, objects):
        assert (objects.epoch_mjd_tdb == self.epoch_mjd_tdb).all()
        mag = objects.h_mag + geocentric_dimming_mag(objects.states, self.epoch_mjd_tdb)
        mag += objects.colours_mag["g"] - 0.6 if "g" in objects.bands else 0
        probability = self._fraction * expit((self._depth_mag - mag) / 0.15) * self.could_find(objects)
        return np.outer([1 - self._error, 1 + self._error], probability)


class MockSky:
    """Circular orbits from 20 to 45 au."""

    region = {"h_mag": (-2.0, 30.0)}  # noqa: RUF012

    def survey(self, scatter_mag=0.05, bias_mag=0.0, colour_mag=0.0, **selection):
        errors = MagErrors(np.zeros(1), np.full(1, bias_mag), np.full(1, scatter_mag))
        return SurveyResponse("plain", Plain(**selection), errors, colour_mag)

    def states(self, n, rng, width_deg=10.0, a_au=(20, 45)):
        i_deg = rng.rayleigh(width_deg, 2 * n)
        i_deg = i_deg[rng.random(2 * n) < np.sinc(i_deg / 180)][:n]
        return states_from_elements(rng.uniform(*a_au, n), np.zeros(n), i_deg, *rng.uniform(0, 360, (3, n)))

    def orbits(self, n=20_000):
        return ModelOrbits(self.states(n, np.random.default_rng(0)), np.ones(n), np.arange(n))

    def expected(self, surveys, orbits=None, region=None, has_width=False):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(simulation, "_MIN_AND_MAX_TRIALS", (100_000, 100_000))
            orbits, rng = orbits or self.orbits(), np.random.default_rng(1)
            return tabulate_yield(surveys, orbits, region or self.region, has_width, rng)

    def select(self, survey, states, h_mag):
        return select_objects(survey.selection, make_objects(states, survey.selection.epoch_mjd_tdb, h_mag))

    def observe(self, survey, states, h_mag, expected, rng, h_limits=(-2, 30)):
        """Throw the dice for each object, and measure those that are found."""
        found = rng.random(len(h_mag)) < self.select(survey, states, h_mag).probability
        measured = h_mag + rng.normal(survey.errors.bias_mag[0], survey.errors.scatter_mag[0], len(h_mag))
        in_limits = (measured > h_limits[0]) & (measured < h_limits[1])
        rows = found & self.select(survey, states, measured).in_zone & in_limits
        return build_sample(survey, states[rows], measured[rows], np.zeros(rows.sum()), expected.trials)


@pytest.fixture(scope="session")
def sky():
    return MockSky()


@pytest.fixture(scope="session")
def plain(sky):
    """One survey, and its yield."""
    return (survey := sky.survey()), sky.expected([survey])
