"""Compare this checkout with an earlier one, each on one thread. Both should have their kernels compiled.

A FIELD is a folder that `fields/make_survey.py` wrote.
"""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import typer
from search import DISCOVERIES, linked, score, script, searched

app = typer.Typer(help=__doc__, add_completion=False)
HERE = Path(__file__).resolve()


def compare(checkout: Path, measure: Callable[[], dict]) -> None:
    """Call `measure` with the other checkout on PYTHONPATH and then with this one, and print both results."""
    results = []
    for folder in (checkout.resolve(), HERE.parents[1]):
        with patch.dict(os.environ, PYTHONPATH=str(folder), OPENBLAS_NUM_THREADS="1"):
            results.append(measure())
        print(folder.name, json.dumps(results[-1]), flush=True)
    print(f"{results[0]['cpu_s'] / results[1]['cpu_s']:.1f} times faster")


@app.command()
def field(checkout: Path, field: Path) -> None:
    """Time a field from `init` to `dedup`."""
    compare(checkout, lambda: linked(field))


@app.command()
def whole(checkout: Path, field: Path) -> None:
    """Time a field from `init` to `discoveries`, and score those at the level `extended`."""

    def measure() -> dict:
        with searched(field, "discoveries", 1) as (store, cost):
            return cost | score(field, store, DISCOVERIES, "extended")

    compare(checkout, measure)


@app.command("bin")
def one_bin(checkout: Path, field: Path, bin_id: int) -> None:
    """Time the reading and linking of one bin of a field."""

    def measure() -> dict:
        with searched(field, "bins", 1) as (store, _):
            return script(HERE, "unit", store, bin_id)

    compare(checkout, measure)


@app.command(hidden=True)
def unit(store: Path, bin_id: int) -> None:
    """Link one bin in this process, with whichever pysso is on the path, and print the cost."""
    from pysso.stages import link
    from pysso.store import Store

    with Store(store) as opened, opened.read() as db:
        settings = db.settings()
        stage = link.stage(settings) if hasattr(link, "stage") else link.LikelihoodStage()
        keys = [unit.key for unit in stage.plan(db, settings) if unit.key % 10**9 == bin_id]
        started_s, parts = time.process_time(), []
        for key in keys:
            inputs = stage.read(db, settings, key)
            result = stage.compute(inputs, settings, key)
            sizes = {"tracklets": len(inputs["tracklets"]), "clusters": len(result.tables["clusters"])}
            parts.append(sizes | {reason: int(count) for reason, count in result.counts.items()})
        print(json.dumps({"cpu_s": round(time.process_time() - started_s, 1), "parts": parts}))


if __name__ == "__main__":
    app()
