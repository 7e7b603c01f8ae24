import numpy as np
import pandas as pd
import pytest

from pysso import PyssoWarning, Survey
from pysso.errors import SettingsError
from pysso.orbits.elements import elements_from_states
from pysso.orbits.prediction import propagate
from tests.fixtures.fields import COLOUR_MAG, H_MAG, make_field, owners_found, search

R_AU = [5.4, 6, 7.5, 9, 12, 17, 25, 40, 70, 130]
PRODUCTS = "tracklets tracklet_detections bins clusters cluster_tracklets linkages linkage_detections discoveries"
PRODUCTS += " decoy_clusters decoy_linkages p_real_model"


@pytest.fixture(scope="module")
def field():
    return make_field(R_AU)


@pytest.fixture(scope="module")
def survey(field, tmp_path_factory):
    return search(tmp_path_factory.mktemp("search"), *field[:2])


def rows(survey, table):
    return survey.sql(f"FROM {table} ORDER BY ALL")


def test_each_object_is_found_once_whole_and_with_its_true_orbit(field, survey):
    _, detections, states, epoch = field
    owners, found = owners_found(survey, detections), survey.sql("FROM discoveries ORDER BY 1", pandas=True)
    assert sorted(owners) == list(range(len(R_AU)))
    assert (found.n_detections >= 20).all()
    assert (found[["n_tracklets", "n_oppositions", "origin", "n_polluting"]] == [7, 2, "real", 0]).all(axis=None)
    true = elements_from_states(propagate(states[owners], epoch, found.epoch_mjd_tdb[0]))
    assert (np.abs(found.i_deg - true.i_deg) < 4 * found.sigma_i_deg).all()
    assert (np.abs(1 / found.a_au - 1 / true.a_au) < 4 * found.sigma_a_au / found.a_au**2).all()
    expected = np.where(found.q_au <= 5.2, "inner", np.where(found.a_au < 30.1, "centaur", "tno"))
    assert list(found["class"]) == list(np.where(found.e >= 1, "unbound", expected))
    assert {"centaur", "tno"} <= set(found["class"])
    assert set(found.orbit_status) == {"ok"}
    assert (found.p_real > 0.99).all()


def test_h_is_in_the_reference_band_with_a_colour_beside_it(survey):
    found = survey.sql("FROM discoveries JOIN discovery_colours USING (discovery_id)", pandas=True)
    assert list(found.band) == ["g"] * len(R_AU)
    assert found.h_mag.to_numpy() == pytest.approx(H_MAG, abs=0.06)
    assert found.colour_mag.to_numpy() == pytest.approx(COLOUR_MAG["g"], abs=0.1)


@pytest.mark.parametrize(("ra", "dec", "seed"), [(0, 0, 1), (0, 60, 2), (180, 89.9, 3), (100, -23, 4), (270, 66, 5)])
def test_any_part_of_the_sky(tmp_path, ra, dec, seed):
    """These are RA 0, the pole, a season that spans New Year, and the pole of the ecliptic."""
    exposures, detections, *_ = make_field(R_AU, ra, dec, seed=seed, stations=("F51", "568", "G96"))
    assert sorted(owners_found(search(tmp_path, exposures, detections), detections)) == list(range(len(R_AU)))


def test_one_good_season_is_enough_and_a_lone_detection_joins(tmp_path):
    exposures, detections, *_ = make_field([8, 15, 45], nights=(-30, 0, 21, 350, 372, 380), seed=6)
    last_night = exposures.exposure_id[exposures.mjd_utc > exposures.mjd_utc.max() - 1]
    detections = detections[~detections.exposure_id.isin(last_night[last_night % 3 > 0])]
    survey = search(tmp_path, exposures, detections)
    assert sorted(owners_found(survey, detections)) == [0, 1, 2]
    assert survey.sql("SELECT DISTINCT n_tracklets, n_detections FROM discoveries").to_pylist() == [
        {"n_tracklets": 5, "n_detections": 16}
    ]


@pytest.mark.parametrize("nights", [(-30, 0, 21), (-37, 0, 2, 3)])
def test_one_outlier_loses_no_object_of_few_nights(tmp_path, nights):
    """Each object has one detection off by 6.5 sigma, at the end of a tracklet, where it tilts the rate most."""
    r_au, rng = np.geomspace(6, 70, 24), np.random.default_rng(0)
    exposures, detections, *_ = make_field(r_au, nights=nights, clutter=5, seed=10, visits=4)
    for owner in range(len(r_au)):
        row = detections.index[detections.owner == owner][4 * rng.integers(3) + 3 * rng.integers(2)]
        detections.loc[row, "dec"] += 0.65 / 3600
    survey = search(tmp_path, exposures, detections, "dedup")
    members = survey.sql("FROM linkage_detections JOIN linkages USING (linkage_id) WHERE p_real > 0.9", pandas=True)
    assert sorted(members.merge(detections, on="detection_id").owner.unique()) == list(range(len(r_au)))


def test_the_required_columns_alone_are_enough(field, tmp_path):
    exposures, detections = field[0].drop(columns=["band", "radius_deg"]), field[1]
    survey = search(tmp_path, exposures, detections.drop(columns=["mag", "mag_err", "sigma_arcsec"]))
    assert sorted(owners_found(survey, detections)) == list(range(len(R_AU)))
    assert survey.sql("SELECT count(h_mag) AS n FROM discoveries")["n"][0].as_py() == 0


