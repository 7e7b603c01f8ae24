"""The report's parts for a paper: the criteria, the methods, and the selection function's curves."""

import re
from dataclasses import replace
from xml.etree.ElementTree import tostring

import numpy as np
import pyarrow as pa
import pytest

import pysso.report
from pysso import __version__
from pysso.orbits.opposition import opposition_motion_deg_day
from pysso.report.funnel import funnel_section
from pysso.report.paper.criteria import search_criteria
from pysso.report.paper.methods import methods_section
from pysso.report.paper.selection_curves import binned_fractions, selection_curves
from pysso.settings.loading import build_settings
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.vectors import ecliptic_to_icrs


@pytest.fixture(scope="module")
def contents(searched, tmp_path_factory):
    """What the searched store gives to its report, without the cost of drawing it."""
    given = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pysso.report, "build_report", lambda contents: given.append(contents) or ("", {}))
        searched.report(tmp_path_factory.mktemp("methods") / "report.html")
    return given[0]


def settings_of(preset="default", **changes):
    return build_settings(preset, None, {key.replace("__", "."): value for key, value in changes.items()})


def methods(contents, **changes):
    """The text of the methods, and the first author of each reference."""
    parts = list(methods_section(replace(contents, **changes)))
    text = " ".join("".join(part.itertext()) for part in parts if part.tag != "ul")
    return text, {re.match(r"\w+", item.text)[0] for part in parts for item in part.iter("li")}


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        (settings_of(), ["beyond 5 au", "5 or more nights", "2 or more oppositions", "below 4 ", "reach 8"], "single"),
        (settings_of("paper"), ["beyond 10 au", "in pairs", "an arc of at least 365 days"], "odds"),
        (settings_of("solar-system"), ["5° a day", "100 km/s", "3 or more nights with", "at least 0.9"], "spread"),
        (settings_of(link__singles=True), ["Beyond 28 au single detections", "7 or more nights"], "another"),
        (settings_of(heliolinc__imported_only=True), ["by another program", "5 or more nights"], "beyond 5 au"),
        (settings_of(attribute__mask=True, identify__catalogue_file=__file__), ["set aside"], ".py"),
    ],
)
def test_the_criteria_are_those_of_the_settings(settings, said, unsaid):
    text = search_criteria(settings, False)
    assert [phrase for phrase in said if phrase not in text] == []
    assert unsaid not in text


def test_an_outside_linkers_own_discoveries_are_not_given_our_cuts():
    settings = settings_of()
    settings = settings.model_copy(update={"link": settings.link.model_copy(update={"imported_only": True})})
    text = search_criteria(settings, True)
    assert "by another program" in text
    assert not re.search("tracklet|nights|odds|season", text)


def test_the_methods_give_the_stores_own_counts(searched, contents):
    [counts] = searched.sql(
        """SELECT (SELECT count(*) FROM observed_detections) AS detections,
        (SELECT count(*) FROM exposures) AS exposures,
        (SELECT count(*) FROM discoveries WHERE origin = 'real') AS found,
        (SELECT count(*) FROM injections WHERE discovered) AS recovered"""
    ).to_pylist()
    text, cited = methods(contents)
    phrases = (
        "{detections:,} detections from {exposures:,} exposures",
        "found {found} objects.",
        "recovered {recovered} ",
    )
    for phrase in (*phrases, "injected 1,500 ", f"pysso {__version__},", search_criteria(searched.settings, False)):
        assert phrase.format(**counts) in text
    assert cited == {"Bernstein", "Bowell", "Kurlander", "Park", "Rein"}


@pytest.mark.parametrize(
    ("settings", "said", "cited"),
    [
        (settings_of(), "No selection function was measured", set()),
        (settings_of("paper"), "nearest synthetic object", {"Holman", "Rein"}),
        (settings_of("paper", heliolinc__imported_only=True), "another program", {"Rein"}),
        (settings_of("solar-system", population__size=9), "placed in a random exposure", {"Jones"}),
        (settings_of(classify__enabled=True), "integrations of 10 Myr", {"Gladman", "Rein"}),
    ],
)
def test_only_what_the_method_uses_is_cited(contents, settings, said, cited):
    text, references = methods(contents, settings=settings)
    assert said in text
    assert references == cited | {"Bernstein", "Bowell", "Kurlander", "Park"}


