"""`pysso.forecast`, against closed forms and against its rule applied to drawn detections."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from scipy.stats import t

import pysso
from pysso.api.forecasts import running
from pysso.api.forecasts.pointings import interpolated_observers_au
from pysso.errors import InputError, PyssoWarning, SettingsError
from pysso.runtime.arrow import floats
from pysso.selection.archive import read_description
from pysso.sky.constants import AU_KM
from pysso.sky.stations import observer_positions_au
from pysso.sky.vectors import separation_arcsec
from tests.api.forecasts.planned_survey import DEPTH_MAG, FIRST_MJD, READING, opsim_visits, orbits_in_field

pytestmark = pytest.mark.filterwarnings("error::pysso.errors.PyssoWarning", "ignore:.*never passes 2π")

# Every object is then in every exposure, with no gap to fall in.
WIDE = {"values": {"radius_deg": 40, "fill_factor": 1}}
THREE_NIGHTS = opsim_visits((4, 5, 6), bands=("r", "g"))


def probabilities(visits, orbits, **options):
    return floats(pysso.forecast(visits, orbits, **READING | options).probabilities, "probability")


def predicted(orbits, visits):
    """Return the midpoints, and each orbit's magnitude in r and its rate at them, from `pysso ephem`."""
    mjd = floats(visits, "observationStartMJD_TAI") + (17 - 37) / 86_400
    now, later = (pysso.predict_positions(orbits, mjd + days, "500", **READING) for days in (0, 0.01))
    moved_arcsec = separation_arcsec(*(floats(table, name) for table in (now, later) for name in ("ra", "dec")))
    return mjd, floats(now, "mag").reshape(len(orbits), -1), moved_arcsec.reshape(len(orbits), -1) / 36


def efficiency(past_limit_mag):
    return t.cdf(-past_limit_mag / 0.23, 7)


def test_three_pairs_need_all_six_detections_in_each_objects_own_colours():
    red_mag = np.array([0.3, 0.65, 1.0, 0.3])
    orbits = orbits_in_field([7.0, 7.2, 7.0, 7.9], **{"g-r": red_mag})
    _, mag, _ = predicted(orbits, THREE_NIGHTS)
    each = 0.8 * efficiency(mag + np.outer(red_mag, [0, 1] * 3) - DEPTH_MAG)
    found = probabilities(THREE_NIGHTS, orbits, values={"radius_deg": 40, "fill_factor": 0.8})
    assert found == pytest.approx(0.95 * each.prod(axis=1), rel=0.01)
    assert np.ptp(np.log10(found)) > 1


def test_a_near_object_loses_depth_by_its_trail_in_the_effective_seeing():
    orbits, visits = orbits_in_field([28.2], r_au=1.1), opsim_visits((4, 5, 6), bands="r")
    _, mag, rate_deg_day = predicted(orbits, visits)
    trail_fwhm = rate_deg_day / 24 * 30 / 0.8
    loss_mag = 1.25 * np.log10(1 + 0.42 * trail_fwhm**2 / (1 + 0.003 * trail_fwhm))
    assert loss_mag.min() > 0.1
    for trailing in (True, False):
        expected = 0.95 * efficiency(mag + trailing * loss_mag - DEPTH_MAG).prod()
        found = probabilities(visits, orbits, settings={"inject.trailing": trailing}, **WIDE)
        assert found == pytest.approx(expected, rel=0.02)
        assert 0.02 < expected < 0.9


@pytest.mark.parametrize(("amplitude_mag", "period_hours"), [(0.1, 5.0), (0.5, 24.0), (1.5, 12.5)])
def test_a_light_curves_phase_is_summed_over(amplitude_mag, period_hours):
    orbits = orbits_in_field([7.6], amplitude_mag=amplitude_mag, period_hours=period_hours)
    mjd, mag, _ = predicted(orbits, visits := opsim_visits((4, 5, 6), bands="r"))
    turns = 24 * mjd / period_hours + np.arange(2000)[:, None] / 2000
    expected = 0.95 * efficiency(mag + amplitude_mag * np.sin(2 * np.pi * turns) - DEPTH_MAG).prod(axis=1).mean()
    assert probabilities(visits, orbits, **WIDE) == pytest.approx(expected, abs=0.002)


