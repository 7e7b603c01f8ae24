"""The page, from tables made up for it. tests/api/test_characterise.py makes one from a real run."""

import json

import numpy as np
import pyarrow as pa
import pytest

from pysso import Survey
from pysso.api.dossiers import real_discoveries
from pysso.errors import InputError
from pysso.report import MAX_LISTED, QUERIES, Contents, build_report
from pysso.report.coverage import sky_coverage
from pysso.report.discoveries import listed_first
from pysso.report.markup import value_with_error
from pysso.report.tracks import follows_conjunction
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.store import Store
from tests.fixtures.pages import MARKUP, Page, in_browser, needs_browser

SECTIONS = ["discoveries", "sky", "selection", "models", "fits", "methods", "checks", "funnel"]


def exposures(ra, dec, band="r"):
    same = {"radius_deg": 1.5, "night": 57000, "band": band, "mjd_utc": 57000.3, "obs_code": "F51"}
    return pa.table({"ra": ra, "dec": dec} | {name: [value] * len(ra) for name, value in same.items()})


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    return Survey.create(tmp_path_factory.mktemp("report") / "empty.duckdb")


@pytest.fixture(scope="module")
def no_rows(empty):
    with Store(empty.path) as store, store.read() as db:
        tables = {name: db.fetch(f"report/{name}", listed=[], model="calibrated") for name in QUERIES}
        return tables | {"checks": empty.check(), "discoveries": real_discoveries(db)}


def contents(no_rows, n, state="current", groups=None):
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 360, n), rng.uniform(-30, 60, n)
    found = {name: rng.uniform(0.1, 0.9, n) for name in no_rows["discoveries"].column_names}
    found |= {"discovery_id": np.arange(n), "a_au": np.append(rng.uniform(6, 300, n - 1), -40), "class": ["tno"] * n}
    found |= {
        "healpix": healpix.pixel(healpix.NSIDE, ra, dec),
        "identity": [MARKUP] * n,
        "h_mag": pa.nulls(n, "double"),
        "verdict": [None] * (n - 1) + ["reject"],
        "note": [MARKUP] * n,
        "former_ids": [None] * (n - 1) + [[7001, 7002]],
        "split_from": [None] * n,
        "orbit_group": groups or ["tno"] * n,
        "is_heliocentric": [group not in ("tno", None) for group in groups or ["tno"] * n],
        "p_real": [None, *found["p_real"][1:]],
        "vetting_flags": [["it is odd", "it is faint"]] + [[]] * (n - 1),
    }
    tracks = {name: rng.uniform(0, 1, 3 * n) for name in no_rows["tracks"].column_names}
    tables = no_rows | {
        "exposures": exposures(ra, dec, MARKUP),
        "discoveries": pa.table(found),
        "tracks": pa.table(tracks | {"discovery_id": np.arange(n).repeat(3)}),
        "failures": pa.table({"stage": ["link"], "unit_key": [7], "error": [MARKUP]}),
        "checks": pa.table({"check": ["clock"], "status": ["fail"], "subject": [MARKUP], "message": [MARKUP]}),
    }
    stages = {"ingest": "current", "discoveries": state, "identify": state}
    rows = [{"stage": name, "state": value, "units": 1, "cpu_s": 1.0} for name, value in stages.items()]
    counts = pa.array([[("observed_detections", 9)]] * 3, pa.map_(pa.string(), pa.int64()))
    return Contents(MARKUP, MARKUP, Settings(), pa.Table.from_pylist(rows).append_column("rows", counts), tables)


def test_an_empty_store_says_what_it_lacks(empty, tmp_path):
    empty.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert [section["id"] for section in page.all("section")] == SECTIONS
    for phrase in ("has no exposures", "Nothing was injected", "No model has been tested", "has not been run"):
        assert phrase in page.text


def test_a_report_replaces_only_a_report(empty, tmp_path):
    empty.report(tmp_path / "report.html", note="first")
    empty.report(tmp_path / "report.html", note="second")
    assert "second" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for path in (empty.path, tmp_path, tmp_path / "missing" / "report.html"):
        with pytest.raises(InputError):
            empty.report(path)
    assert empty.settings == Settings()


def test_a_large_run_is_bounded_and_self_contained(no_rows):
    text, _ = build_report(contents(no_rows, 5000))
    page = Page(text)
    assert len(page.all("article")) == MAX_LISTED
    assert "has all 5,000" in page.text
    assert len(text) < 4e6
    ids = {attributes.get("id") for _, attributes in page.tags}
    assert all(link["href"].removeprefix("#") in ids for link in page.all("a"))
    assert all(image["src"].startswith("data:image/png") for image in page.all("img"))


