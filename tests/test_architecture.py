"""What the lineage of the SQL and the imports of the Python must show."""

import ast
import re
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

from pysso import Survey
from pysso.runner.pipeline import Pipeline
from pysso.runtime import kernel_cache
from pysso.settings.loading import PRESETS, build_settings, setting_fields
from pysso.store.definitions import definitions
from pysso.store.lineage import lineage
from pysso.store.parsing import parse_access
from pysso.store.resources import sql_files, statement, statement_names, without_comments
from tools import write_docs

PACKAGE = Path(__file__).parents[1] / "pysso"
ATTRIBUTION = ["catalogue", "predict", "match", "attribute"]
SEARCH = ["mask", "tracklets", "bins", "link", "fit", "dedup", "extend", "singles", "gather"]

# A module may import from its own layer and those below.
LAYERS = [
    "__init__ __main__ cli",
    "demo",
    "survey api",
    "runner",
    "ingest stages",
    "store",
    "report formats",
    "estimation forecasting",
    "selection checks calibration attribution",
    "injection linking dynamics",
    "observing",
    "orbits stats",
    "sky",
    "settings",
    "runtime errors _version",
]
DEPTHS = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


@cache
def tree_of(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imports_of(path):
    for node in ast.walk(tree_of(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_and_the_science_knows_no_database():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        depth = DEPTHS[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imports_of(path):
            package, part, *_ = [*name.split("."), ""]
            if (package == "pysso" and DEPTHS.get(part, 0) < depth) or (
                package == "duckdb" and depth > DEPTHS["store"]
            ):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert wrong == []


def test_no_modules_import_each_other():
    """Imports inside functions count, and so do those for type checking: neither module could be read alone."""
    graph = {
        module: {name if name in MODULES else name.rpartition(".")[0] for name in imports_of(path)} & MODULES.keys()
        for module, path in MODULES.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def holds_a_kernel(path):
    functions = (node for node in ast.walk(tree_of(path)) if isinstance(node, ast.FunctionDef))
    return any(re.search(r"kernel|jit", ast.unparse(each)) for node in functions for each in node.decorator_list)


def test_no_kernel_depends_on_the_settings():
    """A kernel is compiled again when any module that its cache digests changes, even in a setting's description."""
    kernel_modules = [module for module, path in MODULES.items() if holds_a_kernel(path)]
    assert len(kernel_modules) > 20
    wrong = set()
    reached = list(kernel_modules)
    for module in reached:
        _, imported = kernel_cache._digest_and_imports(str(MODULES[module]))
        for name in MODULES.keys() & imported:
            if name.startswith("pysso.settings"):
                wrong.add(f"{module} imports {name}")
            elif name not in reached:
                reached.append(name)
    assert not wrong, "\n".join(sorted(wrong))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, path in MODULES.items():
        for node in ast.walk(tree_of(path)):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    shared = [f"{name} is in {', '.join(modules)}" for name, modules in homes.items() if len(modules) > 1]
    assert not shared, "\n".join(shared)


def test_no_folder_is_crowded():
    assert len(list(PACKAGE.glob("*.py"))) <= 6
    files = [
        path
        for top in ("pysso", "sql", "schema", "tests", "docs")
        for path in (PACKAGE.parent / top).rglob("*")
        if path.suffix in (".py", ".sql", ".md")
    ]
    assert [folder for folder, n in Counter(path.parent for path in files).items() if n > 20] == []


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []


def test_a_command_with_nothing_to_compute_imports_nothing_heavy(tmp_path):
    Survey.create(store := tmp_path / "empty.duckdb")
    command = [sys.executable, "-X", "importtime", "-m", "pysso", "status", store]
    imported = {
        line.split()[-1] for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "duckdb" in imported
    assert not imported & {"astropy", "healpy", "matplotlib", "networkx", "numba", "pandas.core", "rebound", "scipy"}


@pytest.mark.parametrize("preset", PRESETS)
def test_the_stages_run_in_the_order_of_the_flow(preset):
    pipeline = Pipeline(build_settings(preset))
    flow = [*ATTRIBUTION, "pilot", "calibrate", "population", "ephemerides", "inject", *SEARCH, "discoveries"]
    assert pipeline.upstream("discoveries") == set(flow[:-1])
    assert list(pipeline.stages)[: len(flow)] == flow
    order = list(pipeline.stages)
    assert [name for index, name in enumerate(order) if not pipeline.parents[name].issubset(order[:index])] == []


def test_the_search_cannot_tell_which_detections_are_synthetic():
    graph, pipeline = lineage(), Pipeline(build_settings())
    # It may read its own products, and any table that no stage makes unless that holds detections or their truth.
    other_products = {table for stage in pipeline.stages.keys() - SEARCH for table in graph.products(stage)}
    allowed = definitions().keys() - other_products - {"observed_detections", "truth_labels"}
    # The calibration is the same for both kinds, and is made before there is a synthetic one.
    allowed |= {"exposure_calibrations", "exposure_sensitivity", "station_sensitivity"}
    assert pipeline.upstream("calibrate") == {"pilot", *ATTRIBUTION}
    # So are the attributions. Only `mask` may read them, to set the known objects aside.
    assert pipeline.upstream("attribute") == set(ATTRIBUTION[:-1])
    exceptions = {"mask": {"attributions"}}

    def tables_seen(names):
        """Everything behind these names, other than through the view that merges both kinds."""
        for name in names - {"detections"}:
            yield from tables_seen(graph.sources[name]) if name in graph.sources else [name]

    for stage in SEARCH:
        assert set(tables_seen(graph.named_by(stage))) - allowed == exceptions.get(stage, set()), stage
    assert "synthetic_detections" in set(tables_seen(graph.named_by("discoveries")))


def test_every_statement_is_understood_and_every_product_has_one_maker_and_a_unit():
    graph, stages = lineage(), Pipeline(build_settings()).stages
    assert graph.unparsed == ()
    assert set(Counter(table for name in stages for table in graph.products(name)).values()) == {1}
    for name, stage in stages.items():
        assert set(graph.products(name)) == graph.writes(name)
        if stage.unit_column:
            assert all(stage.unit_column in definitions()[table].column_comments for table in graph.products(name))


def test_no_sql_leans_on_what_duckdb_may_change():
    texts = {name: statement(name) for name in statement_names()}
    texts |= {path.name: path.read_text() for path in sql_files("schema") + sql_files("migrations")}
    unstable = re.compile(
        r"\b(hash|md5_number\w*|approx_\w+|reservoir_\w+|random|uuid\w*)\s*\(|\b(using |table)sample\b"
    )
    assert [name for name, sql in texts.items() if unstable.search(without_comments(sql).lower())] == []


def test_no_digest_is_an_exclusive_or():
    """A row that came twice would cancel."""
    assert [path.name for path in sql_files("sql") + sql_files("schema") if "bit_xor" in path.read_text()] == []


@pytest.mark.parametrize(
    ("sql", "reads", "writes"),
    [
        ("WITH a AS (FROM a), b AS (FROM a JOIN c USING (x)) FROM b", "a c", ""),
        ("WITH a AS (SELECT 1) SELECT (FROM a), d AS e FROM f", "f", ""),
        ("WITH RECURSIVE a AS (FROM b UNION FROM a) FROM a", "b", ""),
        ("INSERT INTO a (x) SELECT x FROM B WHERE x IN (FROM a)", "a b", "a"),
        ("UPDATE a SET x = 1 FROM b; DELETE FROM c USING d; TRUNCATE e; COPY f FROM 'g.csv'", "b d", "a c e f"),
        ("WITH a AS (DELETE FROM b RETURNING *), c AS (UPDATE d SET x = 1 RETURNING *) FROM a, c", "", "b d"),
        ("COPY a TO 'b.csv'; FROM cone(1, 2, 3)", "a cone", ""),
    ],
)
def test_what_a_statement_reads_and_writes(sql, reads, writes):
    access = parse_access(sql)
    assert (access.reads - {""}, access.writes) == (set(reads.split()), set(writes.split()))


def test_every_column_and_setting_is_described(tmp_path):
    bare = Survey.create(tmp_path / "empty.duckdb").sql(
        "SELECT table_name, column_name FROM duckdb_columns() WHERE database_name = 'store' AND comment IS NULL"
    )
    assert bare.to_pylist() == []
    assert [name for name, item in definitions().items() if not item.comment] == []
    assert [key for key, field in setting_fields().items() if not field.description] == []


def test_the_generated_pages_are_current():
    outdated = [
        name for name, text in write_docs.pages().items() if (write_docs.DOCS / name).read_text("utf-8") != text
    ]
    assert outdated == [], "run `make docs`"