def test_the_slow_the_saturated_and_the_unbound_follow_the_rule_that_is_asked_for():
    orbits = orbits_in_field([-6.0, -1.0, 4.0, 4.0], r_au=[400, 40, 40, 40]).to_pydict()
    for axis in ("vx", "vy", "vz"):
        orbits[axis][3] *= -3
    result = pysso.forecast(THREE_NIGHTS, orbits := pa.table(orbits), **READING, **WIDE)
    assert floats(result.probabilities, "probability") == pytest.approx([0, 0, 0.95, 0.95], abs=1e-4)
    assert result.summary["orbit_group"].to_pylist() == ["tno", "interstellar", "all"]
    for rule, expected in (
        ({"min_separation_arcsec": 0.1}, [0.95, 0, 0.95, 0.95]),
        ({"saturation_mag": 10, "nights": 2, "link_efficiency": 0.5}, [0, 0.75, 0.75, 0.75]),
        ({"max_gap_hours": 0.5}, [0, 0, 0, 0]),
        ({"max_gap_hours": 0.5, "per_night": 1}, [0.95, 0, 0.95, 0.95]),
    ):
        assert probabilities(THREE_NIGHTS, orbits, **rule, **WIDE) == pytest.approx(expected, abs=1e-3)


def test_two_stations_make_no_tracklet_together_and_share_their_nights():
    orbits, visits = orbits_in_field([4.0]), opsim_visits((4, 5, 6), minutes=(0, 10, 30, 40))
    for codes, expected in ((["X05", "W84"] * 6, 0.95), (["X05", "W84", "807", "309"] * 3, 0.0)):
        found = probabilities(visits.append_column("obs_code", [codes]), orbits, **WIDE)
        assert found == pytest.approx(expected, abs=1e-4)


def test_lsstcams_gaps_hide_a_slow_object_for_a_whole_night_and_its_edge_is_shallower():
    visits, one_night = opsim_visits((5,), bands="r", dither_deg=0), {"nights": 1, "link_efficiency": 1}
    bright = probabilities(visits, orbits_in_field(np.full(3000, 4.0), spread_deg=0.8), **one_night)
    assert np.minimum(bright, 1 - bright).max() < 1e-4
    assert bright.mean() == pytest.approx(40.96 * 40.04 / (127 / 3) ** 2, abs=0.02)
    faint = orbits_in_field(np.full(300, 8.0), spread_deg=2)
    dimmed, clear = (probabilities(visits, faint, vignetting=choice, **one_night) for choice in (True, False))
    ratio = dimmed[clear > 0] / clear[clear > 0]
    assert (ratio.max(), ratio.min() < 0.2) == (pytest.approx(1), True)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """A forecast near the limit, with colours and light curves, and the files that it wrote."""
    rng, folder, size = np.random.default_rng(1), tmp_path_factory.mktemp("forecast"), 6000
    r_au = rng.choice([12.0, 40.0], size)
    own = {"amplitude_mag": rng.choice([0, 0.6], size), "period_hours": rng.uniform(3, 30, size), "i-r": -0.2}
    orbits = orbits_in_field(rng.uniform(22.6, 24.6, size) - 5 * np.log10(r_au * (r_au - 1)), r_au, **own)
    visits, files = opsim_visits(minutes=(0, 33, 150)), {"detections": folder / "d.parquet", "save": folder / "s.npz"}
    return visits, orbits, pysso.forecast(visits, orbits, **files, **READING, link_efficiency=1, jobs=1), folder


def linked_years(detections):
    """Return the year in which each object first has pairs on three nights of fifteen."""
    years = {}
    grouped = detections.group_by("object_id", use_threads=False).aggregate([("mjd_utc", "list")])
    for name, mjd in zip(*grouped.to_pydict().values(), strict=True):
        nights = np.unique(np.floor(mjd[1:])[np.diff(mjd) < 1.5 / 24])
        if len(ends := nights[2:][nights[2:] - nights[:-2] < 15]):
            years[name] = 1 + int(ends[0] - FIRST_MJD) // 365
    return years


