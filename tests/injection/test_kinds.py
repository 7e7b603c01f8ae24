import numpy as np
import pyarrow.csv
import pytest
import rebound

from pysso.injection.kinds import KINDS
from pysso.injection.near_paths import near_paths
from pysso.observing.crossings import find_crossings
from pysso.observing.exposures import make_exposures
from pysso.observing.footprint import can_reach, make_footprint
from pysso.orbits.paths import ChebyshevPaths
from pysso.orbits.photometry import dimming_mag
from pysso.sky.constants import (
    ARCSEC_RAD,
    AU_KM,
    DAY_S,
    GM_AU3_DAY2,
    GM_EARTH_AU3_DAY2,
    GM_MOON_AU3_DAY2,
    GM_SUN_AU3_DAY2,
)
from pysso.sky.planets import EARTH, EARTH_MOON, MOON, SUN, body_state
from pysso.sky.stations import observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import angle_rad, normalised, unit_vectors
from tests.fixtures import fortnight
from tests.fixtures.fortnight import EPOCH

KM_S = DAY_S / AU_KM
STATE = ("x", "y", "z", "vx", "vy", "vz")


def paths_of(states, span, epoch=EPOCH):
    return ChebyshevPaths(*near_paths(np.atleast_2d(states), epoch, span, 5e-7)[:4])


def test_each_object_looks_as_described_in_the_field_that_it_was_drawn_in():
    drawn, exposures = fortnight.draw(600), fortnight.exposures()
    seen = drawn.in_field
    at = np.searchsorted(exposures.mjd_tdb, seen.field_mjd_tdb)
    line_au = fortnight.lines_au(drawn.objects.states)[np.arange(600), at]
    assert np.degrees(angle_rad(line_au, exposures.centres[at])).max() < fortnight.RADIUS_DEG + 0.03
    assert np.linalg.norm(line_au, axis=1) == pytest.approx(seen.field_delta_au, rel=1e-3)
    from_sun_au = line_au + exposures.observer_au[at] - body_state(SUN, seen.field_mjd_tdb)[:, :3]
    assert drawn.objects.h_mag + dimming_mag(from_sun_au, line_au) == pytest.approx(seen.field_mag, abs=0.01)
    assert np.mean((seen.field_mag > 21.5) & (seen.field_mag < 24.4)) == pytest.approx(0.8, abs=0.05)
    for name, kind in KINDS.items():
        assert np.mean(seen.kind == name) == pytest.approx(kind.share, abs=0.06)

    heliocentric = drawn.objects.states - body_state(SUN, EPOCH)
    energy = np.sum(heliocentric[:, 3:] ** 2, 1) - 2 * GM_SUN_AU3_DAY2 / np.linalg.norm(heliocentric[:, :3], axis=1)
    assert 95 < np.sqrt(energy[seen.kind == "interstellar"].max()) / KM_S < 100.1
    assert (energy[seen.kind != "interstellar"] < 0).all()


def test_a_smaller_draw_starts_a_larger_one_and_keeps_to_its_kinds_and_magnitudes():
    small, large = (fortnight.draw(size, ("near_earth", "far"), mag_range=(22.0, 23.0)) for size in (50, 400))
    assert np.array_equal(small.objects.states, large.objects.states[:50])
    assert np.array_equal(small.objects.h_mag, large.objects.h_mag[:50])
    assert set(large.in_field.kind) == {"near_earth", "far"}
    assert np.quantile(large.in_field.field_mag, [0, 0.05, 0.95, 1]) == pytest.approx([22, 22.05, 22.95, 23], abs=0.04)


def test_orbits_inside_the_earths_are_drawn_where_a_survey_looks_towards_the_sun(monkeypatch):
    exposures = fortnight.exposures()
    twilight = normalised(np.cross([0, 0, 1], exposures.observer_au) - exposures.observer_au)
    monkeypatch.setattr(fortnight, "exposures", lambda: exposures._replace(centres=twilight))
    elements = fortnight.draw(400, ("near_earth",)).elements
    assert np.mean(elements.a_au * (1 + elements.e) < 0.983) > 0.05


