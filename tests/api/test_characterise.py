"""Selection, comparison and the report, after the real search of a small mock survey."""

import csv
import io
import json
import shutil
import subprocess
import sys
import warnings
from contextlib import ExitStack, suppress

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

from pysso import PyssoWarning, Survey
from pysso.api import characterise
from pysso.api.populations import reading
from pysso.demo.mock import TINY
from pysso.errors import InputError, StoreError
from pysso.estimation import thinning
from pysso.estimation.models import KneeLaw, draw_centaurs
from pysso.formats.orbits import batches
from pysso.runtime.arrow import floats
from pysso.store import Store

LAW = KneeLaw(h_max_mag=TINY.h_max_mag)
QUICK = {"samples": 100_000, "draws": 200}

pytestmark = pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")


def pysso(*arguments):
    program = [sys.executable, "-c", "from pysso.cli import main; main()"]
    return subprocess.run([*program, *map(str, arguments)], capture_output=True, text=True, check=False)


def orbit_table(states, epoch, **more):
    columns = dict(zip(("x", "y", "z", "vx", "vy", "vz"), states.T, strict=True))
    return pa.table({"epoch_mjd_tdb": np.full(len(states), epoch)} | columns | more)


@pytest.fixture
def survey(searched, tmp_path):
    return Survey.open(shutil.copy(searched.path, tmp_path))


@pytest.fixture(scope="module")
def centaurs(mock):
    states, h_mag = draw_centaurs(100_000, np.random.default_rng(1), LAW)
    return orbit_table(states, mock.objects["epoch_mjd_tdb"][0].as_py(), h_mag=h_mag)


def test_validation_covers_every_object_and_calibrated_is_better(searched):
    query = """SELECT model, count(*) AS n, avg((probability - discovered::INT) ^ 2) AS brier
               FROM selection_validation JOIN injections USING (object_id) GROUP BY model ORDER BY model"""
    calibrated, nearest = searched.sql(query).to_pylist()
    assert calibrated["n"] == nearest["n"] == searched.settings.population.size
    assert calibrated["brier"] < 0.6 * nearest["brier"]


def test_the_hidden_objects_found_are_as_many_as_predicted(searched, mock):
    probability = floats(searched.select(mock.objects), "probability")
    found = searched.sql("SELECT count(*) FROM discoveries WHERE origin = 'real'")[0][0].as_py()
    assert found >= 8
    assert abs(found - probability.sum()) < 3 * np.sqrt(np.sum(probability * (1 - probability)))


def test_the_store_its_file_and_sql_agree(searched, mock, tmp_path):
    orbits, expected = mock.exposures.parent / "truth/objects.csv", floats(searched.select(mock.objects), "probability")
    assert pysso("select", searched.path, "--save", tmp_path / "selection.npz").returncode == 0
    rows = csv.DictReader(io.StringIO(pysso("select", tmp_path / "selection.npz", orbits, "--format", "csv").stdout))
    assert [float(row["probability"]) for row in rows] == pytest.approx(expected, abs=1e-6)
    query = "SELECT selection_probability([x, y, z, vx, vy, vz], epoch_mjd_tdb, h_mag) AS p FROM read_csv(?)"
    assert floats(searched.sql(query, [str(orbits)]), "p") == pytest.approx(expected, abs=1e-6)


def test_h_in_another_band_is_converted(searched, mock):
    in_v = mock.objects.drop_columns("h_mag").append_column("H_V", [floats(mock.objects, "h_mag") + 0.25])
    assert floats(searched.select(in_v), "mag") == pytest.approx(floats(searched.select(mock.objects), "mag"))


def test_an_orbit_without_h_gets_no_probability(searched, mock):
    expected, h_mag = searched.select(mock.objects)["probability"].to_pylist(), mock.objects["h_mag"].to_pylist()
    with pytest.warns(PyssoWarning, match="1 of .* have no H"):
        found = searched.select(mock.objects.drop_columns("h_mag").append_column("h_mag", [[None, *h_mag[1:]]]))
    assert found["probability"].to_pylist() == pytest.approx([None, *expected[1:]], abs=1e-6)
    with pytest.raises(InputError, match="have no H"):
        searched.select(mock.objects.drop_columns("h_mag"))


