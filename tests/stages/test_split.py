"""`dedup` and `discoveries` in parts, and the exposures that `extend` and `gather` read."""

import shutil

import numpy as np
import pyarrow as pa
import pytest

from pysso import Survey
from pysso.errors import IncompleteRunError
from pysso.linking.loading import load_exposures
from pysso.linking.tracks.windows import exposures_swept, load_starts
from pysso.orbits.nbody import planets_over
from pysso.stages.dedup import Dedup
from pysso.stages.discoveries import Discoveries
from pysso.stages.reading.reach import reached_exposures
from tests.fixtures.products import assert_same_products

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")


@pytest.fixture
def copy(searched, tmp_path):
    return Survey.open(shutil.copy(searched.path, tmp_path))


def done_last(survey):
    query = "SELECT stage, unit_key FROM units WHERE run_id = (SELECT max(run_id) FROM runs) ORDER BY ALL"
    return [tuple(row.values()) for row in survey.sql(query).to_pylist()]


def test_parts_give_the_rows_and_names_of_the_whole_even_if_one_fails(searched, copy, monkeypatch):
    monkeypatch.setattr(Dedup, "part_size", 300)
    monkeypatch.setattr(Discoveries, "part_size", 250)
    with copy._store.write() as db:
        db.connection.execute("DELETE FROM discovery_names; DELETE FROM named_sightings; DELETE FROM name_history")
        db.mark_stale(["dedup"])

    def failing(stage, inputs, settings, key, whole=Discoveries.compute_part):
        assert key != 1
        return whole(stage, inputs, settings, key)

    with monkeypatch.context() as patch:
        patch.setattr(Discoveries, "compute_part", failing)
        with pytest.raises(IncompleteRunError, match="discoveries unit 1"):
            copy.run("discoveries", jobs=2)
    assert {("dedup", 4), ("discoveries", 3)} <= set(done_last(copy))
    assert len(copy.sql("FROM discovery_names")) == 0
    copy.run(jobs=1, check=False)
    assert done_last(copy) == [("discoveries", 1), ("selection", 0)]
    assert_same_products(copy, searched)
    for table in ("discoveries", "discovery_detections", "discovery_names", "named_sightings", "name_history"):
        assert copy.sql(f"FROM {table}").equals(searched.sql(f"FROM {table}")), table


def test_the_reach_holds_every_exposure_that_the_orbits_sweep_and_few_of_a_whole_sky(copy):
    rng, n = np.random.default_rng(0), 8000
    [(key, night)] = map(dict.values, copy.sql("SELECT mode(bin_id), min(night) FROM linkages").to_pylist())
    sky = {"ra": rng.uniform(0, 360, n), "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, n))), "obs_code": ["F51"] * n}
    mjd_utc = night + rng.choice(rng.integers(-700, 700, 40), n) + rng.uniform(0.3, 0.5, n)
    copy.ingest(exposures=pa.table(sky | {"exposure_id": 10**6 + np.arange(n), "mjd_utc": mjd_utc}))
    with copy._store.write() as db:
        db.connection.execute(
            "INSERT INTO exposure_backgrounds SELECT e.exposure_id, e.night, 2, b.* EXCLUDE (exposure_id, night, "
            "reach_deg) FROM exposures AS e, (FROM exposure_backgrounds LIMIT 1) AS b WHERE e.exposure_id >= 1e6"
        )
        orbits = db.fetch("extend/orbits", key=key, min_log_odds=-99)
        reached = reached_exposures(db, key, orbits).records.ids
        every = load_exposures(db.connection.sql("FROM searched_exposures").to_arrow_table(), db.settings())
    swept = every.ids[exposures_swept(planets_over(every.rows["mjd_tdb"]), load_starts(orbits), every)]
    assert np.sum(swept >= 10**6) > 50
    assert set(swept) <= set(reached)
    assert len(reached) < n / 3


def test_a_night_on_the_far_side_of_the_sky_leaves_extend_and_gather_alone(mock, tmp_path):
    survey = Survey.create(tmp_path / "s.duckdb", settings={"calibrate.enabled": False})
    survey.ingest(exposures=mock.exposures, detections=mock.detections)
    survey.run("gather", jobs=1)
    last = "SELECT 99999 AS exposure_id, mjd_utc + {} AS mjd_utc, (ra + {}) % 360 AS ra, dec, obs_code FROM exposures"
    last += " ORDER BY mjd_utc DESC LIMIT 1"
    survey.ingest(exposures=survey.sql(last.format(2, 180)))
    survey.run("gather", jobs=1)
    stages = {stage for stage, _ in done_last(survey)}
    assert "tracklets" in stages
    assert not stages & {"extend", "gather"}
    survey.ingest(exposures=survey.sql(last.format(365, 180).replace("99999", "99998")))
    survey.run("gather", jobs=1)
    assert {"extend", "gather"} <= {stage for stage, _ in done_last(survey)}
