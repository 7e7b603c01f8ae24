"""The manual's queries, the guides' commands and the notebook, run as they are printed."""

import csv
import functools
import json
import math
import re
import shlex
import shutil
from pathlib import Path

import duckdb
import matplotlib.pyplot as plt
import pyarrow.csv
import pytest
from typer.testing import CliRunner

import pysso.demo.run
from pysso import Survey
from pysso.cli import build_app
from pysso.demo.mock import TINY
from pysso.store.audits import audit_names
from tests.fixtures.products import sent

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOK = ROOT / "docs" / "notebooks" / "query_and_select.ipynb"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    ("page", "query"),
    [
        pytest.param(page.stem, sql, id=f"{page.stem}-{n}")
        for page in PAGES
        for n, sql in enumerate(blocks(page, "sql"))
    ],
)
def test_each_query_runs(searched, tmp_path, monkeypatch, page, query):
    monkeypatch.chdir(tmp_path)
    writes = any(statement.type != duckdb.StatementType.SELECT for statement in duckdb.extract_statements(query))
    survey = Survey.open(shutil.copy(searched.path, tmp_path)) if writes else searched
    result = survey.sql(query, write=writes)
    assert writes or result.num_columns
    assert page != "cookbook" or result.num_rows


def test_the_cookbook_needs_pysso_only_where_it_says_so(searched):
    with duckdb.connect(searched.path, read_only=True) as plain:
        for query in blocks(ROOT / "docs" / "guides" / "cookbook.md", "sql")[:-3]:
            assert plain.sql(query).fetchall()


def run_commands(text):
    app = build_app()
    for line in text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line)
        assert program == "pysso"
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, f"{line}\n{done.output}"
        if arguments[0] in ("sql", "explain", "audit", "compare") and "--output" not in arguments:
            assert len(done.stdout.splitlines()) > 2, line


def test_the_tutorial_runs_from_top_to_bottom(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The demo's own survey takes minutes, so a tiny one stands in for it.
    monkeypatch.setattr(
        pysso.demo.run, "run_demo", functools.partial(pysso.demo.run.run_demo, size=TINY, n_synthetic=1500)
    )
    page = ROOT / "docs" / "guides" / "tutorial.md"
    run_commands("".join(blocks(page, "sh")))
    for name in ("demo/report.html", "probabilities.csv", "mine.html", "found.psv"):
        assert Path(name).stat().st_size

    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert names["nearest"].summary in capsys.readouterr().out
    assert set(names["survey"].audit("funnel")["population"].to_pylist()) == {"injected", "labelled"}


@pytest.mark.filterwarnings("ignore::pysso.errors.PyssoWarning")
def test_the_guide_follows_a_survey_through_three_seasons(three_seasons, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(three_seasons.exposures.parent, "demo/mock")
    Survey.create("demo/survey.duckdb")
    run_commands("".join(blocks(ROOT / "docs" / "guides" / "seasons.md", "sh")))

    survey = Survey.open("live.duckdb")
    first, second = (sent(Path(name)) for name in ("batch1.psv", "batch2.psv"))
    assert not first.keys() & second.keys()
    assert not {*first.values()} & {*second.values()}
    assert ("p000001" in first.values(), "2013SA301" in second.values()) == (True, True)
    assert any(name.startswith("r") for name in second.values())
    assert "p000002" not in {*first.values(), *second.values()}
    kept = survey.sql("FROM discovery_detections SEMI JOIN kept_discoveries USING (discovery_id)")
    assert set(kept["detection_id"].to_pylist()) <= first.keys() | second.keys()
    assert survey.sql("SELECT len(nights) AS n FROM corrections")["n"].to_pylist() == [1]


def test_the_guide_leads_from_rubins_tables_to_a_selection_function(rubin_tables, monkeypatch):
    monkeypatch.chdir(rubin_tables)
    commands = "".join(blocks(ROOT / "docs" / "guides" / "rubin.md", "sh"))
    run_commands(commands.replace("population.size=20000", "population.size=1200"))

    survey = Survey.open("rubin.duckdb")
    probabilities = {row["object_id"]: row["probability"] for row in pyarrow.csv.read_csv("chances.csv").to_pylist()}
    labels = survey.sql("FROM identifications").to_pylist()
    assert sorted((row["label"], row["designation"]) for row in labels) == [
        ("known", name) for name in sorted(probabilities)
    ]
    assert sum(probabilities.values()) == pytest.approx(len(labels), rel=0.25)
    outcomes = survey.sql("SELECT outcome FROM synthetic_crossings")["outcome"].to_pylist()
    assert outcomes.count("off_camera") / len(outcomes) == pytest.approx(1 - 9.6 / (math.pi * 2.047**2), abs=0.03)
    lines = Path("found.psv").read_text().replace(" ", "").splitlines()
    first = next(csv.DictReader((line for line in lines if line[0] not in "#!"), delimiter="|"))
    assert (first["stn"], first["band"][0], first["notes"], first["obsSubID"][:6]) == ("X05", "L", "Z", "600000")


def code_cells():
    return [cell for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]


def test_the_notebook_runs_on_a_folder_like_the_demos(searched, mock, tmp_path, monkeypatch):
    shutil.copytree(mock.exposures.parent, tmp_path / "demo" / "mock")
    shutil.copy(searched.path, tmp_path / "demo" / "survey.duckdb")
    (folder := tmp_path / NOTEBOOK.parent.relative_to(ROOT)).mkdir(parents=True)
    monkeypatch.chdir(folder)
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: (plt.gcf().canvas.draw(), plt.close()))

    names = {}
    for cell in code_cells():
        exec("".join(cell["source"]), names)
    assert names["expected"] == pytest.approx(len(names["found"]), abs=3 * math.sqrt(len(names["found"])))
    assert names["probability"][0] > 0.5 > 0.01 > names["probability"][-1]


def test_the_notebook_is_committed_without_outputs():
    assert [cell["id"] for cell in code_cells() if cell["outputs"] or cell["execution_count"]] == []


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"pysso\.(\w+)", text)) == {*pysso.__all__, "stats"}


def test_the_citation_gives_the_packages_version():
    assert f"\nversion: {pysso.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_link_leads_to_a_page_and_heading(page):
    for target, heading in re.findall(
        r"\]\((?!https?:)([\w./-]*\.\w+|)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page for page in [*PAGES[1:], NOTEBOOK] if f"]({page.relative_to(ROOT).as_posix()})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_path_that_is_named_exists(page):
    tops = "benchmarks|docs|migrations|pysso|schema|sql|tests|tools"
    paths = re.findall(rf"(?<=[` ])(?:{tops})/[\w./-]*", page.read_text(encoding="utf-8"))
    # Capitals mark a placeholder.
    assert [path for path in paths if path.islower() and not (ROOT / path).exists()] == []


def test_the_page_on_audits_names_every_audit_and_outcome(searched):
    text = (ROOT / "docs" / "guides" / "audit.md").read_text(encoding="utf-8")
    names = [*audit_names(), *searched.audit("outcomes")["outcome"].to_pylist()]
    assert [name for name in names if f"`{name}`" not in text] == []
