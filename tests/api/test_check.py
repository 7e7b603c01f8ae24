"""The checks of a search, on a field of known objects that is spoilt in known ways."""

import re
import warnings

import numpy as np
import pytest

from pysso import PyssoWarning, Survey
from tests.fixtures.distant import NIGHTS, distant_field

INJECTED = {"population.size": 500, "population.footprint_only": True, "population.q_min_au": 12}
UNCALIBRATED = {"calibrate.enabled": False}


@pytest.fixture(scope="module")
def field():
    exposures, detections, *_ = distant_field()
    return exposures, detections.drop(columns="owner")


@pytest.fixture
def search(tmp_path):
    """Search, and return the checks' objections once the run is shown to have warned of just those."""

    def run(exposures, detections, **settings):
        survey = Survey.create(tmp_path / "survey.duckdb", settings=settings)
        survey.ingest(exposures, detections)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PyssoWarning)
            survey.run(jobs=1)
        rows = [row for row in survey.check().to_pylist() if row["status"] != "ok"]
        said = [str(warning.message) for warning in caught if str(warning.message).startswith("check ")]
        assert [text.partition("): ")[2] for text in said] == [row["message"] for row in rows]
        return survey, rows

    return run


def late(exposures, minutes_by_night):
    minutes = np.array([minutes_by_night.get(night, 0) for night in NIGHTS]).repeat(3)
    return exposures.assign(mjd_utc=exposures.mjd_utc + minutes / 1440)


def minutes_late(row):
    size, unit, sense = re.search(r"([\d.]+) ± [\d.]+ (minutes|hours) (late|early)", row["message"]).groups()
    return float(size) * (60 if unit == "hours" else 1) * (1 if sense == "late" else -1)


def test_a_sound_field_passes_on_evidence(field, search, pysso):
    survey, objections = search(*field, **INJECTED)
    assert objections == []
    assert [text for text in survey.check()["message"].to_pylist() if re.search("too few|No night", text)] == []
    done = pysso("check", survey.path, "--format", "csv")
    assert (done.returncode, done.stderr, done.stdout.splitlines()[0]) == (0, "", "check,status,subject,message")


def test_the_mock_survey_passes(searched):
    assert set(searched.check()["status"].to_pylist()) == {"ok"}


@pytest.mark.parametrize("shifts", [{56590: -8}, {56222: -1440}, {56250: 25, 56604: -150}], ids=str)
def test_a_wrong_clock_is_named_and_measured(field, search, shifts):
    _, objections = search(late(field[0], shifts), field[1])
    found = {int(row["subject"].split()[1]): minutes_late(row) for row in objections if row["check"] == "clock"}
    expected = {night - 1 + round(minutes / 1440): minutes for night, minutes in shifts.items()}
    assert found == pytest.approx(expected, abs=3)


def test_a_clock_that_is_always_wrong_is_told_from_one_night(field, search):
    _, objections = search(late(field[0], dict.fromkeys(NIGHTS, -15)), field[1])
    [row] = [row for row in objections if row["check"] == "clock"]
    assert (row["subject"], minutes_late(row)) == ("all nights", pytest.approx(-15, abs=3))


def test_a_night_that_lost_its_detections_is_named_and_not_taken_for_a_clock(field, search):
    exposures, detections = field
    kept = (detections.exposure_id // 3 != 2) | (detections.mag < 19.8)
    _, objections = search(exposures, detections[kept], **UNCALIBRATED)
    assert ("yield", "fail", "night 56240 (2012-11-09) at F51") in [tuple(row.values())[:3] for row in objections]
    assert "clock" not in [row["check"] for row in objections]


def test_understated_errors_fail_with_nothing_injected(field, search, pysso):
    survey, objections = search(field[0], field[1].assign(sigma_arcsec=field[1].sigma_arcsec / 2), **UNCALIBRATED)
    [row] = [row for row in objections if row["check"] == "errors"]
    assert (row["status"], "calibrate.enabled=true" in row["message"]) == ("fail", True)
    done = pysso("check", survey.path)
    assert done.returncode == 1
    assert "fails these checks: errors" in done.stderr
    assert pysso("run", survey.path).stderr.splitlines()[-1].startswith("warning: check ")


def test_overstated_depths_fail_and_stand_beside_the_estimate(field, search, tmp_path):
    detections = field[1].sample(frac=0.8, random_state=0)
    survey, objections = search(field[0].assign(limit_mag=22.7), detections, **INJECTED, **UNCALIBRATED)
    failed = {(row["check"], row["subject"]): row["message"] for row in objections if row["status"] == "fail"}
    assert float(re.search(r"to (\S+) ±", failed["depths", "real objects"])[1]) == pytest.approx(-0.7, abs=0.15)
    assert "too small" in failed["injection", "visits"]
    with pytest.warns(PyssoWarning, match="do not trust this estimate: check depths fails"):
        rows = survey.compare(samples=20_000, draws=20).table().to_pylist()
    assert [row["axes"] for row in rows if row["quantity"] == "failed_check"] == ["depths", "injection", "bias"]
    survey.report(tmp_path / "report.html", figures=tmp_path)
    assert "This estimate should not be trusted" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {"check_nights", "check_objects"} <= {path.stem for path in tmp_path.glob("*.pdf")}


def test_what_the_calibration_mends_is_only_a_warning(field, search, tmp_path):
    rng, (exposures, detections) = np.random.default_rng(1), field
    offset_deg = rng.normal(0, 0.2 / 3600, (30, 2))[detections.exposure_id]
    detections = detections.assign(ra=detections.ra + offset_deg[:, 0], dec=detections.dec + offset_deg[:, 1])
    detections["sigma_arcsec"] /= 2
    survey, objections = search(exposures.assign(limit_mag=22.7), detections, **INJECTED)
    assert [tuple(row.values())[:3] for row in objections] == [
        ("calibration", "warn", "errors of places"),
        ("calibration", "warn", "depths"),
    ]
    figures = re.search(r"r: (\S+)″ plus (\S+)″ shared for a stated (\S+)″", objections[0]["message"]).groups()
    measured, shared, stated = map(float, figures)
    assert (measured / stated, shared) == pytest.approx((2, 0.2), rel=0.25)
    assert float(re.search(r"r: (\S+) ±", objections[1]["message"])[1]) == pytest.approx(-0.7, abs=0.15)
    survey.report(tmp_path / "report.html", figures=tmp_path)
    assert "should not be trusted" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "check_calibrations.pdf").exists()


def test_a_store_with_too_little_says_so(field, search, tmp_path):
    exposures, detections = field
    unrun = Survey.create(tmp_path / "unrun.duckdb")
    assert unrun.check().to_pylist()[0]["status"] == "warn"
    survey, objections = search(exposures, detections[-3000:])
    assert objections == []
    said = " ".join(survey.check()["message"].to_pylist())
    assert "too few known objects to test the errors" in said
    assert said.count("too few stars and linked objects") == 3
