"""The search of a whole survey, against trying every orbit in every exposure, and against JPL Horizons."""

import numpy as np
import pyarrow.csv
import pytest
from matplotlib.path import Path

from pysso.observing.brightness import dimming_along_mag
from pysso.observing.cameras import Polygons
from pysso.observing.crossings import CrossingFinder, Crossings
from pysso.observing.exposures import make_exposures
from pysso.observing.mosaic_cameras import NAMED_CAMERAS
from pysso.observing.objects import make_objects
from pysso.orbits.prediction import lines_of_sight
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.planets import EARTH, body_state
from pysso.sky.stations import night_of, observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import angle_rad, normalised, unit_vectors


def exposures_at(mjd_utc, codes, centres, radius_rad):
    observer_au = observer_positions_au(mjd_utc, codes)
    return make_exposures(utc_to_tdb(mjd_utc), night_of(mjd_utc, codes), observer_au, centres, radius_rad)


def all_crossings(exposures, objects, faintest_mag=np.inf):
    finder = CrossingFinder(exposures, np.full(len(exposures.night), faintest_mag))
    parts = list(finder.crossings(objects))
    return Crossings._make(map(np.concatenate, zip(*parts, strict=True))), len(parts)


def test_it_finds_what_trying_every_exposure_does_from_grazing_objects_to_distant_and_unbound_ones():
    rng, n_orbits = np.random.default_rng(0), 700
    mjd_utc = np.sort(60_000 + rng.integers(0, 12, 1200) + rng.uniform(0, 0.4, 1200))
    codes, radius_rad = rng.choice(["X05", "F51"], 1200), np.radians(rng.choice([2, 8, 100], 1200, p=[0.3, 0.4, 0.3]))
    radius_rad[mjd_utc < 60_007] = np.radians(4)
    exposures = exposures_at(mjd_utc, codes, normalised(rng.normal(size=(1200, 3))), radius_rad)
    distance_au = 10 ** rng.uniform(-3.5, 2, (n_orbits, 1))
    offsets = np.hstack([distance_au * normalised(rng.normal(size=(n_orbits, 3))), rng.normal(0, 0.01, (n_orbits, 3))])
    objects = make_objects(body_state(EARTH, 60_003.2) + offsets, 60_003.2, 22 - 5 * np.log10(distance_au[:, 0]))
    lines_au = lines_of_sight(objects.states[:, None], objects.epoch_mjd_tdb, exposures.mjd_tdb, exposures.observer_au)
    owner, exposure = np.nonzero(angle_rad(lines_au[:, :, 0], exposures.centres) <= radius_rad)
    line_au = lines_au[owner, exposure, 0]
    dimming_mag = dimming_along_mag(line_au, exposures, exposure)

    found, n_parts = all_crossings(exposures, objects)
    assert n_parts > 1
    order = np.lexsort((found.exposure, found.owner))
    assert (found.owner[order].tolist(), found.exposure[order].tolist()) == (owner.tolist(), exposure.tolist())
    assert angle_rad(found.directions[order], line_au).max() < 1e-3 * ARCSEC_RAD
    np.testing.assert_allclose(found.dimming_mag[order], dimming_mag, atol=1e-4)

    bright, _ = all_crossings(exposures, objects, 25.0)
    is_bright = objects.h_mag[owner] + dimming_mag < 25
    assert np.isin((1200 * owner + exposure)[is_bright], 1200 * bright.owner + bright.exposure).all()
    assert is_bright.sum() < len(bright.owner) < 0.9 * len(owner)


def test_positions_magnitudes_and_rates_match_horizons_for_every_kind_of_orbit(reference_data):
    orbits = pyarrow.csv.read_csv(reference_data / "horizons/elements_ssb_eq.csv").to_pylist()
    ephemeris = pyarrow.csv.read_csv(reference_data / "horizons/ephemeris.csv").to_pylist()
    assert any(orbit["e"] > 1 for orbit in orbits)
    for orbit in orbits:
        rows = [row for row in ephemeris if orbit["targetname"].endswith(row["targetname"])]
        rows = pyarrow.Table.from_pylist(sorted(rows, key=lambda row: row["mjd_utc"])).to_pydict()
        centres = unit_vectors(rows["RA"], rows["DEC"])
        exposures = exposures_at(np.array(rows["mjd_utc"]), rows["observatory_code"], centres, 1e-3)
        state = np.array([[orbit[name] for name in ("x", "y", "z", "vx", "vy", "vz")]])
        found, _ = all_crossings(exposures, make_objects(state, orbit["mjd_tdb"], 0.0, rows["G"][0]))
        assert sorted(found.exposure) == list(range(len(centres)))
        # The one unbound object, 1I, was pushed by a force other than gravity.
        assert angle_rad(found.directions, centres[found.exposure]).max() < (0.1, 30)[orbit["e"] > 1] * ARCSEC_RAD
        is_precise = np.array(rows["alpha"])[found.exposure] < 120  # Past this, Horizons rounds to a whole number.
        reduced_mag = np.subtract(rows["V"], rows["H"])[found.exposure]
        assert found.dimming_mag[is_precise] == pytest.approx(reduced_mag[is_precise], abs=0.03)
        gap_days, rate_deg_day = np.diff(exposures.mjd_tdb), found.rate_deg_day[np.argsort(found.exposure)]
        moved_deg = np.degrees(angle_rad(centres[1:], centres[:-1]))
        mean_deg_day = (rate_deg_day[1:] + rate_deg_day[:-1]) / 2
        assert np.median(moved_deg / gap_days / mean_deg_day) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", [name for name, camera in NAMED_CAMERAS.items() if isinstance(camera, Polygons)])
def test_a_cameras_grid_finds_the_chips_that_matplotlib_does(name):
    camera = NAMED_CAMERAS[name]
    xy_deg, expected = np.random.default_rng(0).uniform(-1, 1, (3000, 2)) * camera.radius_deg, np.full(3000, -1)
    for chip, corners in enumerate(camera.corners_deg.values()):
        expected[Path(corners).contains_points(xy_deg)] = chip
    assert camera.locate(*xy_deg.T).cell.tolist() == expected.tolist()
