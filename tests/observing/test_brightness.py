"""The kernels' forms of the phase law against the law itself, and the survey's one table of colours."""

import numpy as np
import pyarrow as pa
import pytest

from pysso.observing.brightness import rough_dimming_mag, tabulated_dimming_mag
from pysso.observing.colours import colours_by_band, fit_band_offsets, survey_colours_mag
from pysso.orbits.photometry import dimming_mag
from pysso.settings import Settings
from pysso.sky.vectors import angle_rad, normalised

OBSERVER_AU = np.array([0.6, 0.8, 0.0])


def positions_au(low_au, high_au):
    rng = np.random.default_rng(0)
    return normalised(rng.normal(size=(500, 3))) * np.exp(rng.uniform(np.log(low_au), np.log(high_au), (500, 1)))


def test_the_table_follows_the_phase_law_up_to_120_degrees():
    for position_au in positions_au(0.7, 100):
        line_au = position_au - OBSERVER_AU
        if angle_rad(position_au, line_au) < np.radians(120):
            r_au, distance_au = np.linalg.norm(position_au), np.linalg.norm(line_au)
            for slope in (0.0, 0.15, 0.6):
                found = tabulated_dimming_mag(
                    tuple(position_au), r_au, tuple(line_au / distance_au), distance_au, slope
                )
                assert found == pytest.approx(dimming_mag(position_au, line_au, slope), abs=0.02)


def test_the_linkers_form_follows_the_phase_law_beyond_4_au():
    for position_au in positions_au(4, 1000):
        found = rough_dimming_mag(tuple(position_au - OBSERVER_AU), tuple(OBSERVER_AU))
        assert found == pytest.approx(dimming_mag(position_au, position_au - OBSERVER_AU), abs=0.04)


def test_band_offsets_are_those_of_dense_least_squares():
    rng = np.random.default_rng(1)
    owner, band = np.nonzero(rng.random((60, 4)) < 0.7)
    mag = rng.uniform(18, 23, 60)[owner] + np.array([0, 0.6, -0.3, 1.5])[band] + rng.normal(0, 0.1, len(owner))
    dense = np.linalg.lstsq(np.hstack([np.eye(4)[band], np.eye(60)[owner]]), mag)[0][:4]
    found = fit_band_offsets(owner, band, mag, 4)[0]
    assert found - found[0] == pytest.approx(dense - dense[0], abs=1e-4)


def test_a_selection_file_converts_magnitudes_by_the_colours_that_were_injected():
    exposures = pa.table({"band": ["r", "i", "i", "g", None], "injected_colour_mag": [None, -0.01, -0.01, None, None]})
    assert survey_colours_mag(exposures, Settings()).tolist() == [0, -0.01, -0.01, 0.65, 0]
    assert colours_by_band(exposures, Settings()) == Settings().colours_mag | {"i": -0.01}
    grey = Settings(inject={"colours": False})
    assert not survey_colours_mag(exposures, grey).any()
    assert colours_by_band(exposures, grey) == grey.colours_mag
