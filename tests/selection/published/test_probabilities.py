"""A published survey's probabilities, against closed forms, dice, and the OSSOS simulator's own draws."""

import numpy as np
import pyarrow as pa
import pytest
from matplotlib.path import Path as Outline
from scipy.stats import chi2

import pysso
from pysso.api.populations.folders import read_published_selection
from pysso.api.populations.selecting import in_band_of
from pysso.formats.orbits.brightness import objects_from
from pysso.formats.orbits.reading import read_orbits
from pysso.observing.objects import make_objects
from pysso.orbits.elements import states_from_elements
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.selection.interface import states_at
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import radec_deg
from tests.fixtures.folders import MJD, efficiency, pointing, states_seen_at, write_folder


def objects_of(mag, ra_deg=0.0, dec_deg=0.0, distance_au=40.0, **own):
    """Return objects that have these true magnitudes in r, under the surveys' G."""
    mag, *place = np.broadcast_arrays(np.atleast_1d(mag), ra_deg, dec_deg, distance_au)
    states = states_seen_at(*place)
    return make_objects(states, MJD, mag - geocentric_dimming_mag(states, MJD, -0.12), **own)


@pytest.fixture
def survey(tmp_path):
    return lambda *pointings, **files: read_published_selection(write_folder(tmp_path, "".join(pointings), **files))


