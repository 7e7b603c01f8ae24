"""Bins out to heliolinx's formats, and linkages back from them."""

import numpy as np
import pyarrow.csv
import pytest
from typer.testing import CliRunner

from pysso import Survey
from pysso.cli import build_app
from pysso.errors import InputError, PyssoWarning
from pysso.formats.heliolinx import read_hypotheses
from pysso.sky.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state
from pysso.sky.vectors import icrs_to_ecliptic

SUMMARY = (
    "#clusternum,rating,reference_MJD,heliohyp0,heliohyp1,heliohyp2,posX,posY,posZ,velX,velY,velZ,"
    "orbit_MJD,orbitX,orbitY,orbitZ,orbitVX,orbitVY,orbitVZ"
)


def column(survey, query):
    return survey.sql(query).column(0).to_pylist()


@pytest.fixture
def files(published, tmp_path):
    """The linkages of the discoveries as heliolinx would print them, with rough orbits, and their detections."""
    linkages = published.sql(
        "SELECT any_value(epoch_mjd_tdb) AS epoch, any_value(state) AS state, "
        "list({t: mjd_utc, x: ra, y: dec, c: obs_code} ORDER BY mjd_utc) AS rows "
        "FROM discovery_linkages JOIN cluster_fits ON cluster_id = linkage_id "
        "JOIN linkage_detections USING (linkage_id) JOIN observations USING (detection_id) GROUP BY linkage_id "
        "ORDER BY linkage_id"
    ).to_pylist()
    lines = {"pairdets": ["#MJD,RA,Dec,idstring,obscode"], "summary": [SUMMARY], "members": ["#clusternum,detnum"]}
    for number, linkage in enumerate(linkages):
        state = icrs_to_ecliptic(np.array(linkage["state"]) * 1.01 - body_state(SUN, linkage["epoch"]))
        mean = ",".join(f"{x:.4f}" for x in state * np.repeat([AU_KM, AU_KM / DAY_S], 3))
        gravity_m_s2 = GM_SUN_AU3_DAY2 / 20**2 * AU_KM * 1000 / DAY_S**2
        orbit = f"{linkage['epoch']:.6f},{mean}" if number % 2 else "0,0,0,0,0,0,0"
        lines["summary"].append(f"{number},MIXED,{linkage['epoch']:.2f},20,1.731457,{-gravity_m_s2 / 2},{mean},{orbit}")
        for row in linkage["rows"]:
            lines["members"].append(f"{number},{len(lines['pairdets']) - 1}")
            lines["pairdets"].append("{t:.7f},{x:.7f},{y:.7f},name,{c}".format(**row))
    for name, text in lines.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(text) + "\n")
    return {name: tmp_path / f"{name}.csv" for name in lines}


@pytest.mark.parametrize("methods", [("heliolinc", "pair"), ("likelihood", "predict")])
def test_imported_linkages_become_discoveries(published_copy, published, files, methods):
    count = len(column(published, "SELECT linkage_id FROM discovery_linkages"))
    assert published_copy.import_heliolinx(**files) == count
    assert {row["stage"]: row["state"] for row in published_copy.status().to_pylist()}["link"] == "stale"
    assert published_copy.import_heliolinx(**files) == 0
    changes = {"link.method": methods[0], "extend.method": methods[1], "pairing.radius": 2}
    published_copy.run("discoveries", settings=changes | {"heliolinc.imported_only": True})
    clusters = published_copy.sql(
        "SELECT DISTINCT source, r_au, round(r_rate_au_day, 6), round(r_acceleration, 6) FROM clusters"
    )
    assert [tuple(row.values()) for row in clusters.to_pylist()] == [("heliolinx", 20, 0.001, 0.5)]
    assert column(published_copy, "SELECT count(cluster_id) FROM imported_outcomes") == [count]
    found = "SELECT object_id FROM injections WHERE discovered"
    assert len(set(column(published_copy, found)) & set(column(published, found))) >= 0.95 * len(
        column(published, found)
    )


def test_imports_join_our_own_clusters_until_forgotten(published_copy, published, files):
    own = column(published, "SELECT cluster_id FROM clusters ORDER BY 1")
    count = published_copy.import_heliolinx(**files)
    published_copy.run("dedup")
    assert column(published_copy, "SELECT cluster_id FROM clusters WHERE source = 'heliolinc' ORDER BY 1") == own
    assert column(published_copy, "SELECT count(DISTINCT cluster_id) FROM clusters") == [len(own) + count]
    assert column(published_copy, "SELECT count(*) FROM linkages") == column(published, "SELECT count(*) FROM linkages")
    assert published_copy.forget_heliolinx() == count
    published_copy.run("link")
    assert column(published_copy, "SELECT cluster_id FROM clusters ORDER BY 1") == own


