"""The stages that fill `attributions`, and the calibration that rests on them."""

import shutil

import numpy as np
import pandas as pd
import pytest

from pysso import PyssoWarning, SettingsError, Survey
from pysso.stages.known import inputs, stages
from tests.fixtures.asteroids import DEPTH_MAG, PLATEAU, SIGMA_ARCSEC, belt_field, score

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
ROWS = "FROM attributions ORDER BY detection_id"


@pytest.fixture(scope="module")
def belt():
    return belt_field()


@pytest.fixture(scope="module")
def attributed(belt, tmp_path_factory):
    """The first 200 objects are listed, with errors along their tracks from nothing to a minute of arc."""
    rng = np.random.default_rng(2)
    catalogue = belt.catalogue(rng.choice([-1, 1], 300) * np.exp(rng.uniform(-3, 4, 300)), slice(200))
    survey = belt.store(tmp_path_factory.mktemp("attributed"), catalogue)
    survey.run("attribute", jobs=1)
    return survey


def test_good_and_poor_orbits_get_their_own_detections_and_no_others(belt, attributed):
    found, n_wrong = score(belt, attributed.sql(ROWS), listed=range(200))
    assert found > 0.98
    assert n_wrong == 0
    assert max(attributed.sql(ROWS)["separation_arcsec"].to_pylist()) > 40
    # In two dimensions, the median of χ is 1.18. The errors in use have a floor, which lowers it a little.
    assert np.median(attributed.sql(ROWS)["sigmas"]) == pytest.approx(1.05, abs=0.12)


def test_objects_that_are_not_there_seldom_get_a_detection_even_in_dense_clutter(tmp_path):
    """An object near the limit may well be seen just once, so nothing tells it from a close neighbour by chance."""
    survey = belt_field(clutter=8000, seed=1).store(tmp_path, belt_field(count=2000, clutter=0, seed=2).catalogue())
    survey.run("attribute", jobs=1)
    assert len(survey.sql("FROM attribution_candidates")) > 500
    expected_detections = survey.sql(
        "SELECT sum(rough_p_detect) FROM known_crossings SEMI JOIN attributions USING (known_id) GROUP BY known_id"
    )[0].to_pylist()
    assert len(expected_detections) < 10
    assert max(expected_detections, default=0) < 5


def test_an_object_that_is_listed_twice_keeps_one_name(belt, tmp_path):
    listed = belt.catalogue(rows=slice(50))
    survey = belt.store(tmp_path, pd.concat([listed, listed.assign(object_id=listed.object_id + " again")]))
    survey.run("attribute", jobs=1)
    found, n_wrong = score(belt, survey.sql(ROWS), listed=range(50))
    assert found > 0.98
    assert n_wrong == 0
    assert len(survey.sql("FROM possible_attributions WHERE reject_reason = 'rival'")) == len(survey.sql(ROWS))


