"""`pysso precover`, on asteroids whose detections are known."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pysso import InputError, PyssoWarning, predict_positions
from pysso.cli import build_app
from pysso.sky.vectors import angle_rad, unit_vectors
from tests.fixtures.asteroids import EPOCH, PLATEAU, belt_field, score

FIXED_COLUMNS = ["object_id", "exposure_id", "detection_id", "separation_arcsec", "sigmas", "p_detect"]


@pytest.fixture(scope="module")
def belt():
    field = belt_field(clutter=2000)
    return field._replace(exposures=field.exposures.assign(fill_factor=PLATEAU))


@pytest.fixture(scope="module")
def store(belt, tmp_path_factory):
    return belt.store(tmp_path_factory.mktemp("precover"))


@pytest.fixture(scope="module")
def bright(belt):
    """The objects that have at least six detections."""
    return np.flatnonzero(np.bincount(belt.detections.owner[belt.detections.owner >= 0], minlength=300) >= 6)


def test_detections_and_misses_cover_each_crossing_and_their_chances_add_up(belt, store):
    before = store.path.read_bytes()
    rows = store.precover(belt.catalogue(1.0), misses=True)
    assert rows.column_names[:6] == FIXED_COLUMNS
    assert store.path.read_bytes() == before
    hits = rows.filter(rows["detection_id"].is_valid())
    assert hits == store.precover(belt.catalogue(1.0))
    found, n_wrong = score(belt, hits)
    assert found > 0.99
    assert n_wrong == 0
    assert np.sum(rows["p_detect"]) == pytest.approx(len(hits), rel=0.05)

    truth = predict_positions(belt.catalogue(), belt.exposures.mjd_utc.tolist(), "F51").to_pandas()
    centre = unit_vectors(*belt.exposures.loc[0, ["ra", "dec"]])
    is_inside = np.degrees(angle_rad(unit_vectors(truth.ra, truth.dec), centre)) < 1.5
    assert len(rows) == pytest.approx(is_inside.sum(), abs=3)


@pytest.mark.parametrize("late_arcsec", [-30.0, 600.0])
def test_a_poor_orbit_is_found_and_refitted(belt, store, bright, late_arcsec):
    rows, orbits = store.precover(belt.catalogue(late_arcsec, bright[:20]), refit=True)
    found, n_wrong = score(belt, rows, listed=bright[:20])
    assert found > 0.97
    assert n_wrong == 0
    given = (orbits, belt.catalogue(rows=bright[:20]))
    refitted, truth = (predict_positions(each, EPOCH + 10, "F51").to_pandas() for each in given)
    miss_rad = angle_rad(unit_vectors(refitted.ra, refitted.dec), unit_vectors(truth.ra, truth.dec))
    assert (3600 * np.degrees(miss_rad) < 4 * refitted.sigma_major_arcsec).all()
    assert np.median(refitted.sigma_major_arcsec) < 1


def test_a_covariance_is_the_gate(belt, store, bright):
    exact, shifted = (belt.catalogue(late, bright[:10]) for late in (0.0, 20.0))
    error = (shifted.iloc[:, :6] - exact.iloc[:, :6]).to_numpy()

    def found_with(factor):
        covariances = [(factor**2 * np.outer(row, row) + np.diag([1e-16] * 3 + [1e-22] * 3)).ravel() for row in error]
        return score(belt, store.precover(shifted.assign(covariance=covariances)), listed=bright[:10])

    assert found_with(1.0) == (1, 0)
    assert found_with(0.01) == (0, 0)


def test_a_lone_neighbour_of_the_wrong_magnitude_is_not_taken(belt, tmp_path):
    one = belt.detections[(belt.detections.owner >= 0) & (belt.detections.exposure_id == 4)].nsmallest(1, "mag")
    clutter = belt.detections[(belt.detections.owner < 0) & (belt.detections.exposure_id == 4)]
    survey = belt._replace(exposures=belt.exposures[4:5], detections=pd.concat([one, clutter])).store(tmp_path)
    orbit = belt.catalogue(15.0, one.owner.to_numpy())
    assert survey.precover(orbit)["detection_id"].to_pylist() == one.detection_id.tolist()
    assert not len(survey.precover(orbit.assign(h_mag=orbit.h_mag - 6)))


def test_nothing_to_find_gives_empty_tables_with_their_columns(belt, store, survey):
    elsewhere = belt.catalogue(rows=slice(2)).assign(epoch_mjd_tdb=EPOCH + 900)
    rows, orbits = store.precover(elsewhere, misses=True, refit=True)
    assert (len(rows), len(orbits), rows.column_names[:6]) == (0, 0, FIXED_COLUMNS)
    assert "state" in orbits.column_names
    with pytest.warns(PyssoWarning, match="no exposures"):
        assert not len(survey.precover(elsewhere))
    with pytest.raises(InputError, match="no orbit for the object 'Ceres'"):
        store.precover(elsewhere, objects=["Ceres"])


def test_misses_have_no_chance_without_a_depth_and_are_doubted_without_a_field(belt, tmp_path):
    bare = belt._replace(exposures=belt.exposures.drop(columns=["limit_mag", "radius_deg"])).store(tmp_path)
    with pytest.warns(PyssoWarning, match="state no field of view"):
        rows = bare.precover(belt.catalogue(rows=slice(20)), misses=True)
    assert rows["p_detect"].null_count == len(rows) > 50


def test_the_command_writes_orbits_that_it_can_read_again(belt, store, bright, tmp_path):
    belt.catalogue(5.0, bright[:3]).assign(A2=1e-13).to_csv(given := tmp_path / "given.csv", index=False)

    def precover(orbits, *options):
        arguments = [store.path, orbits, "--output", tmp_path / "rows.csv", "--force", *options]
        assert (
            CliRunner().invoke(build_app(), ["precover", *map(str, arguments)], catch_exceptions=False).exit_code == 0
        )
        return pd.read_csv(tmp_path / "rows.csv")

    first = precover(given, "--refit", tmp_path / "refit.csv")
    second = precover(tmp_path / "refit.csv")
    assert first.detection_id.tolist() == second.detection_id.tolist()
    assert first.separation_arcsec.min() > 4
    assert second.separation_arcsec.max() < 0.5
    assert pd.read_csv(tmp_path / "refit.csv").A2.tolist() == pytest.approx([1e-13] * 3, rel=1e-9, abs=0)
    with pytest.raises(InputError, match=r"--refit .* is one of the inputs"):
        precover(given, "--refit", given)


@pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
def test_the_mpcs_orbits_find_pan_starrs_own_positions_over_years(reference_data, survey):
    survey.ingest(detections=reference_data / "astrometry/ps1_chiron_2001QR322.csv")
    rows = survey.precover(reference_data / "orbits/mpc_distant_2025.json", objects=["2060", "2001 QR322"])
    assert len(rows) >= 188
    assert len(set(rows["detection_id"].to_pylist())) == len(rows)
    assert np.median(rows["separation_arcsec"]) < 0.3
