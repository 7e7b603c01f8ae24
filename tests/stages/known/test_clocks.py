"""The check of the clocks against known asteroids, in fields whose times are spoilt by known amounts."""

import re

import numpy as np
import pytest

from pysso.checks.clocks import ClockError, check_clocks
from pysso.checks.visits import StationNights
from tests.fixtures.asteroids import belt_field

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600}


@pytest.fixture(scope="module")
def belt():
    return belt_field(400)


def clock_rows(belt, folder, late_s=0.0, orbit_arcsec=0.2, until="predict"):
    """The check's rows, if each night is `late_s` late, and the orbits have errors with a heavy tail."""
    late_days = np.broadcast_to(late_s, 5).repeat(2) / 86400
    spoilt = belt._replace(exposures=belt.exposures.assign(mjd_utc=belt.exposures.mjd_utc + late_days))
    survey = spoilt.store(folder, belt.catalogue(orbit_arcsec * np.random.default_rng(4).standard_t(2, 400)))
    survey.run(until, jobs=1, check=False)
    return [row for row in survey.check().to_pylist() if row["check"] == "clock"]


def stated_late_s(row):
    size, error, unit, sense = re.search(r"([\d.]+) ± ([\d.]+) (\w+) (late|early)", row["message"]).groups()
    return pytest.approx(
        float(size) * _SECONDS[unit] * (1 if sense == "late" else -1), abs=3 * float(error) * _SECONDS[unit]
    )


@pytest.mark.parametrize("late_s", [-100, 3600, 12 * 3600])
def test_one_wrong_night_is_named_and_measured_before_any_search(belt, tmp_path, late_s):
    [row] = clock_rows(belt, tmp_path, [0, 0, 0, 0, late_s])
    assert row["status"] == "fail"
    assert row["subject"].startswith(f"night {int(belt.exposures.mjd_utc.max() + late_s / 86400 - 0.93)} ")
    assert late_s == stated_late_s(row)


@pytest.mark.parametrize(("late_s", "until"), [(69.2, "predict"), (-1200, "discoveries")])
def test_an_error_that_all_nights_share_is_measured(belt, tmp_path, late_s, until):
    [row] = clock_rows(belt, tmp_path, late_s, until=until)
    assert (row["status"], row["subject"]) == ("fail", "all nights")
    assert late_s == stated_late_s(row)
    assert "whose epochs may be wrong instead" in row["message"]


def test_a_shared_error_that_does_no_harm_is_still_stated():
    slight, nights = ClockError(15.0, 1.0, 500, 0.5, is_by_catalogue=True), StationNights([1], ["F51"], [0])
    [finding] = check_clocks(slight, [slight], nights, np.ones(1))
    assert finding.status == "ok"
    assert "All the times seem 15.0 ± 1.0 seconds late" in finding.message


def test_most_nights_being_wrong_does_not_condemn_the_rest(belt, tmp_path):
    rows = clock_rows(belt, tmp_path, [600, 600, 0, 600, 0])
    assert [stated_late_s(row) for row in rows] == [600] * 3


@pytest.mark.parametrize(("orbit_arcsec", "judged"), [(0.2, "5 of 5 nights"), (1, "5 of 5 nights"), (20, "No night")])
def test_poor_orbits_are_not_taken_for_a_wrong_clock(belt, tmp_path, orbit_arcsec, judged):
    [row] = clock_rows(belt, tmp_path, orbit_arcsec=orbit_arcsec)
    assert row["status"] == "ok"
    assert row["message"].startswith(judged)


def test_offsets_of_the_astrometry_are_not_taken_for_a_wrong_clock(tmp_path):
    [row] = clock_rows(belt_field(400, offset_arcsec=0.5), tmp_path)
    assert row["status"] == "ok"
    assert row["message"].startswith("5 of 5 nights")
