import numpy as np
import pyarrow as pa
import pytest

from pysso.calibration.sensitivity.station import StationExposures
from pysso.calibration.sensitivity.tables import fit_visits
from pysso.injection.keyed_random import KeyedRandom
from pysso.injection.measuring import Observer
from pysso.observing.trail_lengths import trails_at_unit_rate
from pysso.observing.trailing import trailing_blur, trailing_loss_mag, trailing_losses_mag
from pysso.settings import Settings
from pysso.settings.population import InjectSettings
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.vectors import unit_vectors
from tests.fixtures.survey_model import pointed_model

N = 40_000


@pytest.mark.parametrize("trail_fwhm", [0.0, 0.5, 2.0, 6.0])
def test_the_loss_and_the_blur_are_those_of_a_smeared_gaussian(trail_fwhm):
    sigma, steps = 1 / np.sqrt(8 * np.log(2)), np.linspace(-trail_fwhm / 2, trail_fwhm / 2, 2001)
    # A filter that is matched to a star gives this fraction of its signal at the middle of the trail.
    peak = np.mean(np.exp(-(steps**2) / (4 * sigma**2)))
    assert trailing_loss_mag(trail_fwhm) == pytest.approx(-2.5 * np.log10(peak), abs=0.15)
    assert trailing_losses_mag(np.array(trail_fwhm)) == pytest.approx(trailing_loss_mag(trail_fwhm))
    assert trailing_blur(np.array(trail_fwhm)) == pytest.approx(np.sqrt(1 + steps.var() / sigma**2 / 2), rel=1e-3)


def test_a_trail_follows_the_length_and_the_seeing_of_its_exposure():
    exposures = pa.table({"exposure_s": [24.0, 240.0, None], "fwhm_arcsec": [0.5, None, 1.25]})
    settings = Settings(inject={"trailing": True, "fwhm_arcsec": 2.0})
    assert trails_at_unit_rate(exposures, settings) == pytest.approx([2, 5, 1])
    assert not trails_at_unit_rate(exposures, Settings()).any()


def test_a_trailed_source_is_measured_as_a_fainter_and_wider_one():
    def observe(mag, rate_deg_day):
        model, directions = pointed_model()._replace(unit_trail_fwhm=np.array([1.5])), unit_vectors(*np.zeros((2, N)))
        observer = Observer(model, np.ones(1), InjectSettings(floor_arcsec=1e-6, tail_fraction=0))
        return observer.observe(np.zeros(N, int), directions, np.full(N, mag), KeyedRandom(1, range(N)), rate_deg_day)

    still, trailed = observe(22.0, 0.0), observe(22 - trailing_loss_mag(3.0), 2.0)
    assert np.mean(trailed.outcome == 0) == pytest.approx(0.5, abs=0.01)
    assert trailed.mag_err == pytest.approx(still.mag_err)
    assert trailed.sigma_arcsec == pytest.approx(1.754 * still.sigma_arcsec, rel=1e-3)
    assert np.std(trailed.directions[:, 1] / ARCSEC_RAD / trailed.sigma_arcsec) == pytest.approx(1, abs=0.015)


def test_calibration_is_told_of_the_loss_so_that_it_does_not_measure_it_again():
    columns = dict.fromkeys(("source", "exposure", "n_other_nights", "n_other_detections", "detection_id"), (0, 0))
    columns |= dict.fromkeys(("ra", "dec", "chance", "catalogue_h_mag"), (0.0, 0.0))
    columns |= dict.fromkeys(("is_known", "is_known_trial"), (False, False))
    rows = pa.table(columns | {"mag": [21.0, 21.0], "dimming_mag": [4.0, 4.0], "rate_deg_day": [0.0, 0.2]})
    station = StationExposures(*[np.zeros(1, int)] * 7)
    visits = fit_visits(rows, np.ones(2), station, np.zeros(1), np.array([10.0]))
    assert visits.mag == pytest.approx([21, 21 + trailing_loss_mag(2.0)])
    assert visits.mag - visits.offset_mag == pytest.approx(17)