def test_the_rows_do_not_depend_on_how_the_work_is_divided(attributed, tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_MAX_BATCH", 64)
    monkeypatch.setattr(stages.Attribute, "part_size", 500)
    again = Survey(shutil.copy(attributed.path, tmp_path))
    status = again.run("attribute", redo="predict", jobs=2, settings={"store.bulk": "parquet"}).to_pandas()
    assert (status.set_index("stage").units[["predict", "match", "attribute"]] > 2).all()
    assert again.sql(ROWS) == attributed.sql(ROWS)


def test_new_nights_and_an_edited_catalogue_are_taken_in(belt, tmp_path):
    is_early = belt.detections.exposure_id < 6
    early = belt._replace(exposures=belt.exposures[:6], detections=belt.detections[is_early])
    survey = early.store(tmp_path, belt.catalogue(rows=slice(50)))
    survey.run(only="attribute", jobs=1)
    survey.ingest(exposures=belt.exposures[6:], detections=belt.detections[~is_early].drop(columns="owner"))
    survey.run("attribute", jobs=1)
    assert score(belt, survey.sql(ROWS), listed=range(50))[0] > 0.98
    belt.catalogue(rows=slice(50, 90)).to_csv(tmp_path / "known.csv", index=False)
    with pytest.warns(PyssoWarning, match="stage attribute is stale"):
        survey.sql(ROWS)
    survey.run("attribute", jobs=1)
    assert score(belt, survey.sql(ROWS), listed=range(50, 90))[0] == pytest.approx(1, abs=0.02)
    survey.run("attribute", jobs=1, settings={"attribute.enabled": False})
    assert not len(survey.sql(ROWS))
    assert not len(survey.sql("FROM known_objects"))


def test_attribution_needs_a_catalogue(belt, tmp_path):
    with pytest.raises(SettingsError, match=r"identify\.catalogue_file"):
        belt.store(tmp_path, attribute__enabled=True).run("attribute")


def calibrated(belt, folder):
    survey = belt.store(folder, belt.catalogue(np.random.default_rng(3).normal(0, 0.3, len(belt.h_mag))))
    survey.run("calibrate", jobs=1)
    [row] = survey.sql("FROM calibrations").to_pylist()
    return row, survey.sql("FROM exposure_calibrations ORDER BY exposure_id", pandas=True)


def test_known_objects_calibrate_a_survey_of_one_visit_a_night(tmp_path):
    flaws = {"too_deep_mag": 0.5, "understated": 2.0, "zero_point_mag": 0.2, "offset_arcsec": 0.15}
    belt = belt_field(1500, nights=range(-4, 5), visits=1, **flaws)
    row, rows = calibrated(belt, tmp_path)
    assert (row["error_calibrator"], row["depth_calibrator"]) == ("known", "known")
    assert row["measured_arcsec"] == pytest.approx(SIGMA_ARCSEC, rel=0.06)
    assert np.std(rows.offset_east_arcsec - belt.exposures.true_east_arcsec) < 0.03
    assert np.std(rows.zero_point_mag - belt.zero_point_mag) < 0.02
    # An error that all the zero points share cannot be told from one in the depths.
    assert np.mean(rows.limit_mag + rows.zero_point_mag - belt.zero_point_mag) == pytest.approx(DEPTH_MAG, abs=0.04)
    assert np.mean(rows.peak_efficiency * rows.fill_factor) == pytest.approx(PLATEAU, abs=0.02)


def test_the_catalogues_magnitudes_give_the_depth_where_no_object_is_seen_twice(tmp_path):
    row, rows = calibrated(belt_field(4000, nights=[0], visits=1, too_deep_mag=0.6), tmp_path)
    assert row["depth_calibrator"] == "known"
    assert rows.limit_mag[0] == pytest.approx(DEPTH_MAG, abs=0.08)
    assert rows.peak_efficiency[0] * rows.fill_factor[0] == pytest.approx(PLATEAU, abs=0.03)


def test_real_alerts_get_the_names_that_ztf_gave_them(reference_data, tmp_path):
    """The catalogue's epoch is two years after the alerts, and the search never reads their names."""
    import pyarrow.parquet

    alerts = pyarrow.parquet.read_table(reference_data / "alerts/ztf_2020_09.parquet", filters=[("jd", "<", 2459099)])
    catalogue = str(reference_data / "orbits/jpl_bright_2022.json")
    survey = Survey.create(tmp_path / "ztf.duckdb", settings={"identify.catalogue_file": catalogue})
    survey.ingest(detections=alerts)
    survey.run("attribute", settings={"attribute.enabled": True}, jobs=1)
    [(n_listed, n_right, n_wrong)] = survey.sql(
        """SELECT count(k.number), count_if(a.known_id = k.known_id), count_if(a.object_id <> object_name)
        FROM observed_detections LEFT JOIN known_objects AS k ON number = object_name
        LEFT JOIN attributions AS a USING (detection_id)""",
        pandas=True,
    ).to_numpy()
    assert n_listed > 1000
    assert n_right > 0.99 * n_listed
    assert n_wrong <= 1