def test_only_the_passes_that_were_searched_are_counted(contents):
    settings, [fit] = settings_of(population__size=9, population__passes=4), contents.rows("selection")
    assert "independent searches" not in methods(contents, settings=settings)[0]
    tables = contents.tables | {"selection": pa.Table.from_pylist([fit | {"n_passes": 3}])}
    assert "among 3 independent searches" in methods(contents, settings=settings, tables=tables)[0]


@pytest.mark.parametrize(
    ("stage", "state", "said", "unsaid"),
    [
        ("discoveries", "stale", "is stale", "We searched"),
        ("discoveries", "incomplete", "not complete", "We searched"),
        ("selection", "stale", "not up to date: selection", "synthetic"),
    ],
)
def test_unfinished_work_is_not_described(contents, stage, state, said, unsaid):
    rows = [row | {"state": state} if row["stage"] == stage else row for row in contents.status.to_pylist()]
    text, _ = methods(contents, status=pa.Table.from_pylist(rows, contents.status.schema))
    assert said in text
    assert unsaid not in text


def test_the_rate_at_opposition_is_that_of_a_circular_orbit():
    r_au = np.array([2.5, 5.2, 40, 1.0])
    speed = np.sqrt(GM_SUN_AU3_DAY2 / r_au)
    states = ecliptic_to_icrs(np.column_stack([0 * r_au, r_au, 0 * r_au, -speed, 0 * r_au, 0 * r_au]))
    states[-1] *= 1.01
    expected = 0.9856 / (r_au + np.sqrt(r_au))
    assert np.hypot(*opposition_motion_deg_day(states)) == pytest.approx([*expected[:3], np.nan], rel=1e-3, nan_ok=True)


def test_weighted_fractions_and_their_intervals_cover_the_truth():
    rng = np.random.default_rng(0)
    x, is_bright = rng.uniform(0, 400, 200_000), rng.random(200_000) < 0.8  # Half are bright, but oversampled.
    probability, weight = np.where(is_bright, 0.7, 0.3), np.where(is_bright, 1 / 4, 1)
    objects = pa.table({"weight": weight, "probability": probability, "discovered": rng.random(len(x)) < probability})
    _, fraction, (low, high), predicted = binned_fractions(x, np.arange(402.0), objects)
    assert np.isnan(fraction[-1])
    assert [fraction[:-1].mean(), predicted[:-1].mean()] == pytest.approx([0.5, 0.5], abs=0.005)
    assert np.mean((low < 0.5) & (high > 0.5)) == pytest.approx(0.68, abs=0.07)


def test_the_curves_show_the_stores_injections(searched, contents):
    list(selection_curves(shown := replace(contents, drawn={})))
    assert list(shown.drawn) == ["selection_h", "selection_distance", "selection_rate"]
    _, bright, *_, faint = shown.drawn["selection_distance"].axes[0].lines
    limit = float(bright.get_label().removeprefix("m < "))
    expected = searched.sql("SELECT avg(discovered::INT) FROM injections WHERE mag < ?", [limit])[0][0].as_py()
    assert np.nanmean(bright.get_ydata()) == pytest.approx(expected, abs=0.1)
    assert np.nanmean(faint.get_ydata()) < expected / 2


def test_many_kinds_of_label_take_a_row_each(contents):
    steps = contents.rows("funnel")
    funnel = pa.Table.from_pylist([row | {"population": f"kind {k}"} for k in range(15) for row in steps])
    *_, summary, folded = funnel_section(replace(contents, tables=contents.tables | {"funnel": funnel}))
    rows = [[cell.text for cell in row] for row in summary.find(".//tbody")]
    assert [row[:3] for row in rows] == [[f"kind {k}", "1,500", f"{steps[-1]['n_reached']:,}"] for k in range(15)]
    assert tostring(folded, "unicode").startswith("<details><summary>")
    assert len(folded.findall(".//table")) == 15