def test_the_estimate_covers_the_truth_by_each_route(searched, centaurs):
    stand_in = searched.compare(h_law=LAW, keep=False, **QUICK)
    assert stand_in.size_with_selection_error.low < stand_in.size.low < TINY.n_centaurs < stand_in.size.high
    assert [(test.test, test.level) for test in stand_in.tests] == [("ks", 0.0125)] * 4 + [("kl", 0.05)] * 2
    for h_law in (None, LAW):
        from_table = searched.compare(centaurs, h_law=h_law, keep=False, **QUICK)
        assert from_table.found == stand_in.found
        assert abs(from_table.fraction - stand_in.fraction) < 4 * from_table.fraction_error


def test_random_angles_make_a_small_model_serve(searched, centaurs):
    plain, spun = (
        searched.compare(centaurs.slice(0, n), random_angles=n < 5000, keep=False, **QUICK) for n in (100_000, 2000)
    )
    assert spun.fraction == pytest.approx(plain.fraction, rel=0.3)
    assert len(spun.tests) == 6


@pytest.mark.parametrize("options", [{"limits": {"i": (0, 10), "H": (0, 9)}}, {"random_angles": True}])
def test_a_thinned_model_gives_the_whole_ones_answer_whatever_the_batches(searched, centaurs, options, monkeypatch):
    def compared():
        model = centaurs.slice(0, 40_000)
        return searched.compare(model, method="paper", keep=False, samples=40_000, draws=20, **options)

    whole, thinned = compared(), []
    monkeypatch.setattr(reading, "MAX_WHOLE_READ", 10_000)
    monkeypatch.setattr(thinning, "N_KEPT_OF_EACH_STRATUM", 2000)
    monkeypatch.setattr(thinning, "N_FINDABLE_KEPT", 10_000)
    for size in (3000, 17_000):
        monkeypatch.setattr(batches, "BATCH_ROWS", size)
        thinned.append(compared())
    assert thinned[0] == thinned[1]
    assert "of 40,000 orbits)" in thinned[0].question.model
    assert thinned[0].question.region == whole.question.region
    if "random_angles" in options:
        assert thinned[0].fraction == pytest.approx(whole.fraction, abs=4 * whole.fraction_error)
    else:
        assert thinned[0].fraction == pytest.approx(whole.fraction, rel=1e-4)
        assert thinned[0].fraction_error == pytest.approx(whole.fraction_error, rel=1e-3)


def test_select_gives_the_same_rows_in_batches(searched, centaurs, monkeypatch):
    orbits = centaurs.slice(0, 1000).append_column("object_id", pa.array([*map(str, range(999)), "Chiron"]))
    orbits = orbits.drop_columns("h_mag").append_column("h_mag", [[None] * 300 + [6.0] * 700])
    whole = searched.select(orbits)
    monkeypatch.setattr(batches, "BATCH_ROWS", 200)
    with pytest.warns(PyssoWarning, match="300 of 1,000 orbits have no H"):
        in_batches = searched.select(orbits)
    assert in_batches["object_id"].equals(whole["object_id"])
    assert floats(in_batches, "probability") == pytest.approx(floats(whole, "probability"), abs=1e-6, nan_ok=True)
    with pytest.raises(InputError, match="300 of 1,000 orbits have no H, the first being 0;"):
        searched.compare(orbits, keep=False, **QUICK)


def test_random_angles_warn_of_a_resonant_model(searched, centaurs):
    rng = np.random.default_rng(0)
    shapes = pa.table({"a": rng.uniform(39.3, 39.6, 100), "e": rng.uniform(0.1, 0.3, 100), "i": rng.uniform(0, 9, 100)})
    for model, expected in ((shapes, 1), (centaurs.slice(0, 5000), 0)):
        with warnings.catch_warnings(record=True, action="always") as said, suppress(InputError):
            searched.compare(model, random_angles=True, keep=False, samples=5000, draws=20)
        assert sum("resonant objects, in Neptune's 3:2." in str(each.message) for each in said) == expected