@pytest.mark.parametrize(
    ("curve", "formula"),
    [
        ("single\nsingle_param= 0.9 24 0.4", lambda m: 0.45 * (1 - np.tanh((m - 24) / 0.4))),
        (
            "double\ndouble_param= 0.9 24 1.5 .3d0",
            lambda m: 0.225 * (1 - np.tanh((m - 24) / 1.5)) * (1 - np.tanh((m - 24) / 0.3)),
        ),
        (
            "square\nsquare_param= 0.9, 2e-2, 24, 0.2",
            lambda m: np.where(m < 21, 0.9, (0.9 - 0.02 * (m - 21) ** 2) / (1 + np.exp((m - 24) / 0.2))),
        ),
        ("linear\nlinear_param= 0.9 23 25", lambda m: 0.9 * np.clip((25 - m) / 2, 0, 1)),
        (
            "lookup\nlookup_param= 22 0.9\nlookup_param= 24 0.5",
            lambda m: np.where(m > 24, 0, 0.9 - 0.2 * np.maximum(m - 22, 0)),
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_each_function_gives_its_formula_times_the_filling_factor(survey, curve, formula):
    function = survey(pointing(fill=0.7), a=efficiency(f"function= {curve}\nmag_lim= 28"))
    mag = np.arange(19.03, 27, 0.1)
    expected = 0.7 * np.where(formula(mag) < 0.01, 0, formula(mag))
    assert function.ensemble(objects_of(mag))[0] == pytest.approx(expected, abs=1e-6)
    assert function.could_find(objects_of(mag)).tolist() == (expected > 0).tolist()


@pytest.mark.parametrize("limit", ["mag_lim= 24.3", ""])
@pytest.mark.parametrize("amplitude_mag", [np.nan, 0.4])
def test_the_measurements_are_integrated_as_dice_would_draw_them(survey, limit, amplitude_mag):
    keys = {"mag_error": "0.05 0.35 24.2 0.3 23.5 -0.4", "phot_frac": "0.3 0.2 0.5", "track_frac": "0.9 23.4 -0.8"}
    function = survey(a=efficiency(f"function= single\nsingle_param= 0.9 24.2 0.6\n{limit}", **keys))
    rng, n = np.random.default_rng(0), 200_000
    for mean_mag in (20.5, 23.3, 24.0, 24.7):
        mag = mean_mag + np.nan_to_num(amplitude_mag) * np.sin(rng.uniform(0, 2 * np.pi, n))
        sigma = np.where(mag < 24.2, 0.05 * 7 ** (np.maximum(mag - 21, 0) / 3.2), 0.35 - 0.3 * (mag - 24.2))
        count = rng.choice([1, 2, 3], n, p=[0.3, 0.2, 0.5])
        z = np.sum(rng.triangular(-(6**0.5), 0, 6**0.5, (3, n)) * (np.arange(3)[:, None] < count), axis=0) / count
        measured = mag - 0.4 * np.maximum(mag - 23.5, 0) + sigma * z
        eta, measured_eta = (0.45 * (1 - np.tanh((each - 24.2) / 0.6)) for each in (mag, measured))
        found = (rng.random(n) < eta) & (rng.random(n) < np.minimum(0.9, 1 - 0.8 * (measured - 23.4)))
        found &= measured <= 24.3 if limit else measured_eta >= 0.4

        objects, errors_mag = objects_of(mean_mag, amplitude_mag=amplitude_mag), measured[found] - mean_mag
        assert function.ensemble(objects)[0, 0] == pytest.approx(found.mean(), abs=4 * found.std() / n**0.5)
        assert np.ravel(function.h_errors(objects)) == pytest.approx(
            [errors_mag.mean(), errors_mag.std()], abs=4 * errors_mag.std() / found.sum() ** 0.5
        )


EARS_X, EARS_Y = [0.4896, 0.4896, 0.5992, 0.5992, 0.4896, 0.4896], [0.4972, 0.2389, 0.2389, -0.2389, -0.2389, -0.4972]
BOOMERANG = [(-3, -2), (0, 0.5), (3, -2), (0.5, 3)]


@pytest.mark.parametrize(
    ("line", "centre", "offsets"),
    [
        (pointing("rect 4 3", "359.5 -1"), (359.5, -1), [(-2, -1.5), (-2, 1.5), (2, 1.5), (2, -1.5)]),
        (pointing("4 3", "00:02:00 -00:30:00"), (0.5, -0.5), [(-2, -1.5), (-2, 1.5), (2, 1.5), (2, -1.5)]),
        (pointing("poly 4", "1 70") + "".join(f"{x} {y}\n" for x, y in BOOMERANG), (1, 70), BOOMERANG),
        (pointing("ears", "0.1 40"), (0.1, 40), np.c_[np.r_[EARS_X, -np.r_[EARS_X]], np.r_[EARS_Y, -np.r_[EARS_Y]]]),
    ],
    ids=["rect", "hours", "poly", "ears"],
)
def test_each_shape_holds_what_its_polygon_does_across_ra_0(survey, line, centre, offsets):
    east, dec = np.transpose(offsets) + np.array([[0], [centre[1]]])
    vertices = np.c_[centre[0] + east / np.cos(np.radians(dec)), dec]
    points = np.random.default_rng(0).uniform(vertices.min(axis=0) - 0.2, vertices.max(axis=0) + 0.2, (3000, 2))
    inside = Outline(vertices).contains_points(points)
    assert 0.2 < inside.mean() < 0.9
    assert (survey(line).could_find(objects_of(22.0, *points.T)) == inside).all()


def test_the_quick_test_of_the_blocks_loses_no_orbit_of_any_kind(survey):
    blocks = [(40, 10, MJD - 4000), (200, -30, MJD), (300, 60, MJD + 300)]
    lines = [pointing("30 20", f"{ra} {dec}", mjd) for ra, dec, mjd in blocks]
    function, rng, n = survey(*lines, pointing("200 60", "180 0")), np.random.default_rng(1), 20_000
    q_au, e = 10 ** rng.uniform(-0.5, 2, n), rng.uniform(0, 1.5, n)
    states = states_from_elements(q_au / (1 - e), e, rng.uniform(0, 180, n), *rng.uniform(-180, 180, (3, n)))
    epochs = MJD + rng.uniform(-3000, 3000, n)
    crossed = function.outlines.crossings(states, epochs)
    for index, block in enumerate(function.blocks):
        ra, dec = radec_deg(states_at(block.mjd_tdb, states, epochs)[:, :3] - body_state(EARTH, block.mjd_tdb)[:3])
        inside = np.flatnonzero(Outline(np.c_[block.ra_deg, block.dec_deg]).contains_points(np.c_[ra, dec]))
        assert len(inside) > 100
        assert crossed.object_row[crossed.block == index].tolist() == inside.tolist()


def test_the_rate_chooses_the_bin_and_must_pass_the_cut(survey):
    """At opposition a circular orbit at r moves at 148″/h over (r + √r), along the ecliptic: 23° south of west."""
    bins = "function= linear\nlinear_param= 0.8 24 25\nrates= 3 6\nfunction= linear\nlinear_param= 0.5 24 25"
    r_au = np.array([100.0, 60, 30, 17, 10])
    assert (148 / (r_au + r_au**0.5)).round(1).tolist() == [1.3, 2.2, 4.2, 7.0, 11.2]
    objects = objects_of(22.0, distance_au=r_au - 1)
    for direction, expected in (("-23 2", [0, 0.8, 0.5, 0, 0]), ("337 2", [0, 0.8, 0.5, 0, 0]), ("23 40", [0] * 5)):
        function = survey(a=efficiency(bins, "0 3", rate_cut=f"1.5 10 {direction}"))
        assert function.ensemble(objects)[0] == pytest.approx(expected)


def test_overlapping_blocks_are_independent_and_each_sees_the_objects_colour(survey):
    lines = pointing(fill=0.5), pointing(mjd=MJD + 1, file="b.eff"), pointing(centre="50 0")
    function = survey(*lines, a=efficiency(), b=efficiency(filter="g"))
    assert function.reference_band == "r"
    objects = objects_of([23.6, 23.6], colours_mag={"g": [np.nan, 0.9]})
    in_g = 0.8 * (25 - 23.6 - np.array([0.65, 0.9]))
    assert function.ensemble(objects)[0] == pytest.approx(expected := 1 - 0.6 * (1 - in_g), abs=0.02)
    # A red object's H in r is found from g by the typical colour, which leaves it too faint.
    assert function.h_errors(objects)[0] == pytest.approx([0, 0.25] * (0.6 * in_g / expected), abs=0.003)


def test_an_orbits_own_slope_replaces_the_surveys(tmp_path):
    states = states_seen_at([40.0] * 2, 15.0)
    columns = dict(zip(("x", "y", "z", "vx", "vy", "vz"), states.T, strict=True))
    table = pa.table(columns | {"id": [1, 2], "epoch_mjd_tdb": [MJD] * 2, "h_mag": [8.2] * 2, "G": [None, 0.5]})
    selected = pysso.select(write_folder(tmp_path, pointing(centre="40 15")), table)
    mag = 8.2 + geocentric_dimming_mag(states, MJD, [-0.12, 0.5])
    assert selected["probability"].to_numpy() == pytest.approx(0.8 * (25 - mag), abs=1e-6)
    assert selected["in_zone"].to_pylist() == [True, True]


def test_the_simulators_own_draws_agree_in_every_survey_and_block(reference_data):
    function = read_published_selection(reference_data / "surveys" / "ossos")
    model = read_orbits(reference_data / "surveys" / "ossos_trial_model.dat.gz", seed=0)
    found = function.by_block(objects_from(in_band_of(function, model)))
    names, p = np.array([block.efficiency.name[:6] for block in function.blocks])[found.block], found.moments[0]
    flag, block = np.genfromtxt(reference_data / "surveys" / "ossos_trial_detected.dat", str, usecols=(11, 18)).T
    drawn = block[flag == "4"]
    assert set(drawn) <= set(names[p > 0])

    def sigmas(prefix):
        own = p[np.char.startswith(names, prefix)]
        return (np.char.startswith(drawn, prefix).sum() - own.sum()) / np.sqrt(own @ (1 - own))

    assert np.abs([sigmas(survey) for survey in ("", "20", "L", "HL", "ma")]).max() < 3
    by_block = [sigmas(name) for name in np.unique(names) if p[names == name].sum() > 10]
    assert len(by_block) > 25
    assert chi2.sf(np.square(by_block).sum(), len(by_block)) > 0.01