@pytest.mark.parametrize(
    ("group", "figure"), [("tno", "orbits"), ("apollo", "asteroid_orbits"), ("interstellar", "interstellar_orbits")]
)
def test_only_what_was_found_gets_a_figure(no_rows, group, figure):
    assert set(build_report(contents(no_rows, 3, groups=[group] * 3))[1]) == {"sky_coverage", figure}


def test_rare_groups_are_listed_among_a_hundred_thousand_asteroids():
    groups = ["main_belt"] * 100_000 + ["apollo"] * 900 + ["interstellar", None, "atira"]
    order = listed_first(pa.table({"orbit_group": groups, "verdict": [None] * (len(groups) - 1) + ["reject"]}))
    assert np.array_equal(np.sort(order), np.arange(len(groups)))
    assert order[:MAX_LISTED].tolist() == [*range(249), *range(100_000, 100_249), 100_900, 100_901]


def test_users_text_stays_text(no_rows):
    page = Page(build_report(contents(no_rows, 2))[0])
    assert len(page.all("script")) == 1
    assert len(page.all("img")) == 2
    assert page.text.count(MARKUP) == 14


def test_stale_products_are_withheld_and_incomplete_ones_marked(no_rows):
    stale, incomplete = (Page(build_report(contents(no_rows, 2, state))[0]) for state in ("stale", "incomplete"))
    assert "stage discoveries is stale" in stale.text
    assert not stale.all("article")
    assert "results are incomplete" in incomplete.text
    assert len(incomplete.all("article")) == 2


@pytest.mark.parametrize(("ra", "dec"), [([359.5, 0.5], [10, 10]), ([0, 180], [89.5, 89.5])], ids=["RA 0", "pole"])
def test_the_map_counts_overlapping_fields(no_rows, ra, dec):
    image = sky_coverage(exposures(ra, dec), no_rows["discoveries"], None).axes[0].images[0]
    (left, right, bottom, top), counts = image.get_extent(), image.get_array()
    assert counts.max() == 2
    assert counts.sum() / counts.size * (right - left) * (top - bottom) == pytest.approx(2 * np.pi * 1.5**2, rel=0.05)


def test_a_drawn_season_ends_at_conjunction_whatever_the_gap():
    # RA 100 is at opposition on 1 January (MJD 56293), so a gap of 200 days about that date ends no season.
    seen = pa.table({"mjd_utc": [56193.0, 56393.0, 56440.0, 56510.0], "ra": [100.0] * 4, "dec": [23.0] * 4})
    assert follows_conjunction(seen).tolist() == [False, False, False, True]


def test_errors_set_the_digits():
    assert [value_with_error(43.21987, sigma) for sigma in (0.004, 0.15, 30)] == [
        "43.220 ± 0.004",
        "43.22 ± 0.15",
        "43 ± 30",
    ]
    assert value_with_error(0.3808712, 3e-6) == "0.380871 ± 0.000003"


def test_flags_verdicts_and_old_names_are_said_in_the_table_and_beside_the_track(no_rows):
    page = Page(build_report(contents(no_rows, 3))[0])
    assert (
        "Flagged for vetting, with no verdict yet: 1 of 3. They come first. Rejected, and listed last: 1." in page.text
    )
    assert page.text.count(f"Rejected. {MARKUP}Formerly also 7001, 7002.") == 2
    assert page.text.count("It is odd; it is faint.") == 2


_CLICKS = """
const table = document.querySelector("#discoveries .sortable"), orders = [];
for (const name of ["a (au)", "a (au)", "a (au)", "p_real", "p_real", "id", "id", "remarks"]) {
  [...table.querySelectorAll("th button")].find((button) => button.textContent == name).click();
  orders.push([...table.tBodies[0].rows].map((row) => parseInt(row.cells[0].textContent)));
}
document.body.dataset.orders = JSON.stringify(orders);
"""


@needs_browser
def test_a_browser_sorts_the_table_and_runs_nothing_else(no_rows, tmp_path):
    shown = contents(no_rows, 12)
    dom = in_browser(build_report(shown)[0], tmp_path, _CLICKS)
    assert "<title>pysso: &lt;script" in dom
    page = Page(dom)
    assert [len(page.all(name)) for name in ("script", "img", "svg")] == [2, 2, 24]
    assert [section["id"] for section in page.all("section")] == SECTIONS

    ids, by_a = list(range(12)), np.argsort(shown.tables["discoveries"]["a_au"]).tolist()
    by_p = (1 + np.argsort(shown.tables["discoveries"]["p_real"][1:])).tolist()
    orders = json.loads(page.all("body")[0]["data-orders"])
    assert orders == [by_a, by_a[::-1], ids, [*by_p, 0], [*by_p[::-1], 0], ids, ids[::-1], [0, 11, *ids[1:11]]]