@pytest.mark.parametrize("holder", ["writer", "reader"])
def test_a_busy_store_costs_only_the_keeping_of_a_result(survey, centaurs, holder, monkeypatch):
    monkeypatch.setattr(characterise, "_KEEP_TIMEOUT_S", 0.1)
    expected = survey.compare(model := centaurs.slice(0, 20_000), keep=False, draws=20)
    with ExitStack() as held:
        if holder == "writer":
            held.enter_context(Store(survey.path).exclusive("vet"))
        else:
            program = "import duckdb, sys; db = duckdb.connect(sys.argv[1], read_only=True); print(); sys.stdin.read()"
            line = [sys.executable, "-uc", program, survey.path]
            held.enter_context(subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)).stdout.readline()
        with pytest.warns(PyssoWarning, match="not kept in the store.* is (in use by another pysso vet|held by)"):
            assert survey.compare(model, draws=20) == expected
    assert not len(survey.sql("FROM comparisons"))


def test_a_wrong_size_law_is_rejected(searched):
    result = searched.compare(h_law=KneeLaw(0.1, 0.1, 7.7, TINY.h_max_mag), axes=["H,a"], keep=False, **QUICK)
    assert {test.axes for test in result.tests if test.rejected} >= {"h_mag"}


def test_limits_cut_both_the_model_and_the_discoveries(searched):
    whole, near, far = (
        searched.compare(h_law=LAW, limits={"a": limits}, keep=False, **QUICK)
        for limits in ((0, 99), (0, 24), (24, 99))
    )
    assert near.found + far.found == whole.found
    assert floats(near.objects, "a_au").max() <= 24 <= floats(far.objects, "a_au").min()


def test_a_bias_in_the_synthetic_discoveries_h_is_allowed_for_in_the_real_ones(survey):
    def mean_h_mag():
        objects = survey.compare(h_law=KneeLaw(h_max_mag=15), keep=False, **QUICK).objects
        is_real, h_mag = objects["discovery_id"].is_valid().to_numpy(), floats(objects, "h_mag")
        return np.array([h_mag[is_real].mean(), h_mag[~is_real].mean()])

    before = mean_h_mag()
    with Store(survey.path) as store, store.write() as db:
        db.connection.execute("UPDATE discoveries SET h_mag = h_mag - 0.3, mag = mag - 0.3")
    real_shift, model_shift = mean_h_mag() - before
    assert real_shift == pytest.approx(-0.3, abs=0.1)
    assert model_shift == pytest.approx(real_shift, abs=0.1)


def test_the_published_method_takes_h_as_exact(survey, centaurs):
    def plain_fraction(selection):
        selected = survey.select(centaurs, selection=selection)
        return np.mean(floats(selected, "probability") * selected["in_zone"].to_numpy())

    by_method = survey.compare(centaurs, method="paper", keep=False, **QUICK)
    survey.run(settings={"selection.model": "nearest"}, jobs=1)
    by_setting = survey.compare(centaurs, keep=False, **QUICK)
    assert by_method.fraction == pytest.approx(plain_fraction("calibrated"))
    assert by_setting.fraction == pytest.approx(plain_fraction("nearest"))


def test_the_catalogues_orbit_and_h_can_stand_for_ours(survey, mock, tmp_path):
    h_mag = floats(mock.objects, "h_mag")
    pyarrow.csv.write_csv(mock.objects, catalogue := tmp_path / "catalogue.csv")
    survey.run(settings={"identify.catalogue_file": str(catalogue)}, jobs=1)
    for catalogue_orbits in (False, True):
        counted = survey.compare(
            h_law=KneeLaw(h_max_mag=9), catalogue_orbits=catalogue_orbits, **QUICK
        ).objects.drop_null()
        assert np.isin(floats(counted, "h_mag"), h_mag).tolist() == [catalogue_orbits] * len(counted)
    assert survey.sql("SELECT list(orbits ORDER BY comparison_id) FROM comparisons")[0][0].as_py() == [
        "survey",
        "catalogue",
    ]
    assert len(survey.sql("FROM current_comparisons")) == 2
    survey.run(settings={"identify.catalogue_file": None}, jobs=1)
    assert survey.sql("FROM current_comparisons").to_pylist() == [{"comparison_id": 1}]