def test_the_probabilities_are_those_of_the_rule_applied_to_the_simulated_detections(drawn):
    _, orbits, result, folder = drawn
    years, p = linked_years(pq.read_table(folder / "d.parquet")), floats(result.probabilities, "probability")
    is_linked = np.isin(orbits["object_id"].to_pylist(), list(years))
    for varies in (False, True):
        for low, high in ((0, 0.05), (0.05, 0.35), (0.35, 0.7), (0.7, 1)):
            rows = (p >= low) & (p <= high) & ((floats(orbits, "amplitude_mag") > 0) == varies)
            assert rows.sum() > 100
            assert is_linked[rows].sum() == pytest.approx(p[rows].sum(), abs=3.5 * np.sqrt(p[rows] @ (1 - p[rows])))
    first, second = (row for row in result.summary.to_pylist() if row["orbit_group"] == "all")
    assert list(years.values()).count(2) == pytest.approx(second["expected"], abs=3.5 * second["expected"] ** 0.5)
    assert second["expected"] > 20
    assert first["expected"] + second["expected"] == pytest.approx(second["cumulative"]) == p.sum()
    assert (second["sigma_cumulative"] ** 2, second["fraction"]) == pytest.approx((p @ (1 - p), p.mean()))
    drawn_totals = [line.get_ydata()[-1] for line in result.figure().axes[0].lines]
    assert (len(drawn_totals), sum(drawn_totals)) == (2, pytest.approx(p.sum()))


def test_the_selection_file_gives_the_same_probabilities_and_says_what_it_is(drawn):
    _, orbits, result, folder = drawn
    selected = pysso.select(folder / "s.npz", orbits.slice(0, 300), **READING)
    expected = floats(result.probabilities, "probability")[:300]
    assert floats(selected, "probability") == pytest.approx(expected, abs=1e-4)
    assert all(selected["in_zone"].to_pylist())
    description = read_description((folder / "s.npz").read_bytes(), "s.npz")
    assert (description, description["version"]) == (result.description, pysso.__version__)
    assert "27 exposures from X05 on 9 nights" in description["survey"]
    with pytest.raises(InputError, match="one selection function"):
        pysso.select(folder / "s.npz", orbits, selection="nearest", **READING)