@pytest.mark.parametrize("rows_kept", [0, 1, None])
def test_clutter_alone_gives_nothing(tmp_path, rows_kept):
    exposures, detections, *_ = make_field([10, 30], clutter=900, seed=7)
    survey = search(tmp_path, exposures, detections[detections.owner < 0][:rows_kept])
    assert len(rows(survey, "discoveries")) == 0
    assert set(survey.status()["state"].to_pylist()) == {"current"}


def test_threads_and_late_nights_change_no_row(field, survey, tmp_path):
    exposures, detections = field[0], field[1].drop(columns="owner")
    early = exposures.mjd_utc < exposures.mjd_utc.max() - 10
    seen_early = detections.exposure_id.isin(exposures.exposure_id[early])
    other = search(tmp_path, exposures[early], detections[seen_early], jobs=2)
    other.ingest(exposures=exposures[~early], detections=detections[~seen_early])
    other.run(jobs=2)
    for table in PRODUCTS.split():
        assert rows(other, table).equals(rows(survey, table)), table
    redone = other.sql("SELECT count(*) AS n FROM units WHERE stage = 'tracklets' AND run_id > 1")
    assert redone["n"][0].as_py() == 1


def test_neither_ids_nor_the_order_of_rows_steer_the_search(field, survey, tmp_path):
    shuffled = field[1].sample(frac=1, random_state=0).assign(detection_id=-np.arange(len(field[1])))
    other = search(tmp_path, field[0], shuffled)
    for table in ("tracklets", "clusters", "cluster_tracklets", "linkages", "discoveries"):
        assert rows(other, table).equals(rows(survey, table)), table


@pytest.mark.parametrize(
    ("key", "value", "n_found"),
    [
        ("link.min_r_au", 20, 4),
        ("link.min_tracklets", 5, 0),
        ("link.min_log_odds", 500, 0),
        ("fit.max_chi2_nu", 0.01, 0),
        ("extend.min_log_gain", 500, 0),
        ("discoveries.min_tracklets", 8, 0),
        ("discoveries.min_oppositions", 3, 0),
        ("discoveries.max_chi2_nu", 0.1, 0),
        ("discoveries.min_arc_days", 500, 0),
        ("bins.nside", 16, 10),
    ],
)
def test_settings_take_effect(survey, tmp_path, key, value, n_found):
    (copy := tmp_path / "copy.duckdb").write_bytes(survey.path.read_bytes())
    (other := Survey(copy)).run(settings={key: value})
    assert len(rows(other, "discoveries")) == n_found


@pytest.mark.parametrize("settings", [{"bins.buffer_rad": 0}, {"bins.nside": 12}])
def test_a_refused_setting_costs_nothing(survey, settings):
    with pytest.raises(SettingsError, match="must be"):
        survey.run(settings=settings)
    assert set(survey.status()["state"].to_pylist()) == {"current"}


def test_a_wrong_fill_factor_or_an_unknown_band_loses_nothing(field, tmp_path):
    exposures = field[0].assign(fill_factor=np.where(field[0].band == "g", 0, 1), band=field[0].band.replace("g", "VR"))
    with pytest.warns(PyssoWarning, match="colours_mag lacks 'VR'"):
        survey = search(tmp_path, exposures, field[1])
    assert sorted(owners_found(survey, field[1])) == list(range(len(R_AU)))


def test_a_night_that_outlasts_a_tracklet_makes_no_flood_of_clusters(tmp_path):
    exposures, detections, *_ = make_field([9, 35], clutter=5, seed=9, visits=16)
    survey = search(tmp_path, exposures, detections)
    assert len(rows(survey, "tracklets")) > 10 * 2 * 7
    assert len(rows(survey, "clusters")) < 20
    assert sorted(owners_found(survey, detections)) == [0, 1]


def test_a_single_season_counts_when_the_cuts_allow_it(tmp_path):
    exposures, detections, *_ = make_field([8, 40], nights=(-30, 0, 21), seed=8)
    cuts = {"discoveries__min_oppositions": 1, "discoveries__min_tracklets": 3}
    assert sorted(owners_found(search(tmp_path, exposures, detections, **cuts), detections)) == [0, 1]


def test_real_ossos_objects_are_found_and_never_mixed(reference_data, tmp_path):
    survey = Survey.create(tmp_path / "ossos.duckdb", settings={"tracklets.max_gap_hours": 3})
    lines = (reference_data / "astrometry/ossos_2013_2014.obs80").read_text().splitlines()
    names = set(sorted({line[:12] for line in lines if len(line) == 80})[::6])
    (tmp_path / "some.obs80").write_text("".join(f"{line}\n" for line in lines if line[:12] in names))
    survey.ingest(detections=tmp_path / "some.obs80")
    survey.run()
    seen = survey.sql("FROM observed_detections LEFT JOIN discovery_detections USING (detection_id)", pandas=True)
    assert (seen.groupby("discovery_id").object_name.nunique() == 1).all()
    assert seen.groupby("object_name").discovery_id.nunique().max() == 1
    nights = (
        seen.groupby(["object_name", "night"]).size().loc[lambda n: n > 1].reset_index().groupby("object_name").night
    )
    well_seen = nights.size().ge(8) & nights.agg(np.ptp).gt(300)
    assert well_seen.sum() >= 10
    assert pd.notna(seen.groupby("object_name").discovery_id.first()[well_seen.index[well_seen]]).all()
