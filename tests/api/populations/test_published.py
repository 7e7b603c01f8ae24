"""`select`, `compare` and `estimate` on published surveys, alone and joined to others."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from typer.testing import CliRunner

import pysso
from pysso import InputError, KneeLaw, PyssoWarning, Survey
from pysso.api.populations.folders import read_published_selection
from pysso.cli import build_app
from pysso.demo.mock import TINY
from pysso.estimation import simulation
from pysso.observing.objects import make_objects
from pysso.orbits.elements import states_from_elements
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.selection.interface import states_at
from tests.fixtures.folders import HEADER, MJD, detection_lines, efficiency, pointing, states_seen_at, write_folder

pytestmark = pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")

LAW, SIZE = KneeLaw(0.6, 0.6, 7, 8.0), 20_000
GUIDE = Path(__file__).parents[3] / "docs" / "guides" / "published-surveys.md"


@pytest.fixture(autouse=True)
def fewer_trials(monkeypatch):
    monkeypatch.setattr(simulation, "_TRIALS_UNDER_A_LAW", 30_000)
    monkeypatch.setattr(simulation, "_MIN_AND_MAX_TRIALS", (30_000, 60_000))


def belt(n, rng):
    shapes = rng.uniform(40, 46, n), rng.uniform(0, 0.1, n), rng.rayleigh(3, n)
    return states_from_elements(*shapes, *rng.uniform(0, 360, (3, n)))


def as_table(states, mjd=MJD, **more):
    columns = dict(zip(("x", "y", "z", "vx", "vy", "vz"), states.T, strict=True))
    return pa.table(columns | {"epoch_mjd_tdb": np.full(len(states), mjd)} | more)


@pytest.fixture(scope="module")
def two_surveys(tmp_path_factory):
    """Two folders that share half their objects, ten years and a band apart, with the number that each lists.

    Their magnitudes scatter by 0.3 and are biased by −0.25, and the population goes on past the law's limit.
    """
    rng, root, counts = np.random.default_rng(0), tmp_path_factory.mktemp("surveys"), []
    h_mag = LAW.quantile(rng.uniform(0, 4, 4 * SIZE))
    states = belt(len(h_mag), rng)
    for name, band, colour_mag, mjd, centre in (("red", "r", 0, MJD, "0 0"), ("green", "g", 0.65, MJD + 3652, "20 8")):
        curve = f"function= linear\nlinear_param= 0.8 {23.8 + colour_mag} {25.3 + colour_mag}\nmag_lim= 28"
        text = efficiency(curve, filter=band, mag_error="0.3 0.3 25 0 0 -0.01")
        folder = write_folder(root / name, pointing("16 16", centre, mjd), a=text)
        function, moved = read_published_selection(folder), states_at(mjd, states, MJD)
        rows = np.flatnonzero(
            rng.random(len(h_mag)) < function.ensemble(make_objects(moved, mjd, h_mag + colour_mag))[0]
        )
        dimming_mag = geocentric_dimming_mag(moved[rows], mjd, -0.12)
        mag = 0.99 * (h_mag[rows] + colour_mag + dimming_mag) + 0.3 * rng.triangular(-(6**0.5), 0, 6**0.5, len(rows))
        lines = detection_lines(moved[rows], rows, mag, mag - dimming_mag, band, mjd)
        (folder / "found.detections").write_text(HEADER + lines)
        counts.append(rows[mag - dimming_mag - colour_mag < LAW.h_max_mag])
    return root / "red", root / "green", counts


@pytest.fixture(scope="module")
def model():
    return as_table(belt(40_000, np.random.default_rng(1)))


def test_two_surveys_make_one_sample_in_which_no_object_counts_twice(two_surveys, model, recwarn):
    red, green, (in_red, in_green) = two_surveys
    assert len(np.intersect1d(in_red, in_green)) > 0.25 * len(in_red)
    joint = pysso.compare([red, green], model, h_law=LAW, draws=20)
    ids = joint.objects["discovery_id"].drop_null().to_numpy()
    assert 1.25 * len(in_red) < joint.found == len(ids) < len(np.union1d(in_red, in_green))
    shapes = np.column_stack([joint.objects[name][: joint.found] for name in ("a_au", "e", "i_deg")])
    assert len(np.unique(shapes.round(6), axis=0)) == joint.found
    assert f"published (H in r) [red: {np.sum(ids > 0):,} found" in joint.question.selection
    assert joint.size_with_selection_error.low < SIZE < joint.size_with_selection_error.high
    assert not any(test.rejected for test in joint.tests if test.test == "ks")
    assert not any("no one population" in str(each.message) for each in recwarn)
    # Taking each H as exact lets in the many faint objects that seem bright.
    assert pysso.compare([red], model, h_law=LAW, method="paper", draws=1).size.low > SIZE


def test_a_table_replaces_a_folders_own_list(two_surveys, model):
    states = states_seen_at([0.0, 1, 2, 3], 0.0, 42.0)
    with pytest.warns(PyssoWarning, match="1 real discoveries have no magnitude"):
        result = pysso.compare([(two_surveys[0], as_table(states, h_mag=[7, None, 7, 7]))], model, h_law=LAW, draws=1)
    assert result.objects["discovery_id"].drop_null().to_pylist() == [1, 3, 4]


def test_a_fit_is_in_the_first_surveys_band(two_surveys, model):
    result = pysso.estimate(two_surveys[1::-1], model, h_law="single", brighter_than_mag=LAW.h_max_mag + 0.65)
    assert result.question.band == "g"
    assert result["single", "number"].low_95 < SIZE < result["single", "number"].high_95
    assert result["single", "slope"].low_95 < 0.6 < result["single", "slope"].high_95


def plutinos(n, rng):
    """Return orbits whose resonant angle 3M + 2(ϖ − λN) lies within 40° of 180°, for Neptune at 90°."""
    anomaly_deg, node_deg = rng.uniform(0, 360, (2, n))
    longitude_deg = 90 + (rng.uniform(140, 220, n) - 3 * anomaly_deg) / 2 + 180 * rng.integers(2, size=n)
    states = states_from_elements(39.4, 0.25, rng.uniform(0, 5, n), node_deg, longitude_deg - node_deg, anomaly_deg)
    return as_table(states, kind=np.full(n, "3:2"))


def test_a_ratio_that_is_the_wrong_way_up_gives_no_upper_limit(two_surveys):
    with pytest.raises(pysso.InputError, match="did you mean --class 3:2"):
        pysso.compare(two_surveys[:1], plutinos(9, np.random.default_rng(0)), dynamical_class="2:3")


def test_random_angles_keep_one_resonances_angle(tmp_path):
    (write_folder(tmp_path, pointing("20 20")) / "none.detections").write_text(HEADER)
    rng, options = np.random.default_rng(0), {"h_law": KneeLaw(0.9, 0.9, 8, 10), "samples": 50_000}
    few, many, cut = plutinos(100, rng), plutinos(50_000, rng), {"dynamical_class": "3:2", "class_label": "kind"}
    truth = pysso.compare([tmp_path], many, **cut, **options).fraction
    kept = pysso.compare([tmp_path], few, random_angles=True, **cut, **options)
    assert kept.fraction == pytest.approx(truth, rel=0.1)
    assert "but for the resonant one" in kept.question.model
    with pytest.warns(PyssoWarning, match="seems to have resonant objects"):
        assert pysso.compare([tmp_path], few, random_angles=True, **options).fraction < 0.6 * truth


def test_a_model_whose_neptune_is_elsewhere_is_warned_of(two_surveys, tmp_path, recwarn):
    for longitude_rad, is_wrong in ((5.489, False), (0.0, True)):
        header = f"# Epoch of elements: JD = 2453157.5\n# Longitude of Neptune: lambdaN = {longitude_rad}\n"
        (tmp_path / "model.dat").write_text(header + "43 0.01 1 0 0 345 6\n")
        pysso.compare(two_surveys[:1], tmp_path / "model.dat", draws=1)
        assert any("the planet was at 315°" in str(each.message) for each in recwarn) == is_wrong


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_compare_takes_selection_files_and_joins_a_store_to_a_folder(searched, tmp_path):
    survey, law = Survey.open(shutil.copy(searched.path, tmp_path)), KneeLaw(h_max_mag=TINY.h_max_mag)
    survey.save_selection(file := tmp_path / "selection.npz")
    survey.export(found := tmp_path / "found.csv")
    alone = survey.compare(h_law=law, samples=30_000, draws=1, keep=False)
    options = ["--knee", f"0.9,0.4,7.7,{law.h_max_mag}", "--samples", 30_000, "--draws", 1, "--format", "json"]
    rows = {
        row["quantity"]: row["value"]
        for row in json.loads(run("compare", file, "--discoveries", found, *options).stdout)
    }
    assert (rows["found"], rows["fraction"]) == (alone.found, pytest.approx(alone.fraction, rel=1e-3))

    # This survey sees much of the population, and found none of it.
    folder = write_folder(tmp_path / "empty", pointing("20 20", "180 0", MJD + 180))
    (folder / "none.detections").write_text(HEADER)
    with pytest.warns(PyssoWarning, match="no one population gives what the surveys found"):
        run("compare", survey.path, "--with", folder, *options)
    [joint] = survey.sql(
        "FROM comparisons SEMI JOIN current_comparisons USING (comparison_id) ORDER BY comparison_id DESC LIMIT 1"
    ).to_pylist()
    theirs = pysso.compare([folder], h_law=law, samples=30_000).fraction
    assert joint["found"] == alone.found
    assert joint["fraction"] == pytest.approx(alone.fraction + theirs, rel=0.05)
    with pytest.raises(InputError, match="are they another survey's"):
        pysso.compare([(folder, found)], h_law=law, samples=30_000)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("select ROOT ORBITS", "no pointings.list.*folders that has: bare"),
        ("select BARE --save out.npz", "--save needs a store"),
        ("select BARE ORBITS --selection nearest", "has one selection function"),
        ("compare LIST", "name its folder"),
        ("compare BARE", "has no .detections or .CDS file"),
        ("compare BARE --catalogue-orbits", "needs stores"),
        ("estimate BARE --with BARE --discoveries ORBITS", "one for each folder too, or for none"),
    ],
)
def test_a_wrong_request_names_its_cause(tmp_path, line, message):
    paths = {"ROOT": tmp_path, "BARE": write_folder(tmp_path / "bare"), "ORBITS": tmp_path / "orbits.csv"}
    paths["LIST"] = tmp_path / "bare" / "pointings.list"
    with pytest.raises(InputError, match=message):
        run(*(paths.get(word, word) for word in line.split()))


def test_the_simulators_draws_give_back_the_size_of_its_model(reference_data):
    folder = reference_data / "surveys"
    model = np.loadtxt(folder / "ossos_trial_model.dat.gz", usecols=range(7))
    drawn = np.genfromtxt(folder / "ossos_trial_detected.dat", usecols=(0, 6, 7, 9, 10, 11))
    drawn, rows = drawn[drawn[:, 5] == 4], {tuple(row): n for n, row in enumerate(model[:, [0, 3, 4]].tolist())}
    states = states_from_elements(*model[[rows[tuple(row)] for row in drawn[:, :3].tolist()], :6].T)
    # The simulator gives H in the block's band, whose colour in the model is 0 for g, and −0.8 for R.
    found = as_table(states, 53_157.0, h_mag=drawn[:, 3] - 0.65 * (drawn[:, 4] == 0) + 0.2 * (drawn[:, 4] == -0.8))
    options = {"limits": {"H": (-np.inf, 8.005)}, "draws": 1, "axes": ["a,e"]}
    result = pysso.compare([(folder / "ossos", found)], folder / "ossos_trial_model.dat.gz", **options)
    assert result.size.low < np.sum(model[:, 6] - 0.7 < 8.005) < result.size.high
    assert not any(test.rejected for test in result.tests if test.test == "ks")


def test_the_guide_finds_the_published_size_of_the_main_belt(reference_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ossos").symlink_to(reference_data / "surveys" / "ossos")
    Path("l7_5k.txt").symlink_to(reference_data / "models" / "l7_5k.txt")
    [commands] = re.findall(r"^```sh\n(.*?)^```$", GUIDE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    numbers = []
    for line in commands.replace("\\\n", " ").splitlines():
        rows = json.loads(run(*shlex.split(line)[1:], "--samples", 100_000, "--format", "json").stdout)
        numbers += [row for row in rows if row["quantity"] == "number"]
    cold, hot = numbers
    assert cold["low_95"] < 10_000 < cold["high_95"]
    assert hot["low_95"] < 20_000 < hot["high_95"]
    assert cold["value"] + hot["value"] == pytest.approx(30_000, rel=0.12)
