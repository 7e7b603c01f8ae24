"""Time and score the default search on blind test fields.

A FIELD is a folder that one of the generators in `fields/` wrote.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from commands import pysso

from pysso import Survey

app = typer.Typer(help=__doc__, add_completion=False)
Assignments = Annotated[list[str] | None, typer.Option("--set", help="KEY=VALUE")]

FIELD_SCRIPTS = Path(__file__).resolve().parent / "fields"
TUNED_PEER = ["--min-r", "5", "--radius", "400000", "--link-args=-use_univar 2"]
LINKAGES = "SELECT linkage_id, detection_id FROM linkage_detections JOIN linkages USING (linkage_id)"
DISCOVERIES = "SELECT discovery_id, detection_id FROM discovery_detections"
PRODUCTS = """
    stationary_sources detection_masks tracklets tracklet_detections clusters cluster_tracklets cluster_fits linkages
    linkage_detections"""
TRUTH = """
    SELECT any_value(p_real) AS p_real, coalesce(max(n), 0) >= 0.8 * any_value(n_detections) AS is_real
    FROM linkages LEFT JOIN (
        SELECT linkage_id, count(*) AS n FROM linkage_detections JOIN read_parquet(?) USING (detection_id)
        WHERE kind <> 'star' GROUP BY linkage_id, object_id
    ) USING (linkage_id) GROUP BY linkage_id"""


@contextmanager
def searched(
    field: Path, until: str, jobs: int, assignments: list[str] | None = None, preset: str = "default"
) -> Iterator[tuple[Path, dict]]:
    """Search a field in a fresh store, and yield its path and its cost from `init` on. Compile the kernels first."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        store, files = Path(folder) / "search.duckdb", (field / "exposures.csv", field / "detections.parquet")
        steps = [pysso("init", store, "--preset", preset, *(f"--set={assignment}" for assignment in assignments or []))]
        steps.append(pysso("ingest", store, "--exposures", files[0], "--detections", files[1]))
        started = time.monotonic()
        steps.append(pysso("run", store, "--until", until, "--jobs", jobs, "--format", "json"))
        stages = json.loads(steps[-1][0])
        cost = {
            "detections": stages[0]["rows"]["observed_detections"],
            "cpu_s": round(sum(step[1] for step in steps), 1),
            "run_wall_s": round(time.monotonic() - started, 1),
            "run_cores_busy": round(steps[-1][1] / (time.monotonic() - started), 2),
            "peak_mb": round(max(step[2] for step in steps)),
            "store_mb": round(store.stat().st_size / 2**20),
            "parts_s": {"init": round(steps[0][1], 2), "ingest": round(steps[1][1], 2)}
            | {stage["stage"]: stage["cpu_s"] for stage in stages if stage["cpu_s"]},
        }
        yield store, cost


def cost_of(field: Path, until: str, jobs: int) -> dict:
    """Search a field, and return only what that cost."""
    with searched(field, until, jobs) as (_, cost):
        return cost


def script(path: Path, *arguments: object) -> dict:
    """Run a script in its own process, and return the JSON that it prints."""
    return json.loads(subprocess.check_output([sys.executable, "-B", path, *map(str, arguments)]))


def score(field: Path, store: Path, query: str, level: str, kind: str = "distant") -> dict:
    """Score the groups that `query` lists, as rows of group and detection, against the truth of the field."""
    (groups := store.with_name("groups.csv")).write_text(pysso("sql", store, query, "--format", "csv")[0])
    return script(FIELD_SCRIPTS / "score.py", field, groups, "--level", level, "--kind", kind)


def linkage_scores(field: Path, store: Path) -> dict:
    """Score all the linkages of a store, and the confident ones apart."""
    queries = {"linkages": LINKAGES, "p_real>=0.9": f"{LINKAGES} WHERE p_real >= 0.9"}
    return {name: score(field, store, query, "season") for name, query in queries.items()}


def linked(field: Path) -> dict:
    """Return the cost and the scores of a search as far as `dedup`, on one thread."""
    with searched(field, "dedup", 1) as (store, cost):
        return cost | linkage_scores(field, store)


