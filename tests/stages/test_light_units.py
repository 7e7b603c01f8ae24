"""The short cuts for a survey of many light units, each held to the plain way of getting the same rows."""

import shutil

import numpy as np
import pyarrow as pa
import pytest

from pysso import Survey
from pysso.linking.loading import load_exposures
from pysso.linking.nightly.tracklets import find_tracklets
from pysso.runtime.arrow import floats, ints
from pysso.sky.vectors import separation_arcsec
from pysso.stages.base import Stage
from pysso.stages.bins import Bins
from pysso.stages.extend import Extend
from pysso.stages.reading import exposures, in_memory
from pysso.stages.reading.reach import reached_exposures
from pysso.store.stage_cache import StageCache
from tests.fixtures.products import assert_same_products

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")


@pytest.fixture(scope="module")
def plain(mock, tmp_path_factory):
    survey = Survey.create(tmp_path_factory.mktemp("plain") / "s.duckdb", settings={"calibrate.enabled": False})
    survey.ingest(exposures=mock.exposures, detections=mock.detections)
    survey.run("gather", jobs=1)
    return survey


@pytest.fixture
def copy(plain, tmp_path):
    return Survey.open(shutil.copy(plain.path, tmp_path))


def test_an_index_finds_what_a_scan_does():
    rng = np.random.default_rng(0)
    keys, wanted = rng.integers(-50, 50, 500), rng.permutation(np.arange(-60, 60))[:40]
    rows, sizes = in_memory.KeyIndex(keys).find(wanted)
    expected = [np.flatnonzero(keys == key) for key in wanted]
    assert rows.tolist() == np.concatenate(expected).tolist()
    assert sizes.tolist() == list(map(len, expected))


def test_rows_are_held_only_for_many_units_and_a_small_table(plain, monkeypatch):
    def answers(cache):
        held = in_memory.HeldRows(pa.table({"key": [1]}), "key")
        with plain._store.read() as db:
            db = db.sharing(cache) if cache else db
            return [bool(in_memory.held_rows(db, "rows", "exposures", lambda: held)) for _ in range(30)]

    assert answers(StageCache()) == [False] * 20 + [True] * 10
    assert not any(answers(None))
    monkeypatch.setattr(in_memory, "MAX_HELD_ROWS", 1)
    assert not any(answers(StageCache()))


def test_held_rows_and_fewer_exposures_change_no_result(plain, copy, monkeypatch):
    monkeypatch.setattr(in_memory, "_FEWEST_SCANS", 0)
    monkeypatch.setattr(in_memory, "_ROWS_PER_SCAN", 10**9)
    monkeypatch.setattr(exposures, "FEW_EXPOSURES", 0)
    with copy._store.write() as db:
        db.mark_stale(["tracklets", "link", "fit", "extend", "gather"], redo=True)
    copy.run("gather", jobs=2)
    assert len(copy.sql("FROM units WHERE stage = 'gather' AND run_id = 2")) > 0
    assert len(copy.sql("FROM candidate_detections")) > 0
    assert_same_products(plain, copy, in_order=True)


def test_outlines_agree_with_whole_records(plain):
    with plain._store.read() as db:
        every = exposures.shared_exposures(db, "fit/all_exposures")
    rows = np.random.default_rng(0).permutation(len(every.table))[: len(every.table) // 2]
    outline, whole = every.outlined(rows).records, load_exposures(every.table.take(rows), plain.settings)
    for name in outline.rows.dtype.names:
        np.testing.assert_array_equal(outline.rows[name], whole.rows[name])
    np.testing.assert_equal(outline[1:], whole[1:])


def test_a_reaching_unit_keeps_the_digest_that_earlier_releases_gave_it(plain):
    query = """
        SELECT digest_of($own::VARCHAR, sum(digest_of(exposure_id, digest)))
        FROM exposures JOIN night_digests USING (night) WHERE exposure_id IN (SELECT unnest($ids))"""
    stage, settings = Extend(), plain.settings
    with plain._store.read() as db:
        planned = dict(stage.plan(db, settings))
        assert planned
        for key, own in Stage.plan(stage, db, settings):
            ids = reached_exposures(db, key, stage.orbits(db, settings, key)).records.ids.tolist()
            assert planned[key] == str(db.connection.execute(query, {"own": own, "ids": ids}).fetchall()[0][0])


def test_several_nights_at_once_give_the_tracklets_of_each_alone(plain):
    nights = sorted(set(ints(plain.sql("SELECT night FROM exposures"), "night").tolist()))[:3]
    shown, parts = {"new_pixels": pa.table({"pixel": [0]})}, []
    with plain._store.read() as db:
        for night in nights:
            names = ("tracklets/night_exposures", "tracklets/night_detections")
            parts.append([db.fetch(name, shown, key=night, shift=None) for name in names])
    alone = [find_tracklets(*part, plain.settings) for part in parts]
    together = find_tracklets(*map(pa.concat_tables, zip(*parts, strict=True)), plain.settings)
    assert all(len(night.tracklets) for night in alone)
    assert together.tracklets.equals(pa.concat_tables(night.tracklets for night in alone))
    assert together.backgrounds.equals(pa.concat_tables(night.backgrounds for night in alone))
    members = np.concatenate([ints(night.members, "detection_id") for night in alone])
    assert ints(together.members, "detection_id").tolist() == members.tolist()


def test_the_bins_of_a_whole_sky_list_the_exposures_that_brute_force_does(copy):
    rng, n = np.random.default_rng(0), 1500
    sky = {"ra": rng.uniform(0, 360, n), "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, n))), "obs_code": ["F51"] * n}
    copy.ingest(exposures=pa.table(sky | {"exposure_id": 10**6 + np.arange(n), "mjd_utc": rng.uniform(57e3, 58e3, n)}))
    with copy._store.write() as db:
        db.connection.execute(
            "INSERT INTO exposure_backgrounds SELECT e.exposure_id, e.night, e.exposure_id % 9, b.* EXCLUDE "
            "(exposure_id, night, reach_deg) FROM exposures AS e, (FROM exposure_backgrounds LIMIT 1) AS b "
            "WHERE e.exposure_id >= 1e6; DELETE FROM bins; DELETE FROM bin_exposures"
        )
        visits = pa.table({"pixel": np.arange(768), "night": np.full(768, 57500)})
        Bins().write(db, db.settings(), 0, {"visits": visits})
        bins, every = (db.connection.sql(f"FROM {name}").to_arrow_table() for name in ("bins", "searched_exposures"))
        listed = db.connection.execute("SELECT bin_id, exposure_id FROM bin_exposures").fetchall()
    ra, dec, radius_deg, first, last = (
        floats(bins, name)[:, None] for name in ("ra", "dec", "radius_deg", "first_night", "last_night")
    )
    apart_deg, night = separation_arcsec(ra, dec, every["ra"], every["dec"]) / 3600, ints(every, "night")
    row, column = np.nonzero(
        (apart_deg <= radius_deg + floats(every, "reach_deg")) & (first <= night) & (night <= last)
    )
    assert len(listed) > 5000
    assert listed == sorted(zip(ints(bins, "bin_id")[row], ints(every, "exposure_id")[column], strict=True))
