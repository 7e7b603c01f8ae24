"""Each force of the inner Solar System, against a closed form, REBOUND or JPL Horizons."""

import numpy as np
import pyarrow.compute as pc
import pyarrow.csv
import pytest
import rebound
from numpy.polynomial.chebyshev import chebval

from pysso.orbits.elements import states_from_elements
from pysso.orbits.prediction import predict, propagate
from pysso.runtime.arrow import floats, stacked
from pysso.sky.constants import AU_KM, DAY_S, GM_AU3_DAY2, GM_EARTH_AU3_DAY2, GM_MOON_AU3_DAY2, LIGHT_AU_DAY
from pysso.sky.planets import EARTH, EARTH_MOON, MOON, SERIES_DAYS, SUN, body_state, earth_and_moon_series
from pysso.sky.vectors import separation_arcsec

EPOCH = 57000.0
COORDINATES = ("x", "y", "z", "vx", "vy", "vz")
GM_SUN = GM_AU3_DAY2[SUN]
BODIES = {naif_id: gm for naif_id, gm in GM_AU3_DAY2.items() if naif_id != EARTH_MOON}
BODIES |= {EARTH: GM_EARTH_AU3_DAY2, MOON: GM_MOON_AU3_DAY2}
KM_AND_KM_S = np.repeat([1, DAY_S], 3) / AU_KM


def newtonian(state, days):
    """Return a state's offset from the Sun after some days among point masses, by REBOUND's IAS15."""
    simulation = rebound.Simulation()
    for gm, start in [*((gm, body_state(naif_id, EPOCH)) for naif_id, gm in BODIES.items()), (0, state)]:
        simulation.add(m=gm, **dict(zip(COORDINATES, start, strict=True)))
    simulation.integrate(days)
    sun, particle = simulation.particles[0], simulation.particles[-1]
    return np.r_[particle.xyz, particle.vxyz] - np.r_[sun.xyz, sun.vxyz]


def offset_after(state, days, centre=SUN, terms=None):
    return propagate(state[None], EPOCH, EPOCH + days, terms)[0] - body_state(centre, EPOCH + days)


def towards_perihelion(offset):
    vector = np.cross(offset[3:], np.cross(offset[:3], offset[3:])) / GM_SUN - offset[:3] / np.linalg.norm(offset[:3])
    return vector / np.linalg.norm(vector)


def test_the_series_of_the_earth_and_the_moon_are_de440s():
    starts, fraction = EPOCH + SERIES_DAYS * np.arange(9), 0.37
    series_au = earth_and_moon_series(starts)
    for row, body in enumerate((EARTH, MOON)):
        summed_au = chebval(2 * fraction - 1, series_au[:, row].T).T
        assert summed_au == pytest.approx(body_state(body, starts + fraction * SERIES_DAYS)[:, :3], abs=1e-3 / AU_KM)


@pytest.mark.parametrize("days", [-1.0, 1.0])
def test_a_pass_by_the_moon_agrees_with_rebound(days):
    """The Moon deflects it by 20,000 km in that day."""
    state = body_state(MOON, EPOCH) + np.array([0, 0, 4000, 5, 1, 0]) * KM_AND_KM_S
    assert np.linalg.norm((offset_after(state, days) - newtonian(state, days))[:3]) * AU_KM < 0.1


def test_the_earths_bulge_turns_a_satellites_node():
    radius_km, inclination, days = 8000.0, np.radians(50), 2.0
    rate_rad_s = np.sqrt(398_600.4 / radius_km**3)
    circular = radius_km * np.array([1, 0, 0, 0, rate_rad_s * np.cos(inclination), rate_rad_s * np.sin(inclination)])
    offset = offset_after(body_state(EARTH, EPOCH) + circular * KM_AND_KM_S, days, EARTH)
    pole = np.cross(offset[:3], offset[3:])
    expected_rad = -1.5 * 1.08263e-3 * (6378.137 / radius_km) ** 2 * np.cos(inclination) * rate_rad_s * days * DAY_S
    assert np.arctan2(pole[0], -pole[1]) == pytest.approx(expected_rad, rel=0.03)


