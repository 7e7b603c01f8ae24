"""What `identify`, the exports, `explain` and the audits make of attributions."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pysso import PyssoWarning, Survey
from pysso.cli import build_app
from pysso.errors import InputError, StoreError
from pysso.formats.detections.astrometry import read_astrometry
from pysso.orbits.prediction import propagate
from tests.fixtures.asteroids import AXES, belt_field
from tests.fixtures.dealt import STATED
from tests.fixtures.distant import EPOCH, distant_field

pytestmark = pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
# The first 40 objects are listed. One has a poor orbit, and one no designation. The linker never sees the flagged.
N_LISTED, POOR, NAMELESS, FLAGGED = 40, 0, 1, [2, 3, 4, 5, 6]
NAMES = ["no such name" if k == NAMELESS else f"2012 AB{k + 1}" for k in range(N_LISTED)]


@pytest.fixture(scope="module")
def field():
    return distant_field()


@pytest.fixture(scope="module")
def known(field, tmp_path_factory):
    (exposures, detections, orbits), folder = field, tmp_path_factory.mktemp("known")
    listed = orbits[:N_LISTED].assign(provID=NAMES)
    listed.loc[POOR, AXES] = propagate(listed.loc[[POOR], AXES].to_numpy(), EPOCH, EPOCH + 1.5)[0]
    listed.to_csv(folder / "known.csv", index=False)
    settings = {"identify.catalogue_file": str(folder / "known.csv"), "attribute.enabled": True, "mask.flag_bits": 1}
    survey = Survey.create(folder / "s.duckdb", settings=settings | {"calibrate.enabled": False})
    survey.ingest(exposures, detections.drop(columns="owner").assign(flags=detections.owner.isin(FLAGGED).astype(int)))
    survey.run(jobs=1, check=False)
    return survey


@pytest.fixture
def copy(known, tmp_path):
    return Survey.open(shutil.copy(known.path, tmp_path))


def with_owners(survey, field, query):
    return survey.sql(query, pandas=True).merge(field[1][["detection_id", "owner"]])


def identified(survey, field):
    """The identifications, by the true object."""
    rows = with_owners(survey, field, "FROM identifications JOIN discovery_detections USING (discovery_id)")
    return rows.drop_duplicates("owner").set_index("owner")


def exported(survey, path, **options):
    survey.export(path, force=True, **STATED, **options)
    return read_astrometry(path).to_pandas()


def test_a_poor_orbit_is_identified_only_through_its_attributions(copy, field):
    rows = identified(copy, field)
    listed = rows[rows.index < N_LISTED]
    assert len(listed) > 25
    assert (listed.label == "known").all()
    assert list(listed.designation) == [NAMES[k] for k in listed.index]
    assert (rows.label.drop(listed.index) == "new").all()
    assert rows.separation_arcsec[POOR] > 10
    counts = "SELECT n_attributed = n_detections FROM identification_candidates JOIN discoveries USING (discovery_id)"
    assert np.mean(copy.sql(counts)[0].to_pylist()) > 0.9

    copy.run(settings={"attribute.enabled": False}, jobs=1, check=False)
    without = identified(copy, field)
    assert without.label[POOR] == "ambiguous"
    assert without.label.drop(POOR).equals(rows.label.drop(POOR))
    with pytest.raises(InputError, match="--known needs attributions"):
        copy.export(copy.path.with_name("no.csv"), known=True)
    with pytest.warns(PyssoWarning, match="no known objects to audit"):
        assert not len(copy.audit("known"))


@pytest.mark.parametrize("name", ["known.psv", "known.obs80"])
def test_attributed_detections_go_under_their_objects_names(known, field, tmp_path, name):
    with pytest.warns(PyssoWarning, match="no designation which the MPC takes.*no such name"):
        sent = exported(known, tmp_path / name, to="ades" if name.endswith("psv") else "mpc80", known=True)
    truth = field[1][field[1].owner.between(0, N_LISTED - 1) & (field[1].owner != NAMELESS)]
    nearest = np.hypot(*(sent[axis].to_numpy()[:, None] - field[1][axis].to_numpy() for axis in ("ra", "dec"))).argmin(
        1
    )
    assert list(sent.object_id) == [NAMES[k] for k in field[1].owner[nearest]]
    assert 0.98 * len(truth) < len(set(nearest)) == len(sent)
    assert "*" not in (tmp_path / name).read_text()


def test_the_table_of_known_objects_keeps_the_nameless(known, tmp_path):
    path = tmp_path / "known.csv"
    assert CliRunner().invoke(build_app(), ["export", str(known.path), str(path), "--known"]).exit_code == 0
    rows = pd.read_csv(path)
    assert sorted(rows.detection_id) == sorted(known.sql("FROM attributions")["detection_id"].to_pylist())
    assert set(rows.object_id[rows.designation.isna()]) == {"no such name"}
    for options in ({"to": "mpcorb"}, {"table": "exposures"}, {"real": True}, {"batch": 1}):
        with pytest.raises(InputError, match="--known"):
            known.export(tmp_path / "no.csv", known=True, **options)


@pytest.mark.parametrize("known_first", [False, True])
def test_no_observation_is_sent_twice_by_the_two_exports(copy, tmp_path, known_first):
    path, key = tmp_path / "out.psv", ["object_id", "mjd_utc"]
    either = pd.concat([exported(copy, path, known=flag) for flag in (False, True)])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        batches = [exported(copy, path, new=True, known=flag) for flag in (known_first, not known_first)]
    assert not [warning for warning in said if "another name" in str(warning.message)]
    assert min(map(len, batches)) > 50
    assert sorted(pd.concat(batches)[key].to_numpy().tolist()) == sorted(
        either[key].drop_duplicates().to_numpy().tolist()
    )
    assert copy.export(path, new=True, known=True, force=True, **STATED) == {path: 0}


def test_a_known_objects_detection_is_not_sent_as_part_of_another_discovery(copy, field, tmp_path):
    before = exported(copy, tmp_path / "out.psv")
    host = int(identified(copy, field).query("label == 'new'").discovery_id.iloc[0])
    stray = int(with_owners(copy, field, "FROM attributions").query("owner in @FLAGGED").detection_id.iloc[0])
    with copy._store.write() as db:
        db.connection.execute("INSERT INTO discovery_detections VALUES (?, ?, 0, 0)", [host, stray])
    copy.run("identify", redo="identify", jobs=1, check=False)
    with pytest.warns(PyssoWarning, match=f"left out 1 observations .* known objects, from the discoveries {host}"):
        assert exported(copy, tmp_path / "out.psv")[["object_id", "ra"]].equals(before[["object_id", "ra"]])


def test_a_designation_that_disputes_the_catalogue_keeps_the_detections_out(copy, field, tmp_path):
    copy.designate({int(identified(copy, field).discovery_id[POOR]): "2001 XX1"})
    with pytest.warns(PyssoWarning, match="left out the observations of 1 discoveries"):
        sent = exported(copy, tmp_path / "out.psv", known=True)
    assert NAMES[POOR] not in set(sent.object_id)


def test_stale_attributions_are_neither_exported_nor_explained(copy, tmp_path):
    copy.run("catalogue", settings={"attribute.min_probability": 0.99}, jobs=1)
    with pytest.raises(StoreError, match="attribute"):
        copy.export(tmp_path / "no.psv", known=True)
    assert "not known whether it is a catalogued object" in copy.explain("detection", 0).summary


def test_explain_names_a_detections_object_and_tells_what_became_of_that(known, field):
    rows = with_owners(known, field, "FROM attributions").drop_duplicates("owner").set_index("owner")
    told = known.explain("detection", int(rows.detection_id[POOR]))
    assert f"It is the known object '{NAMES[POOR]}', {rows.separation_arcsec[POOR]:.2f} arcsec from" in told.summary
    assert told.tables["detections"]["known_object"].to_pylist() == [NAMES[POOR]]
    assert "not a candidate for any known object" in known.explain("detection", len(field[1]) - 1).summary
    assert known.explain("object", NAMES[POOR]).summary.startswith(f"Known object '{NAMES[POOR]}'")
    assert "mask" in known.explain("object", NAMES[FLAGGED[0]]).summary


def test_explain_says_why_a_candidate_was_not_attributed(tmp_path):
    belt = belt_field(60, clutter=3000)
    survey = belt.store(tmp_path, belt.catalogue())
    survey.run("attribute", jobs=1)
    [(key, name), *_] = survey.sql(
        """SELECT c.detection_id, a.object_id FROM attribution_candidates AS c JOIN attributions AS a
        USING (known_id, exposure_id)
        WHERE c.detection_id IN (SELECT detection_id FROM attribution_candidates GROUP BY ALL HAVING count(*) = 1)
            AND c.detection_id <> a.detection_id
        ORDER BY ALL""",
        pandas=True,
    ).to_numpy()
    summary = survey.explain("detection", key).summary
    assert f"It was a candidate for the known object '{name}'" in summary
    assert "another detection of that exposure is that object" in summary


def test_the_linkers_completeness_is_that_of_the_true_objects(known, field):
    seen = field[1][field[1].owner.between(0, N_LISTED - 1)]
    seen = seen.assign(night=seen.exposure_id // 3, season=seen.exposure_id // 15)

    def good_seasons(rows, *more):
        paired = (
            (rows.groupby(["owner", "season", *more, "night"]).size() >= 2).groupby(["owner", "season", *more]).sum()
        )
        return {key[:2] for key in paired.index[paired >= 3]}

    findable = good_seasons(seen)
    found = good_seasons(known.sql("FROM linkage_detections", pandas=True).merge(seen), "linkage_id")
    mag = seen.groupby(["owner", "season", "night"]).mag.median().groupby(["owner", "season"]).median()
    audit = known.audit("known").to_pandas().set_index("quantity")
    assert len(findable - found) >= 8
    assert audit.completeness["all"] == pytest.approx(len(found) / len(findable))
    for row in audit.loc["mag"].itertuples():
        inside = set(mag.index[mag.between(row.low, row.high)])
        assert (row.n_seasons, row.n_findable, row.n_found) == (
            len(inside),
            len(findable & inside),
            len(found & inside),
        )
    assert audit.loc["rate_deg_day"].n_found.sum() == len(found)

    funnel = known.audit("funnel").to_pandas().query("population == 'attributed'").set_index("outcome")
    assert funnel.n_findable_lost["masked"] == len({owner for owner, _ in findable} & set(FLAGGED))
    assert not known.audit("purity").to_pandas().n_judged.any()
    assert "KNOWN" in CliRunner().invoke(build_app(), ["audit", str(known.path)]).output


def test_labels_and_attributions_are_audited_apart(copy, field):
    before = copy.audit("known")
    copy.label(field[1][["detection_id", "owner"]].rename(columns={"owner": "object_id"}), ignore=[-1])
    assert copy.audit("known") == before
    assert all(copy.audit("integrity")["ok"].to_pylist())
    with pytest.raises(InputError, match="kept for pysso's own"):
        copy.label(pd.DataFrame({"detection_id": [0], "object_id": ["a"], "kind": ["attributed"]}))


def test_passes_and_parquet_files_leave_the_known_objects_audit_alone(copy):
    before = copy.audit("known")
    injected = {"population.size": 200, "population.footprint_only": True, "population.passes": 2}
    copy.run("passes", settings=injected | {"store.bulk": "parquet"}, jobs=1, check=False)
    assert copy.audit("known") == before
    funnel, n_known = copy.audit("funnel").to_pandas(), len(copy.sql("SELECT DISTINCT known_id FROM attributions"))
    assert funnel.groupby("population").n_reached.max().to_dict() == {"attributed": n_known, "injected": 200}


def test_asteroids_are_not_misses_of_a_distant_search(tmp_path):
    belt = belt_field(60, clutter=50)
    survey = belt.store(tmp_path, belt.catalogue(), calibrate__enabled=False)
    survey.run(jobs=1, check=False)
    audit = survey.audit("known").to_pandas().set_index("quantity")
    assert audit.n_seasons["all"] == audit.n_out_of_range["all"]
    assert audit.n_seasons["all"] == pytest.approx(belt.detections.query("owner >= 0").owner.nunique(), abs=2)
    assert np.isnan(audit.completeness["all"])
    # At opposition, the main belt moves by 0.2 to 0.3 degrees a day.
    assert audit.loc[["rate_deg_day"]].set_index("low").n_seasons.idxmax() == 0.2
    assert set(survey.audit("objects")["outcome"].to_pylist()) == {"out_of_range"}
    survey.report(page := tmp_path / "report.html")
    assert "The linker on known objects" in page.read_text()
