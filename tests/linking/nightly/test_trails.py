"""Trails, from the catalogue to the tracklets, and on synthetic detections."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import ks_2samp

from pysso.checks.trails import check_trails
from pysso.linking.nightly.trail_errors import trail_errors
from pysso.linking.nightly.trails import TRAIL, trail_ratio
from pysso.sky.vectors import east_north, normalised, radec_deg, unit_vectors
from tests.fixtures.fields import scattered, search

CENTRE, N_FAST, N_CLUTTER, SIGMA_ARCSEC, EXPOSURE_S = (150.0, 40.0), 200, 1500, 0.3, 30.0
NEAR = {"link__min_r_au": 0.1, "tracklets__max_rate_deg_day": 5.0, "calibrate__enabled": False}


def trailed_night(seed=0):
    """Two exposures of faint clutter, and of faint objects that move at 2° to 4.5° a day. A few artefacts are long."""
    rng, centre, days = np.random.default_rng(seed), unit_vectors(*CENTRE), np.array([0.0, 0.02])
    exposures = pd.DataFrame({"exposure_id": [0, 1], "mjd_utc": 57080.35 + days, "ra": CENTRE[0], "dec": CENTRE[1]})
    exposures = exposures.assign(obs_code="F51", exposure_s=EXPOSURE_S, radius_deg=0.6, limit_mag=22.5, band="r")
    starts, angle, speed = (
        scattered(centre, 0.5, N_FAST, rng),
        rng.uniform(0, 2 * np.pi, N_FAST),
        rng.uniform(2, 4.5, N_FAST),
    )
    (east, north), parts, own_mag = east_north(starts), [], rng.uniform(21.8, 22.3, N_FAST)
    rate_deg_day = speed * np.array([np.sin(angle), np.cos(angle)])
    for exposure_id, day in enumerate(days):
        step = np.radians(rate_deg_day * day)
        moved = normalised(starts + step[0][:, None] * east + step[1][:, None] * north)
        ra, dec = radec_deg(np.vstack([moved, scattered(centre, 0.6, N_CLUTTER, rng)]))
        artefacts = rng.normal(0, 4, (2, N_CLUTTER)) * (rng.random(N_CLUTTER) < 0.05)
        trail = np.hstack([rate_deg_day * EXPOSURE_S / 24, artefacts]) + rng.normal(0, SIGMA_ARCSEC, (2, len(ra)))
        mag = np.append(own_mag + rng.normal(0, 0.15, N_FAST), 22.5 - rng.exponential(0.5, N_CLUTTER))
        columns = {"exposure_id": exposure_id, "ra": ra, "dec": dec, "mag": mag, "mag_err": 0.15, "sigma_arcsec": 0.1}
        columns |= {"trail_length": np.hypot(*trail), "trail_angle": np.degrees(np.arctan2(*trail))}
        parts.append(pd.DataFrame(columns | {"detection_id": 10_000 * exposure_id + np.arange(len(ra))}))
    return exposures, pd.concat(parts)


def fast_tracklets(folder, exposures, detections, **settings):
    """The log odds of the true tracklets, and of the false ones that are as fast."""
    folder.mkdir()
    found = search(folder, exposures, detections, "tracklets", **NEAR | settings).sql(
        f"SELECT any_value(log_odds) AS log_odds, max(detection_id) - min(detection_id) = 10000 "
        f"AND min(detection_id) < {N_FAST} AS is_true FROM tracklets JOIN tracklet_detections USING (tracklet_id) "
        "WHERE rate_east_deg_day ^ 2 + rate_north_deg_day ^ 2 > 1.9 ^ 2 GROUP BY tracklet_id",
        pandas=True,
    )
    return found.log_odds[found.is_true], found.log_odds[~found.is_true]


def test_trails_keep_the_real_fast_tracklets_and_cut_the_false(tmp_path):
    exposures, detections = trailed_night()
    plain = detections.drop(columns=["trail_length", "trail_angle"])
    true, false = fast_tracklets(tmp_path / "plain", exposures, plain)
    trailed_true, trailed_false = fast_tracklets(tmp_path / "trailed", exposures, detections)
    assert len(trailed_true) == N_FAST >= len(true)
    assert len(trailed_false) < len(false) / 3
    assert trailed_true.median() > false.median() + 3
    assert np.sum(trailed_false > trailed_true.quantile(0.05)) < 0.1 * N_FAST
    # Trails that are stated to be useless change little, and a distant search ignores them.
    vague_true, _ = fast_tracklets(tmp_path / "vague", exposures, detections, tracklets__trail_sigma_arcsec=100.0)
    assert len(vague_true) < len(trailed_true)
    distant = [
        fast_tracklets(tmp_path / f"far{k}", exposures, each, link__min_r_au=5.0)
        for k, each in enumerate((plain, detections))
    ]
    assert sorted(distant[0][1]) == sorted(distant[1][1])


def test_the_ratio_is_a_normalised_density_with_a_floor():
    step, trail = 0.05, np.zeros(1, TRAIL)
    trail["sigma_rate"], trail["clutter_density"], total = 1.0, 1.0, 0.0
    floor = trail_ratio(trail[0], (1e6, 0.0, 0.0))
    for radius in np.arange(step / 2, 60, step):
        for angle in np.arange(12) * np.pi / 12:
            trail["rate"] = radius * np.cos(angle), radius * np.sin(angle), 0
            total += (trail_ratio(trail[0], (2.0, 0.0, 0.0)) - floor) * 2 * np.pi * radius * step / 12
    assert 0 < floor < 0.1
    assert total + floor == pytest.approx(1, abs=0.002)


def sample_of(length_arcsec, mag_err, code="X05"):
    return pa.table({"obs_code": [code] * len(mag_err), "mag_err": mag_err, "trail_length_arcsec": length_arcsec})


def test_the_errors_are_measured_by_station_and_brightness():
    rng, mag_err = np.random.default_rng(0), np.repeat([0.02, 0.2], 3000)
    length_arcsec = np.hypot(*rng.normal(size=(2, 6000))) / np.sqrt(rng.chisquare(4, 6000) / 4) * (0.1 + 4 * mag_err)
    sample = pa.concat_tables([sample_of(length_arcsec, mag_err), sample_of(rng.uniform(3, 9, 50), [0.1] * 50, "I41")])
    asked = pa.concat_tables([sample_of([1.0] * 2, [0.02, 0.2], code) for code in ("X05", "I41", "F51")])
    errors = trail_errors(sample, asked, None)
    assert errors.sigma_arcsec == pytest.approx([0.18, 0.9, 1, 1, np.nan, np.nan], rel=0.07, nan_ok=True)
    assert errors.threshold_arcsec[:4] == pytest.approx([0, 0, 3, 3], abs=0.2)


@pytest.mark.parametrize("given", ["all", "second", "long", "none"])
def test_synthetic_detections_have_trails_where_and_as_the_real_ones_do(tmp_path, given):
    exposures, detections = trailed_night()
    detections = detections[detections.detection_id % 10_000 >= N_FAST]
    kept = {"all": True, "second": detections.exposure_id == 1, "long": detections.trail_length > 4, "none": False}
    detections = detections.assign(trail_length=detections.trail_length * kept[given])
    population = {"population__size": 400, "population__footprint_only": True, "calibrate__enabled": False}
    survey = search(tmp_path, exposures, detections, "inject", **population)
    made, real = (survey.sql(f"FROM {kind}_detections", pandas=True) for kind in ("synthetic", "observed"))
    shares = made.groupby("exposure_id").trail_length_arcsec.count() / made.groupby("exposure_id").size()
    assert len(made) > 50
    assert list(shares) == pytest.approx(
        {"all": [1, 1], "second": [0, 1]}.get(given, [0, 0]), abs=0.2 * (given == "long")
    )
    if given == "all":
        assert ks_2samp(made.trail_length_arcsec, real.trail_length_arcsec).statistic < 0.15


def test_a_synthetic_trail_lies_along_its_objects_motion(tmp_path):
    population = {"population__size": 150, "population__kinds": ["near_earth"], "calibrate__enabled": False}
    survey = search(tmp_path, *trailed_night(), "inject", tracklets__trail_sigma_arcsec=0.05, **population)
    made = survey.sql(
        "SELECT a.trail_length_arcsec, a.trail_angle_deg, (b.ra - a.ra) * cos(radians(a.dec)) AS east, b.dec - a.dec "
        "AS north FROM synthetic_detections AS a JOIN synthetic_detections AS b USING (object_id) "
        "WHERE a.exposure_id < b.exposure_id AND east ^ 2 + north ^ 2 > 0.02 ^ 2",
        pandas=True,
    )
    turn_deg = (made.trail_angle_deg - np.degrees(np.arctan2(made.east, made.north)) + 90) % 180 - 90
    expected_arcsec = np.hypot(made.east, made.north) / 0.02 * EXPOSURE_S / 24
    assert len(made) > 10
    assert turn_deg.abs().median() < 10
    assert (made.trail_length_arcsec / expected_arcsec).median() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("turn_deg", "factor", "status"), [(175, 1.1, "ok"), (40, 1, "fail"), (0, 5, "fail")])
def test_trails_in_another_frame_or_unit_fail_the_check(turn_deg, factor, status):
    angle_deg = np.linspace(-170, 170, 12)
    measured = {"trail_length_arcsec": [3.0 * factor] * 12, "trail_angle_deg": (angle_deg + turn_deg) % 180}
    [finding] = check_trails(pa.table(measured | {"expected_angle_deg": angle_deg, "expected_arcsec": [3.0] * 12}))
    assert finding.status == status