def test_a_perihelion_advances_as_einstein_found():
    a_au, e, n_orbits = 0.2, 0.4, 5
    state = states_from_elements(a_au, e, 40, 10, 70, 180)[0] + body_state(SUN, EPOCH)
    days = n_orbits * 2 * np.pi * np.sqrt(a_au**3 / GM_SUN)
    ours, plain = offset_after(state, days), newtonian(state, days)
    pole = np.cross(plain[:3], plain[3:])
    advance_rad = np.cross(towards_perihelion(plain), towards_perihelion(ours)) @ pole / np.linalg.norm(pole)
    assert advance_rad == pytest.approx(n_orbits * 6 * np.pi * GM_SUN / LIGHT_AU_DAY**2 / a_au / (1 - e**2), rel=0.02)


def test_a_transverse_force_widens_an_orbit_as_gauss_found():
    state, days, a2_au_day2 = states_from_elements(2.0, 0, 5, 0, 0, 0)[0] + body_state(SUN, EPOCH), 1000.0, 1e-11
    inverse_square = np.array([[0, a2_au_day2, 0, 1, 1, 2, 5, 0, 0]], float)
    offsets = np.array([offset_after(state, days, terms=terms) for terms in (None, inverse_square)])
    a_au = 1 / (2 / np.linalg.norm(offsets[:, :3], axis=1) - np.sum(offsets[:, 3:] ** 2, axis=1) / GM_SUN)
    assert a_au[1] - a_au[0] == pytest.approx(2 * a2_au_day2 / 2.0**2 / np.sqrt(GM_SUN / 2.0**3) * days, rel=0.01)


@pytest.mark.parametrize(("body", "hit_km", "miss_km"), [(EARTH, 6000, 8500), (MOON, 1500, 2000)])
def test_an_orbit_ends_at_an_impact(body, hit_km, miss_km):
    hit, miss = (body_state(body, EPOCH) + np.array([-5e4, km, 0, 20, 0, 0]) * KM_AND_KM_S for km in (hit_km, miss_km))
    assert np.isnan(offset_after(hit, 1.0)).all()
    assert np.isfinite(offset_after(miss, 1.0)).all()


def horizons_miss_arcsec(folder, row, terms=None):
    """Return the largest miss of one object. Both files list the objects in one order, under different names."""
    positions, orbits = (pyarrow.csv.read_csv(folder / f"horizons/{x}.csv") for x in ("ephemeris", "elements_ssb_eq"))
    theirs, orbit = (
        positions.filter(pc.field("targetname") == positions["targetname"].unique()[row]),
        orbits.take([row]),
    )
    when_and_where = floats(theirs, "mjd_utc"), theirs["observatory_code"].to_pylist()
    ours = predict(stacked(orbit, *COORDINATES), floats(orbit, "mjd_tdb"), *when_and_where, nongravitational=terms)
    return separation_arcsec(ours["ra"], ours["dec"], floats(theirs, "RA"), floats(theirs, "DEC")).max()


def test_asteroids_agree_with_horizons(reference_data):
    """The nine near-Earth objects come first, and then the nine of the main belt. The worst is Cruithne."""
    misses_arcsec = np.sort([horizons_miss_arcsec(reference_data, row) for row in range(18)])
    assert misses_arcsec[-2] < 0.015
    assert misses_arcsec[-1] < 0.12


def test_oumuamua_agrees_with_horizons_only_under_jpls_force(reference_data):
    terms = np.array([[2.7902e-7, 1.4413e-8, 1.5739e-8, 0.04083733, 5, 2, 3, 2.6, 0]])
    assert horizons_miss_arcsec(reference_data, 27) > 3
    assert horizons_miss_arcsec(reference_data, 27, terms) < 0.05