def test_no_crossing_of_a_fast_object_is_missed():
    drawn, exposures = fortnight.draw(500, ("near_earth", "interstellar"), seed=1), fortnight.exposures()
    assert (drawn.in_field.field_rate_deg_day > 4).sum() > 5
    states, lines_au = drawn.objects.states, fortnight.lines_au(drawn.objects.states)
    expected, paths = angle_rad(lines_au, exposures.centres) < exposures.radius_rad, paths_of(states, (61_110, 61_150))
    for night in np.unique(exposures.night):
        rows = np.flatnonzero(exposures.night == night)
        found = find_crossings(paths, exposures.take(rows), np.full(500, 0.15))
        assert np.array_equal((found.exposure, found.owner), np.nonzero(expected[:, rows].T))
        # The two integrations take different steps, and each is interpolated between its own to about 0.02″.
        assert angle_rad(found.directions, lines_au[found.owner, rows[found.exposure]]).max() < 0.04 * ARCSEC_RAD
    assert can_reach(states, make_footprint(exposures, EPOCH))[expected.any(axis=1)].all()


def test_a_pass_inside_the_moons_orbit_agrees_with_rebound():
    state = body_state(EARTH, EPOCH) + np.array([0.02, 0.001, 0.0003, -7 * KM_S, 0, 0])
    simulation = rebound.Simulation()
    masses = {EARTH: GM_EARTH_AU3_DAY2, MOON: GM_MOON_AU3_DAY2} | GM_AU3_DAY2
    for gm, start in [(0.0, state)] + [(gm, body_state(k, EPOCH)) for k, gm in masses.items() if k != EARTH_MOON]:
        simulation.add(m=gm, **dict(zip(STATE, start, strict=True)))
    days, geocentric_au = np.linspace(0.1, 10, 100), []
    for day in days:
        simulation.integrate(day)
        geocentric_au.append(np.subtract(simulation.particles[0].xyz, simulation.particles[1].xyz))
    ours_au = paths_of(state, (EPOCH - 10, EPOCH + 10)).states(np.zeros(100, int), EPOCH + days)[:, :3]
    assert np.linalg.norm(geocentric_au, axis=1).min() < 0.0012
    assert angle_rad(ours_au - body_state(EARTH, EPOCH + days)[:, :3], np.array(geocentric_au)).max() < 0.3 * ARCSEC_RAD


def test_an_impactor_is_seen_until_it_hits():
    state = body_state(EARTH, EPOCH) + np.array([0.02, 0, 0, -15 * KM_S, 0, 0])
    paths, times = paths_of(state, (EPOCH - 10, EPOCH + 10)), EPOCH + np.array([-9.0, 2.0, 3.0, 9.0])
    positions_au = paths.states(np.zeros(4, int), times)[:, :3]
    assert np.linalg.norm(positions_au[1] - body_state(EARTH, times[1])[:3]) < 0.003
    assert positions_au.any(axis=1).tolist() == [True, True, False, False]


def test_places_and_magnitudes_of_near_objects_match_horizons(reference_data):
    orbits = pyarrow.csv.read_csv(reference_data / "horizons/elements_ssb_eq.csv").to_pylist()
    ephemeris, phases_deg = pyarrow.csv.read_csv(reference_data / "horizons/ephemeris.csv").to_pylist(), []
    near = [orbit for orbit in orbits if 0 < orbit["a"] < 5]
    assert len(near) == 18
    for orbit in near:
        rows = [row for row in ephemeris if orbit["targetname"].endswith(row["targetname"])][::12]
        span = (rows[0]["mjd_utc"] - 2, rows[-1]["mjd_utc"] + 2)
        paths = paths_of(np.array([orbit[name] for name in STATE]), span, orbit["mjd_tdb"])
        for row in rows:
            times, centres = utc_to_tdb([row["mjd_utc"]]), unit_vectors([row["RA"]], [row["DEC"]])
            observer_au = observer_positions_au([row["mjd_utc"]], row["observatory_code"])
            seen = find_crossings(paths, make_exposures(times, 0, observer_au, centres, 0.002), np.array([row["G"]]))
            assert angle_rad(seen.directions, centres) < 0.1 * ARCSEC_RAD
            if row["alpha"] < 120:  # Past this, Horizons rounds a magnitude to a whole number.
                assert row["H"] + seen.dimming_mag[0] == pytest.approx(row["V"], abs=0.03)
                phases_deg.append(row["alpha"])
    assert max(phases_deg) > 90
