"""A toy outside linker, which is told the truth by position, from the export to the selection function."""

import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

from pysso import Survey
from pysso.api.linkers import detections
from pysso.api.populations.sources import SurveyData
from pysso.cli import build_app
from pysso.errors import InputError, SettingsError, StoreError
from tests.fixtures.shared import built_once

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
GUIDE = Path(__file__).parents[3] / "docs" / "guides" / "other-linkers.md"
SYNTHETIC = "SELECT detection_id, exposure_id, ra, dec, 's' || object_id AS owner FROM synthetic_detections"
REAL = """SELECT detection_id, exposure_id, ra, dec, CASE WHEN object_id >= 0 THEN 'r' || object_id END AS owner
    FROM observed_detections JOIN owners USING (detection_id)"""
TOLD = f"""SELECT e.*, t.detection_id AS stored_id, owner, (night + 100) // 365 AS season
    FROM exported AS e JOIN ({REAL} UNION ALL FROM synthetic) AS t
    ON t.exposure_id = e.exposure_id AND round(t.dec, 7) = round(e.dec, 7) AND abs(t.ra - e.ra) < 1e-7"""
# It links each season by itself, if that has three nights. Of every other object it takes one detection a night.
# To save time, it finds only every fifth object.
TOY = """SELECT owner || ' in ' || season AS linkage_id, detection_id::VARCHAR AS obs_id, owner, stored_id, season
    FROM (
        FROM told WHERE owner[2:]::INT % 5 = 0
        QUALIFY owner[2:]::INT % 2 = 0 OR row_number() OVER (PARTITION BY owner, night ORDER BY mjd_utc) = 1
    )
    QUALIFY count(DISTINCT night) OVER (PARTITION BY owner, season) >= 3 ORDER BY ALL"""


def column(survey, query, **tables):
    return survey.sql(query, tables=tables).column(0).to_pylist()


def linked(survey, mock, folder, synthetic=None):
    """Return an export's rows with their owners, and the toy's linkages."""
    tables = {"exported": pyarrow.parquet.read_table(folder / "detections.parquet"), "owners": mock.owners}
    told = survey.sql(TOLD, tables=tables | {"synthetic": survey.sql(SYNTHETIC) if synthetic is None else synthetic})
    return told, survey.sql(TOY, tables={"told": told})


def warnings_of(survey):
    return {row["subject"]: row["message"] for row in survey.check().to_pylist() if row["status"] != "ok"}