def test_the_report_shows_a_comparison_until_its_basis_changes(survey, centaurs, tmp_path):
    pyarrow.csv.write_csv(centaurs, model := tmp_path / "<b>model.csv")
    done = pysso("compare", survey.path, model, "--draws", 100, "--format", "json")
    size = next(row for row in json.loads(done.stdout) if row["quantity"] == "size")
    assert pysso("report", survey.path, "--figures", tmp_path / "figures").returncode == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;model.csv" in page
    assert f"{size['low']:,.0f} to {size['high']:,.0f}" in page
    drawn = {"sky_coverage", "orbits", "selection_marginals", "cross_validation", "comparison_1"}
    drawn |= {"check_calibrations", "check_nights", "check_objects"}
    drawn |= {"selection_h", "selection_distance", "selection_rate"}
    assert {file.stem for file in (tmp_path / "figures").glob("*.pdf")} == drawn
    assert page.count("<img") == len(drawn)

    survey.run(settings={"selection.model": "nearest"}, jobs=1)
    with pytest.warns(PyssoWarning, match=r"also holds comparison_1\.pdf, which"):
        survey.report(tmp_path / "report.html", figures=tmp_path / "figures")
    with pytest.raises(InputError, match="need a folder"):
        survey.report(tmp_path / "report.html", figures=model)
    for table in ("comparisons", "comparison_tests"):
        with pytest.warns(PyssoWarning, match="comparisons are not current: 1;"):
            survey.sql(f"FROM {table}")
    assert "model.csv" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(survey.sql("FROM current_comparisons")) == 0


def test_too_few_discoveries_are_reported_and_nothing_is_fitted(survey, mock, tmp_path):
    with pytest.warns(PyssoWarning, match="no selection function is fitted"):
        survey.run(settings={"selection.min_discoveries": 5000}, jobs=1)
    with pytest.raises(StoreError, match="too few to learn from"):
        survey.select(mock.objects)
    survey.report(tmp_path / "report.html")
    assert "too few discoveries" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_slopes_that_the_selection_function_cannot_use_are_counted(searched, centaurs):
    with pytest.warns(PyssoWarning, match="so 2 orbits' own colours, light curves or phase slopes are not used"):
        searched.select(centaurs[:4].append_column("slope_g", pa.array([0.15, None, 0.4, -0.12])), selection="nearest")


def test_a_stale_selection_function_is_never_applied(survey, mock):
    survey.run("population", settings={"discoveries.min_tracklets": 6}, jobs=1)
    with pytest.raises(StoreError, match="stale"):
        survey.compare()
    with pytest.raises(Exception, match="stale"):
        survey.sql("SELECT selection_probability([30, 0, 0, 0, 0.003, 0], 57000, 5)")


def test_with_nothing_injected_the_remedy_is_named(tmp_path, mock):
    (survey := Survey.create(tmp_path / "plain.duckdb")).run(jobs=1)
    assert len(survey.sql("FROM selection_validation")) == 0
    with pytest.raises(StoreError, match=r"nothing was injected.*population\.size"):
        survey.select(mock.objects)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": ["a,z"]}, "no axis 'z'"),
        ({"limits": {"a": (40, 50)}}, "leave no range"),
        ({"population": "comet"}, "must be one of"),
        ({"selection": "best"}, "calibrated or nearest"),
        ({"catalogue_orbits": True}, "identify.catalogue_file"),
        ({"population": "tno"}, "no object of the model"),
    ],
)
def test_bad_requests_name_their_cause(searched, options, message):
    with pytest.raises(InputError, match=message):
        searched.compare(samples=1000, **options)


def test_an_output_file_is_replaced_only_with_force(searched, mock, tmp_path):
    (kept := tmp_path / "kept.csv").write_text("mine")
    select = ("select", searched.path, mock.exposures.parent / "truth/objects.csv", "--format", "csv")
    for command in (select, ("compare", searched.path)):
        assert "give --force" in pysso(*command, "--output", kept).stderr
        assert kept.read_text() == "mine"
    assert pysso(*select, "--output", kept, "--force").returncode == 0
    assert kept.read_text().startswith("object_id,probability")