def test_threads_dask_and_the_size_of_a_task_change_no_row(drawn, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    visits, orbits, whole, folder = drawn
    monkeypatch.setattr(running, "_OBJECTS_IN_TASK", (70, 70))
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": None}
    summaries, options = [], {"detections": tmp_path / "d.parquet", "force": True, "link_efficiency": 1} | READING
    with distributed.LocalCluster(n_workers=2, processes=False, local_directory=tmp_path, **loopback) as cluster:
        for where in ({"jobs": 3}, {"scheduler": cluster.scheduler_address}):
            result = pysso.forecast(visits, orbits.slice(0, 500), **where, **options)
            assert result.probabilities == whole.probabilities.slice(0, 500)
            detections = pq.read_table(tmp_path / "d.parquet")
            assert detections == pq.read_table(folder / "d.parquet").slice(0, len(detections))
            summaries.append(result.summary)
        assert cluster.scheduler.n_tasks > 8
    assert summaries[0] == summaries[1]
    pysso.forecast(visits, orbits.slice(0, 500), settings={"seed": 7}, **options)
    other = pq.read_table(tmp_path / "d.parquet")
    assert (other["seed"].unique().to_pylist(), other["ra"][0] == detections["ra"][0]) == ([7], False)


def test_a_camera_of_ones_own_travels_in_the_selection_file(tmp_path):
    corners = {"chip": ["west"] * 4, "x_deg": [-3, 0, 0, -3], "y_deg": [-3, -3, 3, 3]}
    pyarrow.csv.write_csv(pa.table(corners), camera := tmp_path / "camera.csv")
    settings, orbits = {"inject.camera": "polygons", "inject.camera_file": camera}, orbits_in_field(np.full(400, 4.0))
    found = probabilities(THREE_NIGHTS, orbits, settings=settings, nights=1, save=tmp_path / "s.npz")
    assert 0.3 < found.mean() < 0.9
    camera.unlink()
    assert floats(pysso.select(tmp_path / "s.npz", orbits, **READING), "probability") == pytest.approx(found, abs=1e-6)
    assert str(tmp_path).encode("utf-32-le") not in (tmp_path / "s.npz").read_bytes()


def test_rubins_two_tables_give_the_pointings_and_the_depths(rubin_tables):
    tables = [rubin_tables / f"{name}.parquet" for name in ("Visit", "VisitDetector", "mpc_orbits")]
    result = pysso.forecast(tables[:2], tables[2])
    assert "16 exposures from X05 on 8 nights" in result.description["survey"]
    assert "lsstcam" in result.description["survey"]
    assert floats(result.probabilities, "probability").mean() > 0.9
    with pytest.raises(InputError, match="16 of 16 exposures have no limit_mag"):
        pysso.forecast(tables[0], tables[2])


def test_the_observers_are_interpolated_to_within_fifty_metres():
    rng = np.random.default_rng(0)
    mjd_utc, codes = 60_000 + rng.uniform(0, 3, 900), rng.choice(["X05", "F51", "C51"], 900)
    geocentric_km = np.where((codes == "C51")[:, None], rng.normal(0, 4000, (900, 3)), np.nan)
    exact, quick = (each(mjd_utc, codes, geocentric_km) for each in (observer_positions_au, interpolated_observers_au))
    assert 0 < np.linalg.norm(exact - quick, axis=1).max() * AU_KM < 0.05


def test_a_value_replaces_a_column_only_if_that_is_left_out():
    orbits, shallow = orbits_in_field([4.0]), {"values": WIDE["values"] | {"limit_mag": 10}}
    with pytest.warns(PyssoWarning, match="'fiveSigmaDepth', which wins .* add --map limit_mag=none"):
        assert probabilities(THREE_NIGHTS, orbits, **shallow) > 0.9
    assert probabilities(THREE_NIGHTS, orbits, mapping={"limit_mag": "none"}, **shallow) == 0


def test_what_is_assumed_is_warned_of():
    orbits = orbits_in_field(pa.array([4.0, None]), amplitude_mag=0.2)
    visits = opsim_visits((4, 5, 6), bands="q").drop_columns(["rotSkyPos", "visitExposureTime"])
    with pytest.warns(PyssoWarning) as caught:
        result = pysso.forecast(
            pa.concat_tables([visits, visits]), orbits, settings={"inject.radius_deg": 1}, **READING
        )
    said = " ".join(str(each.message) for each in caught)
    expected = ("rotation", "band 'q'", "1 of 2 orbits have no H", "no period", "inject.radius_deg is not used")
    assert [text for text in expected if text not in said] == []
    assert result.probabilities["probability"].to_pylist() == [pytest.approx(0.95 * 0.9**6, abs=1e-4), None]
    assert result.summary["objects"].to_pylist() == [1]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": None}, InputError, "give a model"),
        ({"model": orbits_in_field([4.0]).drop_columns("h_mag")}, InputError, "have no H"),
        ({"model": orbits_in_field([4.0]).slice(0, 0)}, InputError, "no objects"),
        ({"pointings": THREE_NIGHTS.slice(0, 0)}, InputError, "no exposures"),
        ({"pointings": [THREE_NIGHTS, opsim_visits()]}, InputError, "listed more than once"),
        ({"detections": "detections.fits"}, InputError, "parquet or .csv"),
        ({"save": __file__}, InputError, "not a selection file"),
        ({"settings": {"tracklets.max_gap_hours": 2}}, SettingsError, "does not use the setting tracklets"),
        ({"saturation_mag": np.nan}, InputError, "saturation"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, error, message):
    with pytest.raises(error, match=message):
        pysso.forecast(**{"pointings": THREE_NIGHTS, "model": orbits_in_field([4.0])} | READING | change)
