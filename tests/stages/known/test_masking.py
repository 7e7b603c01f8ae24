"""Known objects that are set aside before linking, against the blind search of the same field."""

import shutil
import warnings

import numpy as np
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import pytest

import pysso
from pysso import InputError, PyssoWarning, StoreError, Survey
from pysso.demo.mock import TINY
from pysso.settings import SOLAR_SYSTEM
from pysso.store import Store
from tests.fixtures.asteroids import belt_field
from tests.fixtures.shared import built_once, survey_built_once

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
FIT = {"h_law": "single", "samples": 20_000, "limits": {"H": (-np.inf, TINY.h_max_mag)}}
TEST = {"samples": 20_000, "draws": 50, "keep": False}
ON, OFF = {"attribute.mask": True}, {"attribute.mask": False}
NO_INJECTION = {"population.size": 0}
COUNTED = """
    WITH members AS (
        SELECT discovery_id, detection_id FROM recounted_detections
        UNION ALL
        SELECT discovery_id, detection_id FROM discovery_detections ANTI JOIN recounted_discoveries USING (discovery_id)
    )
    SELECT list(detection_id ORDER BY detection_id), round(any_value(h_mag), 6), round(any_value(a_au), 6)
    FROM counted_discoveries JOIN members USING (discovery_id)
    GROUP BY discovery_id ORDER BY 1"""


def rows(survey, query):
    return [tuple(row.values()) for row in survey.sql(query).to_pylist()]


def copied(survey, folder):
    shutil.copytree(survey.path.parent, folder, dirs_exist_ok=True)
    return Survey.open(folder / survey.path.name)


def mark(survey, state, *stages):
    with Store(survey.path) as store, store.write() as db:
        db.connection.execute("UPDATE stage_status SET state = ? WHERE list_contains(?, stage)", [state, stages])


def numbers(estimate):
    return [value for row in estimate.quantities for value in row[3:9] if value is not None]


def troubles(survey):
    return {
        (row["check"], row["subject"], row["status"]) for row in survey.check().to_pylist() if row["status"] != "ok"
    }


@pytest.fixture(scope="module")
def settings(mock, tmp_path_factory):
    """The catalogue lists three in four of the hidden Centaurs. A third of its orbits are off by up to a minute."""

    def write(folder):
        listed = mock.objects.to_pandas().query("object_id % 4 > 0")
        is_poor = (listed.object_id % 4 == 1).to_numpy()
        late_days = is_poor * np.random.default_rng(0).uniform(-1, 1, len(listed))
        listed = listed.assign(epoch_mjd_tdb=listed.epoch_mjd_tdb + late_days / 2)
        listed.assign(object_id="rock-" + listed.object_id.astype(str)).to_csv(folder / "known.csv", index=False)
        return str(folder / "known.csv")

    catalogue = built_once(tmp_path_factory, "known_centaurs", write)
    injection = {"population.size": 1000, "population.footprint_only": True, "selection.members": 4}
    return mock.settings | injection | {"identify.catalogue_file": catalogue, "attribute.enabled": True}


def search(path, mock, settings):
    survey = Survey.create(path, settings=settings)
    survey.ingest(exposures=mock.exposures, efficiency=mock.efficiency, detections=mock.detections)
    survey.run(jobs=1, check=False)


@pytest.fixture(scope="module")
def blind(mock, settings, tmp_path_factory):
    return survey_built_once(tmp_path_factory, "known_blind", lambda path: search(path, mock, settings))


@pytest.fixture(scope="module")
def masked(mock, settings, tmp_path_factory):
    """It has never been searched without the mask, so no known object has had a name."""
    return survey_built_once(tmp_path_factory, "known_masked", lambda path: search(path, mock, settings | ON))


@pytest.fixture(scope="module")
def blind_estimate(blind):
    return blind.estimate(keep=False, **FIT)


def test_just_the_attributed_detections_that_the_search_would_use_are_masked_as_known(blind, masked):
    known = rows(masked, "SELECT detection_id FROM detection_masks WHERE reason = 'known' ORDER BY 1")
    assert len(known) > 500
    usable = "SELECT detection_id FROM attributions SEMI JOIN unmasked_detections USING (detection_id) ORDER BY 1"
    assert known == rows(blind, usable)
    others = "SELECT detection_id, reason FROM detection_masks WHERE reason <> 'known' ORDER BY 1"
    assert rows(masked, others) == rows(blind, others)
    for table in ("tracklet_detections", "fit_detections", "discovery_detections"):
        held = f"FROM {table} SEMI JOIN attributions USING (detection_id)"
        assert rows(blind, held)
        assert not rows(masked, held)


