"""Time and score the preset `solar-system` on a field of `fields/make_sky.py`, kind by kind, on one thread."""

import json
import tempfile
from pathlib import Path

import pyarrow.parquet
import typer
from commands import pysso
from search import FIELD_SCRIPTS, LINKAGES, Assignments, score, script, searched

DISCOVERIES = "SELECT discovery_id, detection_id FROM discovery_detections"
CLASSES = """
    SELECT kind, class, count(*) AS discoveries
    FROM (
        SELECT discovery_id, mode(kind) AS kind
        FROM discovery_detections JOIN '{field}/truth/detections.parquet' USING (detection_id) GROUP BY discovery_id
    )
    JOIN discoveries USING (discovery_id) GROUP BY ALL ORDER BY ALL"""


def main(
    field: Path,
    until: str = "dedup",
    level: str = "fortnight",
    programs: Path | None = None,
    hypotheses: Path | None = None,
    assignments: Assignments = None,
) -> None:
    """Score the confident linkages, or with `--until discoveries` the discoveries.

    With PROGRAMS, the folder of your builds of heliolinx, that is also run on the grid of HYPOTHESES.
    """
    kinds = pyarrow.parquet.read_table(field / "truth/detections.parquet")["kind"].unique().to_pylist()
    query = DISCOVERIES if until == "discoveries" else f"{LINKAGES} WHERE p_real >= 0.9"
    with searched(field, until, 1, ["population.size=0", *(assignments or [])], "solar-system") as (store, cost):
        print("pysso", json.dumps(cost))
        for kind in sorted(kinds):
            print(kind, json.dumps(score(field, store, query, level, kind)), flush=True)
        if until == "discoveries":
            print(pysso("sql", store, CLASSES.format(field=field))[0])
    if programs and hypotheses:
        with tempfile.TemporaryDirectory(dir=".") as folder:
            options = "--hypotheses", hypotheses, "--radius", 100_000
            theirs = script(FIELD_SCRIPTS / "run_heliolinx.py", programs, field, Path(folder).resolve(), *options)
        print("heliolinx", json.dumps(theirs), f"\npysso is {theirs['cpu_s'] / cost['cpu_s']:.1f} times faster")


if __name__ == "__main__":
    typer.run(main)