def test_a_linkage_with_too_few_of_our_tracklets_keeps_its_reason(published_copy, files):
    files["summary"].write_text("".join(files["summary"].read_text().splitlines(keepends=True)[:2]))
    files["members"].write_text("#clusternum,detnum\n0,0\n0,1\n")
    published_copy.import_heliolinx(**files)
    with pytest.warns(PyssoWarning, match="too few tracklets"):
        published_copy.run("discoveries", settings={"heliolinc.imported_only": True})
    assert column(published_copy, "SELECT reason FROM imported_outcomes") == ["too_few_tracklets"]


@pytest.mark.parametrize(
    ("name", "change", "why"),
    [
        ("members", lambda text: text + "0,999999\n", "is not a row of"),
        ("members", lambda text: text + "999999,0\n", "is not a linkage of"),
        ("members", lambda text: text.replace("\n0,", "\n1,"), "no detections of linkage 0"),
        ("summary", lambda text: text + text.splitlines()[1], "given twice"),
        ("pairdets", lambda text: text.replace("\n5", "\n#5", 1), "line 2.*would shift"),
        ("summary", lambda text: text.replace("posX", "x"), "no column 'posX'"),
        ("pairdets", lambda text: text.replace("\n5", "\n4", 1), "row 1: the store has no detection"),
    ],
)
def test_files_that_disagree_are_refused_whole(published_copy, files, name, change, why):
    files[name].write_text(change(files[name].read_text()))
    with pytest.raises(InputError, match=why):
        published_copy.import_heliolinx(**files)
    assert column(published_copy, "SELECT count(*) FROM imported_detections") == [0]


def test_a_search_that_found_nothing_adds_nothing(published_copy, files):
    files["summary"].write_text(SUMMARY + "\n")
    files["members"].write_text("#clusternum,detnum\n")
    assert published_copy.import_heliolinx(**files) == 0
    with pytest.raises(InputError, match="absent"):
        published_copy.import_heliolinx(**files | {"summary": "absent.csv"})


@pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
def test_an_exported_bin_reads_back(published_copy, tmp_path):
    published = published_copy
    [bin_id] = column(published, "SELECT mode(bin_id) FROM clusters")
    folder = tmp_path / "bin"
    done = CliRunner().invoke(build_app(), ["heliolinx", "export", str(published.path), str(folder), f"--bin={bin_id}"])
    assert done.exit_code == 0, done.output
    written = pyarrow.csv.read_csv(folder / "detections.csv")
    same = "SELECT detection_id FROM detections AS d SEMI JOIN written AS w ON round(d.dec, 7) = round(w.dec, 7)"
    same += " AND abs(d.ra - w.ra) < 1e-7"
    stored = set(published.sql(same, tables={"written": written})["detection_id"].to_pylist())
    assert set(column(published, f"SELECT detection_id FROM fit_detections WHERE bin_id = {bin_id}")) <= stored
    assert not set(column(published, "SELECT detection_id FROM detection_masks")) & stored
    assert len(read_hypotheses(folder / "hypotheses.txt")) == 72 * 3
    assert (folder / "obscodes.txt").read_text().splitlines()[1] == "F51 203.744090.936241+0.351543F51"
    earth = np.loadtxt((folder / "earth.csv").read_text().splitlines()[1:-1], delimiter=",", usecols=range(2, 8))
    assert np.linalg.norm(earth[:, :3], axis=1) == pytest.approx(AU_KM, rel=0.02)
    assert np.linalg.norm(earth[:, 3:], axis=1) == pytest.approx(29.8, rel=0.02)
    assert np.abs(earth[:, 2]).max() < 1e5

    again = Survey.create(tmp_path / "again.duckdb")
    again.ingest(detections=folder / "detections.csv", columns=folder / "columns.txt", mapping={"detection_id": "auto"})
    assert column(again, "SELECT ra FROM detections ORDER BY ra") == sorted(written["ra"].to_pylist())
    with pytest.raises(InputError, match="--force"):
        published.export_heliolinx(folder, bin_id)
    with pytest.raises(InputError, match="no bin 7"):
        published.export_heliolinx(folder, 7)
