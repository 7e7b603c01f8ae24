import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import EarthLocation
from astropy.time import Time
from astropy.utils import iers

from pysso.errors import InputError
from pysso.sky import healpix, timescales
from pysso.sky.constants import AU_KM, EARTH_RADIUS_KM
from pysso.sky.planets import EARTH, body_state
from pysso.sky.stations import listing, night_of, observer_positions_au
from pysso.sky.vectors import ecliptic_to_icrs, radec_deg, separation_arcsec, unit_vectors


def random_positions(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))


def test_separations_across_the_seam_and_the_pole():
    assert separation_arcsec(359.9999, 60, 0.0001, 60) == pytest.approx(0.36, abs=1e-6)
    assert separation_arcsec(0, 89.9999, 180, 89.9999) == pytest.approx(0.72, abs=1e-6)


def test_the_mean_across_the_seam_is_ra_zero():
    ra, _ = radec_deg(unit_vectors([359.9999, 0.0001], [60, 60]).mean(axis=0))
    assert 0 <= ra < 360
    assert min(ra, 360 - ra) < 1e-9


@pytest.mark.parametrize("nside", [1, 2, 32, healpix.NSIDE, 2**24])
def test_healpix_equals_healpy(nside):
    ra, dec = random_positions(20_000)
    ra, dec = np.r_[ra, 0, 12, 200, 359.9999999], np.r_[dec, 90, -90, 89.9999, 1]
    pixels = healpix.pixel(nside, ra, dec)
    assert np.array_equal(pixels, healpy.ang2pix(nside, ra, dec, nest=True, lonlat=True))
    centres = healpy.pix2ang(nside, pixels, nest=True, lonlat=True)
    assert separation_arcsec(*healpix.centre(nside, pixels), *centres).max() < 1e-6
    assert healpix.pixel_radius_rad(nside) >= healpy.max_pixrad(nside)


@pytest.mark.parametrize(("ra", "dec"), [(0, 0), (45, 41.8), (10, 89.9), (300, -88)])
def test_cone_pixels_hold_every_point_of_the_cone(ra, dec):
    positions = random_positions(200_000)
    inside = separation_arcsec(ra, dec, *positions) < 5 * 3600
    held = np.isin(healpix.pixel(64, *positions), healpix.cone_pixels(64, ra, dec, np.radians(5)))
    assert held[inside].all()
    assert held.sum() < 3 * inside.sum()


def test_time_scales_agree_with_astropy():
    mjd = np.random.default_rng(1).uniform(42_000, 60_500, 200)
    expected = Time(mjd, format="mjd", scale="utc").tdb.mjd
    assert np.abs(timescales.utc_to_tdb(mjd) - expected).max() * 86_400 < 1e-4
    assert np.abs(timescales.tdb_to_utc(expected) - mjd).max() * 86_400 < 1e-4
    assert timescales.tai_to_utc(57000.5) == pytest.approx(57000.499594907, abs=1e-9)


@pytest.mark.parametrize(("code", "times"), [("X05", [60000.99, 60001.02]), ("F51", [57000.3, 57000.6])])
def test_a_night_does_not_turn_in_the_dark(code, times):
    assert len(set(night_of(times, code))) == 1


@pytest.mark.parametrize("code", ["C51", "ZZZ"])
def test_a_station_with_no_position_is_named(code):
    with pytest.raises(InputError, match=code):
        observer_positions_au([57000.0, 57001.0], ["F51", code])


def test_a_satellite_is_where_its_row_says():
    offset_km = np.array([[7000.0, 0, -100]])
    earth_au = body_state(EARTH, timescales.utc_to_tdb([57000.0]))[:, :3]
    assert (observer_positions_au([57000.0], "C51", offset_km) - earth_au) * AU_KM == pytest.approx(offset_km, abs=1e-3)


def test_f51_is_within_a_kilometre_of_horizons(reference_data):
    states = pd.read_csv(reference_data / "horizons/f51_states.csv")
    ours_au = observer_positions_au(timescales.tdb_to_utc(states.mjd_tdb), "F51")
    assert np.linalg.norm(ours_au - ecliptic_to_icrs(states[["x", "y", "z"]].to_numpy()), axis=1).max() * AU_KM < 1


def test_the_measured_rotation_places_a_station_as_astropy_does():
    mjd_utc, f51 = np.array([50000.1, 54830.2, 57754.9, 60330.0]), listing()["F51"]
    longitude = np.radians(f51["Longitude"])
    site_km = EARTH_RADIUS_KM * np.array([f51["cos"] * np.cos(longitude), f51["cos"] * np.sin(longitude), f51["sin"]])
    with iers.conf.set_temp("auto_download", False):
        theirs = EarthLocation.from_geocentric(*site_km, unit="km").get_gcrs_posvel(Time(mjd_utc, format="mjd"))[0]
    theirs_au = observer_positions_au(mjd_utc, "500") + theirs.xyz.to_value("km").T / AU_KM
    plain, measured = (observer_positions_au(mjd_utc, "F51", measured_rotation=flag) for flag in (False, True))
    assert np.linalg.norm(measured - theirs_au, axis=1).max() * AU_KM < 0.003
    assert 0.1 < np.linalg.norm(plain - theirs_au, axis=1).max() * AU_KM < 0.5


def test_outside_the_table_of_the_earths_rotation_ut1_is_utc():
    plain, measured = (observer_positions_au([30000.0, 90000.0], "F51", measured_rotation=x) for x in (False, True))
    assert np.array_equal(plain, measured)


@pytest.mark.parametrize("radius_arcsec", [2, 40, 700])
def test_the_pixels_beside_a_position_hold_all_that_is_within_the_radius(radius_arcsec):
    rng, radius_rad = np.random.default_rng(0), np.radians(radius_arcsec / 3600)
    nside = healpix.nside_wider_than(2 * radius_rad)
    positions = np.vstack([rng.normal(size=(3000, 3)), rng.normal([0, 0, 1], 30 * radius_rad, (1000, 3))])
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    steps = np.cross(positions, rng.normal(size=(100, *positions.shape)))
    edges = positions + radius_rad * steps / np.linalg.norm(steps, axis=2, keepdims=True)
    beside = healpix.pixels_beside(nside, positions, radius_rad)
    assert np.isin(healpy.vec2pix(nside, *edges.reshape(-1, 3).T, nest=True), beside).all()
    assert len(beside) < 5 * len(positions)