@app.command()
def peer(programs: Path, fields: list[Path]) -> None:
    """Run tuned heliolinx, from your builds in PROGRAMS, and pysso as far as `dedup`, each on one thread."""
    ratios = []
    for field in fields:
        with tempfile.TemporaryDirectory(dir=".") as folder:
            theirs = script(FIELD_SCRIPTS / "run_heliolinx.py", programs, field, Path(folder).resolve(), *TUNED_PEER)
        ours = linked(field)
        ratios.append(round(theirs["cpu_s"] / ours["cpu_s"], 1))
        print(field.name, "heliolinx", json.dumps(theirs), "\npysso", json.dumps(ours), flush=True)
    print(f"times faster: {ratios}, with a median of {np.median(ratios)}")


@app.command()
def whole(fields: list[Path], jobs: int = 1, assignments: Assignments = None) -> None:
    """Run the whole search, and score it at the levels `paper` and `extended`."""
    for field in fields:
        with searched(field, "discoveries", jobs, assignments) as (store, cost):
            scores = {level: score(field, store, DISCOVERIES, level) for level in ("paper", "extended")}
            print(field.name, json.dumps(cost | scores), flush=True)


@app.command()
def scaling(small: Path, large: Path, repeats: int = 3) -> None:
    """Measure how much faster the CPU time grows than the detections, as far as `dedup`."""
    for _ in range(repeats):
        few, many = linked(small), linked(large)
        growth = (many["cpu_s"] / few["cpu_s"]) / (many["detections"] / few["detections"])
        print(json.dumps({"time_over_data": round(growth, 2)}), json.dumps(few), json.dumps(many), sep="\n", flush=True)


@app.command()
def threads(field: Path, until: str = "dedup", repeats: int = 3) -> None:
    """Time one thread against two, and against two independent runs side by side."""
    queries = [f"SELECT count(*), sum(hash(t, rowid)) FROM {table} AS t" for table in PRODUCTS.split()]
    for _ in range(repeats):
        with searched(field, until, 1) as (first, one), searched(field, until, 2) as (second, two):
            same = all(Survey(first).sql(query).equals(Survey(second).sql(query)) for query in queries)
        with ThreadPoolExecutor(2) as pool:
            apart_s = max(cost["run_wall_s"] for cost in pool.map(lambda _: cost_of(field, until, 1), range(2)))
        gains = {"speed_up": one["run_wall_s"] / two["run_wall_s"], "side_by_side": 2 * one["run_wall_s"] / apart_s}
        print(json.dumps({name: round(gain, 2) for name, gain in gains.items()} | {"identical_rows": same}))
        print(json.dumps(one), json.dumps(two), sep="\n", flush=True)


@app.command()
def reliability(picture: Path, fields: list[Path]) -> None:
    """Search as far as `dedup`, and plot how often linkages are real against their `p_real`."""
    from matplotlib.figure import Figure
    from scipy.stats import binomtest

    parts = []
    for field in fields:
        with searched(field, "dedup", 1) as (store, cost):
            print(field.name, json.dumps(cost | linkage_scores(field, store)), flush=True)
            truth = Survey(store).sql(TRUTH, [str(field / "truth/detections.parquet")])
            parts.append([truth["p_real"].to_numpy(), truth["is_real"].to_numpy()])
    p_real, is_real = np.hstack(parts)
    figure, classes = Figure((4.4, 4.2), layout="constrained"), np.digitize(p_real, [0.01, 0.1, 0.5, 0.9, 0.99])
    axes = figure.subplots(subplot_kw={"xlabel": "mean p_real", "ylabel": "fraction that are real, with 68% interval"})
    axes.plot([0, 1], [0, 1], color="0.7")
    for chosen in (classes == number for number in np.unique(classes)):
        n, n_real, mean = int(chosen.sum()), int(is_real[chosen].sum()), p_real[chosen].mean()
        axes.vlines(mean, *binomtest(n_real, n).proportion_ci(0.68))
        axes.plot(mean, n_real / n, "o", color="C0")
        print(f"{n} linkages of mean p_real {mean:.4f}: {n * mean:.1f} expected real, {n_real} real")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    app()
