"""The preset `solar-system`, on objects of every kind that cross the edges of bins."""

import shutil

import numpy as np
import pandas as pd
import pytest

from pysso import Survey
from pysso.orbits.prediction import propagate
from pysso.sky.seasons import opposition_2000_mjd, season_years
from pysso.sky.vectors import ECLIPTIC_TO_ICRS, unit_vectors
from pysso.stages import likelihood_link
from pysso.stages.reading.parts import FIRST_PERIOD, Part
from tests.fixtures.near import EPOCH, KINDS, draw_states, is_bound, near_field

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
QUICK = {"calibrate.enabled": False, "population.size": 0}


def search(folder, field, jobs=1, **settings):
    survey = Survey.create(folder / "near.duckdb", "solar-system", settings=QUICK | settings)
    survey.ingest(exposures=field.exposures, detections=field.detections.drop(columns="owner"))
    survey.run("discoveries", jobs=jobs)
    return survey


def discovered(survey, field):
    """Each discovery, with the number of its detections and of those that its commonest `owner` made."""
    members = survey.sql("FROM discovery_detections", pandas=True).merge(field.detections, on="detection_id")
    owners = members.groupby("discovery_id").owner.agg(
        owner=lambda own: own.mode()[0], n_owned=lambda own: own.value_counts().max()
    )
    return survey.sql("FROM discoveries", pandas=True).merge(owners, on="discovery_id").sort_values("owner")


@pytest.fixture(scope="module")
def field():
    kinds = np.repeat(list(KINDS), 4)
    return near_field(draw_states(kinds, np.random.default_rng(5)), kinds)


@pytest.fixture(scope="module")
def survey(field, tmp_path_factory):
    return search(tmp_path_factory.mktemp("near"), field)


def test_three_nights_discover_every_kind_of_object_and_nothing_else(field, survey):
    found = discovered(survey, field)
    assert found.owner.tolist() == list(range(len(field.states)))
    assert set(found.n_owned) == set(found.n_detections) == {6}
    [[fastest]] = survey.sql(
        """SELECT max(sqrt(rate_east_deg_day ^ 2 + rate_north_deg_day ^ 2))
        FROM tracklets SEMI JOIN cluster_tracklets USING (tracklet_id)""",
        pandas=True,
    ).to_numpy()
    assert fastest > 3


def test_the_orbits_are_right_to_within_their_errors(field, survey):
    found = discovered(survey, field)
    true = propagate(field.states, EPOCH, found.epoch_mjd_tdb.iloc[0])
    sigmas = np.sqrt(np.stack(found.covariance).reshape(-1, 6, 6).diagonal(axis1=1, axis2=2))
    is_constrained = (found.orbit_status == "ok").to_numpy()
    assert is_constrained.sum() > 10
    assert np.abs((np.stack(found.state) - true) / sigmas)[is_constrained].max() < 4


def test_interstellar_objects_alone_are_called_unbound(field, survey):
    is_called = (discovered(survey, field)["class"] == "unbound").to_numpy()
    assert not is_called[is_bound(field.states)].any()
    assert is_called[field.kinds == "interstellar"].sum() >= 3


def test_a_user_chooses_what_to_look_for(field, survey, tmp_path):
    other = Survey(shutil.copy(survey.path, tmp_path))
    other.run("discoveries", settings={"link.min_r_au": 1.6, "link.max_excess_km_s": 0}, jobs=1)
    found, r_au = discovered(other, field), np.linalg.norm(field.states[:, :3], axis=1)
    assert set(np.flatnonzero(field.kinds == "belt")) <= set(found.owner)
    assert r_au[found.owner].min() > 1.4
    assert "unbound" not in set(found["class"])


def test_neither_ids_nor_order_nor_threads_steer_the_search(field, survey, tmp_path):
    shuffled = field.detections.sample(frac=1, random_state=0).assign(detection_id=-field.detections.index)
    other = search(tmp_path, field._replace(detections=shuffled), jobs=2)
    for table in ("tracklets", "clusters", "cluster_tracklets", "linkages", "discoveries"):
        assert other.sql(f"FROM {table} ORDER BY ALL").equals(survey.sql(f"FROM {table} ORDER BY ALL")), table


def test_heavy_bins_lose_nothing_by_being_cut_in_space_and_time(tmp_path, monkeypatch):
    monkeypatch.setattr(likelihood_link, "MAX_NEAR_ANCHORS", 0)
    monkeypatch.setattr(likelihood_link, "MAX_PERIOD_ANCHORS", 3)
    kinds = np.array(["close", "near-Earth", "belt", "interstellar"] * 2)
    field = near_field(draw_states(kinds, np.random.default_rng(3)), kinds, nights=(-6, -2, 8), clutter=15)
    survey = search(tmp_path, field)
    parts = [Part.of(key) for key in survey.sql("SELECT link_unit FROM clusters")["link_unit"].to_pylist()]
    assert len({part.period for part in parts if part.period >= FIRST_PERIOD}) > 1
    assert max(part.splits for part in parts) > 0
    assert discovered(survey, field).owner.tolist() == list(range(len(kinds)))


def test_an_object_is_not_lost_where_a_season_ends(tmp_path):
    """Near the ecliptic's poles the sky is seen at conjunction, so three nights can fall in two seasons."""
    ring = unit_vectors(np.arange(360.0), np.full(360, -72.0)) @ ECLIPTIC_TO_ICRS.T
    from_conjunction_days = np.abs((EPOCH - opposition_2000_mjd(ring)) % 365.256 - 182.6)
    kinds, directions = np.array(["near-Earth", "belt"] * 8), ring[np.argsort(from_conjunction_days)[:48:3]]
    field = near_field(draw_states(kinds, np.random.default_rng(1), directions), kinds, nights=(-7, 0, 6))
    own = field.detections[field.detections.owner >= 0].merge(field.exposures[["exposure_id", "mjd_utc"]])
    seasons = pd.Series(season_years(own.mjd_utc.to_numpy(), unit_vectors(own.ra, own.dec))).groupby(own.owner)
    assert (seasons.nunique() > 1).sum() >= 3
    assert discovered(search(tmp_path, field), field).owner.tolist() == list(range(len(kinds)))


def test_months_and_oppositions_are_joined_into_one_discovery(tmp_path):
    kinds = np.array(["belt", "belt", "belt", "near-Earth"])
    nights = (-4, 0, 3, 9, 70, 74, 77, 470, 473, 477, 490)
    field = near_field(draw_states(kinds, np.random.default_rng(2)), kinds, nights, clutter=10)
    found = discovered(search(tmp_path, field), field)
    assert found.owner.tolist() == [0, 1, 2, 3]
    assert set(found.n_owned) == {2 * len(nights)}


def test_a_real_close_approach_is_linked(reference_data, tmp_path):
    """2023 DW was discovered 0.07 au away, and followed by many stations. Its published orbit has a = 0.820 au."""
    survey = Survey.create(
        tmp_path / "dw.duckdb", "solar-system", settings=QUICK | {"tracklets.default_sigma_arcsec": 0.4}
    )
    survey.ingest(detections=reference_data / "astrometry/neos/2023DW.obs80")
    survey.run("discoveries", jobs=1)
    [found] = survey.sql("FROM discoveries").to_pylist()
    assert found["n_detections"] > 100
    assert found["a_au"] == pytest.approx(0.82, abs=0.02)