@pytest.fixture(scope="module")
def toy(searched, mock, tmp_path_factory):
    """The guide's commands on the searched survey, with limits under which pysso itself would link nothing."""

    def follow_guide(folder):
        survey = Survey.open(shutil.copy(searched.path, folder / "s.duckdb"))
        first, second = re.findall(r"^```sh\n(.*?)^```$", GUIDE.read_text("utf-8"), re.MULTILINE | re.DOTALL)
        first = first.replace("size=5000", "size=1500")
        second = second.replace(
            "only=true", "only=true --set tracklets.max_rate_deg_day=1e-4 --set selection.members=4"
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr(detections, "BATCH_ROWS", 1000)
            for line in (first + second).splitlines():
                if " import " in line:
                    told, members = linked(survey, mock, folder / "work")
                    pyarrow.csv.write_csv(members.select(["linkage_id", "obs_id"]), "work/linkages.csv")
                done = CliRunner().invoke(build_app(), shlex.split(line)[1:], catch_exceptions=False)
                assert done.exit_code == 0, f"{line}\n{done.output}"
        return SimpleNamespace(folder=folder, told=told, members=members)

    return built_once(tmp_path_factory, "outside_linker", follow_guide)


@pytest.fixture
def store(toy, tmp_path):
    return Survey.open(shutil.copy(toy.folder / "s.duckdb", tmp_path))


def test_the_export_has_every_unmasked_detection_once(store, toy):
    assert sorted(toy.told["stored_id"].to_pylist()) == column(
        store, "SELECT detection_id FROM unmasked_detections ORDER BY 1"
    )
    assert pc.count_distinct(toy.told["detection_id"]).as_py() == len(toy.told)
    assert len(pyarrow.csv.read_csv(toy.folder / "work" / "exposures.csv")) == len(store.sql("FROM exposures"))


def test_no_id_place_or_last_digit_tells_a_synthetic_detection(toy):
    exported = pyarrow.parquet.read_table(toy.folder / "work" / "detections.parquet")
    assert not {"flags", "chip", "cell", "x", "y", "healpix"} & set(exported.column_names)
    by_position = exported.sort_by([(name, "ascending") for name in ("mjd_utc", "dec", "ra")])
    assert exported.equals(by_position)
    is_synthetic, ids = np.asarray(toy.told["stored_id"]) < 0, np.asarray(toy.told["detection_id"])
    traits = {f"bit {bit}": ids >> bit & 1 for bit in range(49)} | {"low": ids < np.median(ids)}
    for name in ("ra", "dec", "sigma_arcsec", "mag", "mag_err"):
        values = toy.told[name].to_numpy()
        traits |= {f"{name} to {n}": np.round(values, n) == values for n in (3, 6, 7, 9) if n != 3 or name != "ra"}
        traits |= {f"{name} blank": np.isnan(values)}
    for errors in (toy.told[name].to_numpy() for name in ("sigma_arcsec", "mag_err")):
        assert np.ptp(errors) == np.ptp(errors[~is_synthetic])
    for name, trait in traits.items():
        error = np.std(trait) * np.hypot(is_synthetic.sum() ** -0.5, (~is_synthetic).sum() ** -0.5)
        assert abs(trait[is_synthetic].mean() - trait[~is_synthetic].mean()) <= 4 * error, name


def test_the_discoveries_are_the_linkers_own_and_each_object_counts_once(store, toy):
    assert set(column(store, "SELECT detection_id FROM imported_detections")) == set(
        toy.members["stored_id"].to_pylist()
    )
    owners = column(
        store,
        "SELECT list(DISTINCT owner) FROM discovery_detections LEFT JOIN members ON stored_id = detection_id "
        "GROUP BY discovery_id",
        members=toy.members,
    )
    assert {len(each) for each in owners} == {1}
    found, wanted = [owner for (owner,) in owners], set(toy.members["owner"].to_pylist())
    assert set(found) == wanted
    n_repeats = pc.count_distinct(toy.members["linkage_id"]).as_py() - len(wanted)
    assert n_repeats > 30
    assert len(found) - len(wanted) <= 0.05 * n_repeats
    assert min(column(store, "SELECT n_tracklets FROM discoveries")) == 0
    assert column(store, "SELECT DISTINCT source FROM clusters") == ["imported"]
    assert column(store, "SELECT bool_and(ok) FROM audit_integrity") == [True]
    assert not {"no_tracklet", "not_extended"} & set(column(store, "SELECT outcome FROM audit_objects"))
    assert warnings_of(store) == {}


def test_the_saved_function_predicts_the_real_discoveries(store, toy, mock):
    from pysso import select

    probability = select(toy.folder / "linker.npz", mock.objects)["probability"].to_numpy()
    [found] = column(store, "SELECT count(*) FROM discoveries WHERE origin = 'real'")
    assert found == pytest.approx(
        probability.sum(), abs=0.05 * found + 3 * np.sum(probability * (1 - probability)) ** 0.5
    )


@pytest.mark.parametrize("change", [{"seed": 7}, {"population.size": 900}, {"mask.radius_arcsec": 2.0}])
def test_a_change_to_what_was_exported_is_refused_by_name(store, change):
    before = store.status(), store.settings
    with pytest.raises(SettingsError, match=rf"a change of {next(iter(change))} \(from [^,]* would .*linker forget"):
        store.run(settings=change | {"fit.max_chi2_nu": 5})
    assert (store.status(), store.settings) == before


def test_a_change_to_the_catalogue_is_refused(store, mock):
    with pytest.raises(StoreError, match="`pysso ingest` would change the catalogue"):
        store.ingest(detections=mock.detections)
    with pytest.raises(StoreError, match="`pysso remove` would change the catalogue"):
        store.remove(nights=column(store, "SELECT min(night) FROM exposures"))
    # This stands for any edit by hand, which shows only in the digests.
    store.sql("UPDATE linker_exports SET detections_digest = '1'", write=True)
    with pytest.raises(StoreError, match="have changed since they were exported"):
        store.run("link")


def test_ids_that_are_stale_foreign_or_mistyped_are_refused(store, toy, searched, tmp_path):
    members, ids = toy.members.select(["linkage_id", "obs_id"]), toy.members["obs_id"].to_pylist()
    for wrong, why in [
        (toy.members["stored_id"], "from no export of this store"),
        ([str(int(ids[0]) + 1), *ids[1:]], "is not a detection of the export"),
        (["a1", *ids[1:]], "row 1.*'a1' is not a `detection_id`"),
    ]:
        with pytest.raises(InputError, match=why):
            store.import_linker(members.set_column(1, "obs_id", pa.array(wrong)))
    with pytest.raises(InputError, match="linkage -1 has more than 5 detections at one time"):
        store.import_linker({"linkage_id": np.full(len(toy.told), -1), "detection_id": toy.told["detection_id"]})
    assert store.import_linker(members) == 0
    count = store.forget_linker()
    assert (store.import_linker(members), store.forget_linker()) == (count, count)
    store.run("mask", settings={"mask.radius_arcsec": 1.5})
    with pytest.raises(InputError, match=r"stale export.*mask.radius_arcsec \(from 1.0 to 1.5\)"):
        store.import_linker(members)
    assert column(store, "SELECT count(*) FROM imported_linkages") == [0]


def test_a_season_that_was_never_imported_is_noticed_and_a_false_linkage_is_no_discovery(store, toy):
    store.forget_linker()
    first = toy.members.filter(pc.field("season") == pc.min(toy.members["season"]))
    store.import_linker(first.select(["linkage_id", "obs_id"]))
    strays = toy.told.filter(pc.field("owner").is_null()).sort_by("detection_id")["detection_id"]
    store.import_linker({"linkage_id": ["false"] * 8 + ["short"] * 2, "detection_id": strays[:10]})
    with pytest.warns(UserWarning, match=r"check imports warns \(season 2013\): Next to nothing was imported"):
        store.run("discoveries")
    [query] = re.findall(r"^```sql\n(.*?)^```$", GUIDE.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    reasons = {row["name"]: row["reason"] for row in store.sql(query).to_pylist() if not row["discovery_id"]}
    assert reasons == {"false": "bad_fit", "short": "no_orbit"}


def test_one_pass_can_be_linked_without_the_others(store, mock, tmp_path):
    store.forget_linker()
    store.run("mask", settings={"population.size": 600, "population.passes": 3})
    store.export_linker(tmp_path / "work", pass_number=1)
    with detections.session_on(store._store, 1) as db:
        synthetic = db.connection.sql(SYNTHETIC).to_arrow_table()
    _, members = linked(store, mock, tmp_path / "work", synthetic)
    with pytest.raises(InputError, match="those of pass 1, not those of pass 2"):
        store.import_linker(members, pass_number=2)
    store.import_linker(members)
    store.run(settings={"population.size": 800, "population.passes": 4}, check=False)
    wanted = {int(owner[1:]) for owner in members["owner"].to_pylist() if owner[0] == "s"}
    assert set(column(store, "SELECT object_id FROM injections WHERE discovered")) == wanted
    assert column(store, "SELECT DISTINCT pass FROM injections") == [1]
    assert column(store, "SELECT DISTINCT pass FROM pass_curves") == [1]
    findings = store.check()
    assert set(findings.filter(pc.field("status") != "ok")["subject"].to_pylist()) == {
        "store",
        "pass 0, 2, 3",
        "real objects",
    }
    nothing = pa.schema({"is_rejected": pa.bool_(), "is_doubtful": pa.bool_()}).empty_table()
    with pytest.warns(UserWarning, match=r"s: check imports warns \(store\)"):
        SurveyData("s", None, nothing, None, store.settings, findings).warn_of_faults({})
    with pytest.raises(SettingsError, match=r"population.size \(from 600 to 700\).*those of pass 1"):
        store.run(settings={"population.size": 700})
    with pytest.raises(InputError, match="no pass 4; this store's are 0 to 3"):
        store.export_linker(tmp_path / "other", pass_number=4)


def test_without_imported_only_the_linkages_join_the_search(copy, toy):
    whole = toy.members.filter(
        pc.field("owner")
        == "s" + str(column(copy, "SELECT min(object_id) FROM injections WHERE discovered AND object_id % 2 = 0")[0])
    )
    count = copy.import_linker(whole)
    copy.run("link", settings={"heliolinc.imported_only": True})
    assert column(copy, "SELECT source FROM clusters") == ["imported"] * count


def test_heliolinx_gets_the_same_ids_and_its_files_are_known_by_them(store, toy, tmp_path):
    store.export_heliolinx(tmp_path / "all")
    written = pyarrow.csv.read_csv(tmp_path / "all" / "detections.csv")
    assert sorted(written["detection_id"].to_pylist()) == sorted(toy.told["detection_id"].to_pylist())
    # The positions are no detection's, so only the ids can tell.
    rows = "".join(f"56000,1,1,{text},F51\n" for text in toy.members["obs_id"][:4].to_pylist())
    header = "#clusternum,reference_MJD,heliohyp0,heliohyp1,heliohyp2,posX,posY,posZ,velX,velY,velZ,orbit_MJD,"
    texts = {
        "pairdets": f"#MJD,RA,Dec,idstring,obscode\n{rows}",
        "summary": f"{header}orbitX,orbitY,orbitZ,orbitVX,orbitVY,orbitVZ\n0,56000,20,0,0,3e9,0,0,0,6,0{',0' * 7}\n",
        "members": "#clusternum,detnum\n0,1\n0,2\n0,3\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    store.forget_heliolinx()
    assert store.import_heliolinx(**{name: tmp_path / name for name in texts}) == 1
    assert set(column(store, "SELECT detection_id FROM imported_detections")) == set(
        toy.members["stored_id"][1:4].to_pylist()
    )