def test_every_other_tracklet_keeps_its_odds_and_every_synthetic_object_its_fate(blind, masked):
    tracklets = """
        SELECT list(detection_id ORDER BY detection_id), any_value(log_odds)
        FROM tracklets JOIN tracklet_detections USING (tracklet_id) LEFT JOIN attributions USING (detection_id)
        GROUP BY tracklet_id HAVING count(known_id) = 0 ORDER BY 1"""
    assert rows(masked, tracklets) == rows(blind, tracklets)
    fates = "SELECT object_id FROM injections WHERE discovered ORDER BY 1"
    assert len(rows(blind, fates)) > 150
    assert rows(masked, fates) == rows(blind, fates)


def test_a_known_object_counts_only_if_the_blind_search_finds_it(blind, masked, mock):
    assert rows(masked, COUNTED) == rows(blind, COUNTED)
    [(n_seen,)] = rows(masked, "SELECT count(DISTINCT known_id) FROM attributions")
    [(n_recounted, n_counted)] = rows(masked, "SELECT count(known_object_id), count(*) FROM counted_discoveries")
    assert n_seen / 4 > n_counted > n_recounted > n_counted / 2
    owners = dict(zip(*(mock.owners[name].to_pylist() for name in ("detection_id", "object_id")), strict=True))
    named = rows(
        masked, "SELECT known_object_id, detection_id FROM recounted_discoveries NATURAL JOIN recounted_detections"
    )
    assert np.mean([name == f"rock-{owners[detection]}" for name, detection in named]) > 0.99


@pytest.mark.parametrize("catalogue_orbits", [False, True])
def test_compare_gives_the_same_answer(blind, masked, catalogue_orbits):
    off, on = (each.compare(catalogue_orbits=catalogue_orbits, **TEST) for each in (blind, masked))
    assert on.found == off.found > 10
    assert on.size_with_selection_error == pytest.approx(off.size_with_selection_error, rel=1e-6)
    assert [test.p_value for test in on.tests] == pytest.approx([test.p_value for test in off.tests], rel=1e-6)


def test_estimate_gives_the_same_answer(masked, blind_estimate):
    assert numbers(masked.estimate(keep=False, **FIT)) == pytest.approx(numbers(blind_estimate), rel=1e-6)


def test_a_selection_file_refuses_the_discoveries_that_lack_the_known_objects(masked, blind_estimate, tmp_path):
    with pytest.warns(PyssoWarning, match="--table counted_discoveries"):
        masked.save_selection(selection := tmp_path / "selection.npz")
    masked.export(tmp_path / "new.csv")
    with pytest.raises(InputError, match="may lack the known objects"):
        pysso.estimate([(selection, tmp_path / "new.csv")], **FIT)
    masked.export(tmp_path / "all.csv", table="counted_discoveries")
    shared = pysso.estimate([(selection, tmp_path / "all.csv")], **FIT)
    assert shared["single", "number"][3:8] == pytest.approx(blind_estimate["single", "number"][3:8])


def test_no_check_is_upset_and_the_audits_and_the_report_say_what_was_set_aside(blind, masked, mock, tmp_path):
    assert troubles(masked) <= troubles(blind)
    survey = copied(masked, tmp_path)
    assert all(survey.audit("integrity")["ok"].to_pylist())
    survey.label(mock.owners, ignore=[-1, -2])
    set_aside = {f"rock-{row['object_id']}" for row in survey.audit("objects").to_pylist() if row["outcome"] == "known"}
    recounted = {name for (name,) in rows(survey, "SELECT known_object_id FROM recounted_discoveries")}
    assert recounted <= set_aside <= {name for (name,) in rows(survey, "SELECT object_id FROM attributions")}
    survey.report(page := tmp_path / "report.html")
    assert f"the search discovers {len(recounted)} known objects" in page.read_text(encoding="utf-8")


def test_names_verdicts_and_classes_outlast_the_mask_in_parquet_files_too(blind, tmp_path):
    survey = copied(blind, tmp_path)
    classes = {"classify.enabled": True, "classify.span_myr": 0.01, "store.bulk": "parquet"}
    survey.run(settings=NO_INJECTION | classes, jobs=1, check=False)
    [(rejected,)] = rows(survey, "SELECT min(discovery_id) FROM identifications WHERE label = 'known'")
    survey.vet(rejected, "reject")
    counted = """SELECT discovery_id, is_rejected, dynamical_class, n_detections
        FROM counted_discoveries JOIN counted_classes USING (discovery_id) ORDER BY 1"""
    before = rows(survey, counted)
    survey.run(settings=ON, jobs=1, check=False)
    assert not rows(survey, f"FROM discoveries WHERE discovery_id = {rejected}")
    assert rows(survey, counted) == before
    survey.run(settings=OFF, jobs=1, check=False)
    assert not rows(survey, "SELECT 1 FROM recounted_discoveries UNION ALL SELECT 1 FROM recounted_classes")
    assert rows(survey, counted) == before


