"""A comet's non-gravitational force reaches everything that predicts its position."""

import numpy as np
import pyarrow as pa
import pytest

from pysso import predict_positions
from pysso.attribution.crossings import predict_crossings
from pysso.formats.orbits.reading import read_orbits
from pysso.runtime.arrow import floats
from pysso.settings import Settings
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.stations import observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import angle_rad, unit_vectors
from pysso.stages.known.inputs import known_object_rows

pytestmark = pytest.mark.filterwarnings("ignore:.*rounded to so few digits")

MJD_UTC = 59800.0 + np.array([300.0, 900.0, 2500.0])
COMET = {"full_name": "900P/Test", "epoch": 2459800.5, "e": 0.6123456789, "a": 3.4123456789, "i": 7.123456789}
COMET |= {"om": 50.123456789, "w": 12.123456789, "ma": 340.123456789}
ACTIVE = COMET | {"A1": 1e-7, "A2": 1e-7}


def separations_arcsec(first, second):
    return angle_rad(*(unit_vectors(floats(t, "ra"), floats(t, "dec")) for t in (first, second))) / ARCSEC_RAD


@pytest.mark.parametrize("errors", [{}, {f"sigma_{name}": 1e-9 for name in ("e", "a", "i", "om", "w", "ma")}])
def test_an_ephemeris_and_attribution_follow_the_force(errors):
    orbits = pa.Table.from_pylist([ACTIVE | errors])
    seen = predict_positions(orbits, MJD_UTC)
    assert separations_arcsec(seen, predict_positions(pa.Table.from_pylist([COMET]), MJD_UTC))[-1] > 3600
    exposures = {"exposure_id": [0, 1, 2], "night": MJD_UTC.astype(int), "mjd_tdb": utc_to_tdb(MJD_UTC)}
    exposures |= {f"observer_{a}_au": x for a, x in zip("xyz", observer_positions_au(MJD_UTC, "500").T, strict=True)}
    exposures |= {"ra": seen["ra"], "dec": seen["dec"], "radius_deg": [0.01] * 3}
    exposures |= {"limit_mag": [25.0] * 3, "colour_mag": [0.0] * 3}
    crossings = predict_crossings(known_object_rows(read_orbits(orbits), Settings()), pa.table(exposures))
    assert separations_arcsec(crossings, seen) == pytest.approx(np.zeros(3), abs=0.01)
