"""A catalogue's rounding and errors widen the match, but only to the tracks that they allow."""

import numpy as np
import pyarrow as pa
import pytest

from pysso.errors import PyssoWarning
from pysso.formats.orbits.reading import read_orbits
from pysso.formats.orbits.states import COORDINATES
from pysso.orbits.prediction import predict
from pysso.runtime.arrow import floats, lists, rows_of, stacked
from pysso.settings import Settings
from pysso.sky.stations import observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.stages.identify import Identify
from pysso.stages.known.inputs import known_object_rows

EPOCH, COUNT = 57000.0, 40
NAMES = ("a", "e", "i", "om", "w", "ma")
ELEMENTS = np.random.default_rng(3).uniform([12, 0, 0, 0, 0, 0], [60, 0.6, 30, 360, 360, 360], (COUNT, 6))
UNATTRIBUTED = pa.table({"discovery_id": [0], "known_id": [0], "n_attributed": [0], "is_candidate": [False]}).slice(1)


def catalogue(elements, **more):
    columns = {"spkid": [f"k{k}" for k in range(COUNT)], "epoch": [EPOCH] * COUNT}
    columns |= dict(zip(NAMES, elements.T, strict=True)) | {key: [value] * COUNT for key, value in more.items()}
    return read_orbits(pa.table(columns))


def candidates(known, nongravitational=None):
    """Return the pairs of a true object's row and a catalogued name that the stage finds, with their separations."""
    states, mjd_utc = stacked(catalogue(ELEMENTS), *COORDINATES), EPOCH + np.array([-380, -350, 0, 20, 370.0])
    seen = predict(states, np.full(COUNT, EPOCH), mjd_utc, "500", nongravitational=nongravitational)
    observers = np.tile(observer_positions_au(mjd_utc, "500"), (COUNT, 1))
    sightings = {"ra": seen["ra"], "dec": seen["dec"], "mjd_tdb": np.tile(utc_to_tdb(mjd_utc), COUNT)}
    sightings |= {f"observer_{axis}_au": column for axis, column in zip("xyz", observers.T, strict=True)}
    found = pa.table({"discovery_id": np.arange(COUNT), "epoch_mjd_tdb": [EPOCH] * COUNT, "state": lists(states)})
    inputs = {"found": found, "sightings": pa.table(sightings), "known": known_object_rows(known, Settings())}
    return Identify().compute(inputs | {"attributed": UNATTRIBUTED}, Settings(), 0).tables["identification_candidates"]


def assert_all_matched_from_afar(pairs):
    assert pairs["designation"].to_pylist() == [f"k{k}" for k in pairs["discovery_id"].to_pylist()]
    assert len(pairs) == COUNT
    assert np.median(floats(pairs, "min_separation_arcsec")) > 120


def test_three_digits_leave_no_known_object_new():
    with pytest.warns(PyssoWarning, match="rounded"):
        known = catalogue(np.char.mod("%.3g", ELEMENTS).astype(float))
    assert_all_matched_from_afar(candidates(known))


def test_fixed_decimals_leave_no_known_object_new():
    with pytest.warns(PyssoWarning, match="rounded"):
        known = catalogue(np.column_stack([ELEMENTS[:, :2].round(4), ELEMENTS[:, 2:].round()]))
    assert_all_matched_from_afar(candidates(known))


def test_a_catalogued_force_is_followed():
    known = catalogue(ELEMENTS, A2=5e-6)
    terms = rows_of(known, "nongravitational", 9)
    assert floats(candidates(known, terms), "max_separation_arcsec") == pytest.approx(np.zeros(COUNT), abs=0.01)
    assert np.median(floats(candidates(catalogue(ELEMENTS), terms), "max_separation_arcsec")) > 1


def test_an_inferred_number_is_named_if_it_is_matched():
    with pytest.warns(PyssoWarning, match=r"taken for numbered minor planets, such as \(5000\)"):
        candidates(catalogue(ELEMENTS, ast_number=5000))


def test_a_drift_along_the_orbit_is_allowed_by_its_condition_code_and_one_across_it_is_not():
    along, across = (ELEMENTS + 0.2 * np.eye(6)[axis] for axis in (5, 2))
    assert_all_matched_from_afar(candidates(catalogue(along, condition_code=6)))
    assert len(candidates(catalogue(along, condition_code=2))) == 0
    assert floats(candidates(catalogue(across, condition_code=6)), "min_separation_arcsec").max(initial=0) < 200


def test_a_lost_orbit_near_a_new_discovery_is_named():
    with pytest.warns(PyssoWarning, match="labelled new, but lie within a few degrees"):
        candidates(catalogue(ELEMENTS + np.eye(6)[2], condition_code=9))


def test_a_catalogue_of_the_main_belt_matches_nothing():
    assert len(candidates(catalogue(ELEMENTS * [0.05, 1, 1, 1, 1, 1], condition_code=9))) == 0