def test_passes_meet_the_same_fates(blind, masked, tmp_path):
    fates = []
    for number, original in enumerate((blind, masked)):
        survey = copied(original, tmp_path / str(number))
        survey.run("passes", settings={"population.size": 400, "population.passes": 2}, jobs=1, check=False)
        fates.append(rows(survey, "SELECT object_id, discovered, n_detections FROM pass_objects ORDER BY 1"))
    assert sum(discovered for _, discovered, _ in fates[0]) > 50
    assert fates[1] == fates[0]


def test_nothing_is_compared_if_only_an_outside_linker_searched(masked, tmp_path):
    survey = copied(masked, tmp_path)
    with Store(survey.path) as store, store.write() as db:
        db.connection.execute("UPDATE settings SET value = 'true' WHERE key = 'heliolinc.imported_only'")
    with pytest.raises(StoreError, match="kept the known objects from the outside linker"):
        survey.compare(**TEST)


def test_nothing_is_compared_until_the_known_objects_are_counted(masked, tmp_path):
    survey = copied(masked, tmp_path)
    survey.compare(**TEST | {"keep": True})
    mark(survey, "stale", "recount")
    assert not rows(survey, "FROM current_comparisons")
    with pytest.raises(StoreError, match="stage recount is stale"):
        survey.compare(**TEST)
    with pytest.warns(PyssoWarning, match="stage recount is stale"):
        survey.sql("FROM counted_discoveries")


def test_an_update_masks_the_new_night_and_a_plain_run_counts_it(blind, mock, settings, tmp_path):
    exposures, detections = pyarrow.csv.read_csv(mock.exposures), pyarrow.parquet.read_table(mock.detections)
    efficiency = pyarrow.csv.read_csv(mock.efficiency)
    late = exposures.filter(pc.field("mjd_utc") > pc.max(exposures["mjd_utc"]).as_py() - 0.5)["exposure_id"]
    is_late, tables = pc.field("exposure_id").isin(late), {"exposures": exposures, "detections": detections}
    tables["efficiency"] = efficiency
    survey = Survey.create(tmp_path / "living.duckdb", settings=settings | ON | NO_INJECTION)
    survey.ingest(**{name: table.filter(~is_late) for name, table in tables.items()})
    survey.run(jobs=1, check=False)
    survey.ingest(**{name: table.filter(is_late) for name, table in tables.items()})
    survey.run(update=True, jobs=1, check=False)
    last = "FROM attributions SEMI JOIN (FROM {} WHERE night = (SELECT max(night) FROM exposures)) USING (detection_id)"
    assert rows(survey, last.format("detections"))
    assert not rows(survey, last.format("unmasked_detections"))
    survey.run(jobs=1, check=False)
    assert [row[0] for row in rows(survey, COUNTED)] == [row[0] for row in rows(blind, COUNTED)]


def test_a_store_without_the_setting_has_no_work_to_do_and_no_stage_to_wait_for(blind, tmp_path):
    assert not rows(blind, "FROM units WHERE stage IN ('recount', 'reclassify')")
    survey = copied(blind, tmp_path)
    mark(survey, "pending", "recount", "reclassify")  # As in a store of an earlier release.
    with warnings.catch_warnings(action="error"):
        assert len(survey.sql("FROM counted_discoveries")) > 10
    assert survey.compare(**TEST).found > 10


def test_a_belt_that_is_wholly_known_is_not_searched_again_and_upsets_no_check(tmp_path):
    belt = belt_field()
    survey = belt.store(tmp_path, belt.catalogue(), population__size=0)
    survey.run(jobs=1, check=False)
    n_tracklets, before = len(survey.sql("FROM tracklets")), troubles(survey)
    survey.run(settings=ON, jobs=1, check=False)
    assert len(survey.sql("FROM tracklets")) < n_tracklets / 4
    assert not rows(survey, "FROM units WHERE stage = 'recount'")
    assert troubles(survey) <= before


def test_known_asteroids_are_recounted_if_the_search_seeks_them(tmp_path):
    belt = belt_field(count=300, clutter=100)
    survey = belt.store(tmp_path, belt.catalogue(rows=slice(200)), population__size=0, calibrate__enabled=False)
    survey.run(settings=SOLAR_SYSTEM, jobs=1, check=False)
    before = rows(survey, COUNTED)
    survey.run(settings=ON, jobs=1, check=False)
    assert len(survey.sql("FROM recounted_discoveries")) > len(survey.sql("FROM discoveries")) > 5
    assert [row[0] for row in rows(survey, COUNTED)] == [row[0] for row in before]
