"""Score and time the attribution of detections to known objects.

A FIELD comes from `fields/make_sky.py`. Each command makes a fresh store, so that its times include every stage.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from commands import pysso

app = typer.Typer(help=__doc__, add_completion=False)

STAGES = ("catalogue", "predict", "match", "attribute")
FIELD_SCORE = """
    WITH truth AS (SELECT detection_id, object_id::VARCHAR AS object_id, kind FROM '{field}/truth/detections.parquet')
    SELECT
        coalesce(kind, 'all') AS kind, count(k.object_id) AS listed, count(a.object_id) AS given,
        count(*) FILTER (a.object_id = t.object_id) AS correct,
        round(100 * correct / listed, 2) AS found_percent, round(100 * correct / given, 3) AS right_percent
    FROM truth AS t
    LEFT JOIN known_objects AS k ON k.object_id = t.object_id
    FULL JOIN attributions AS a USING (detection_id)
    GROUP BY ROLLUP (kind) HAVING kind IS NOT NULL OR grouping(kind) = 1 ORDER BY listed"""
# ZTF writes a number, or else a provisional designation with no space and at least two digits at its end.
ALERT_SCORE = """
    WITH names AS (
        SELECT known_id, unnest([number, replace(provisional, ' ', ''), replace(object_id, ' ', '')]) AS name
        FROM known_objects
    ),
    listed AS (
        SELECT DISTINCT detection_id, known_id
        FROM observed_detections JOIN names ON name = regexp_replace(object_name, '([A-Z])0+', '\\1')
    )
    SELECT
        count(DISTINCT l.known_id) AS objects, count(l.known_id) AS their_alerts, count(a.known_id) AS given,
        count(*) FILTER (a.known_id = l.known_id) AS correct, round(100 * correct / their_alerts, 2) AS found_percent,
        count(*) FILTER (a.known_id IS NOT NULL AND object_name IS NULL) AS unnamed,
        given - correct - unnamed AS named_otherwise, round(100 * (given - correct) / given, 3) AS unconfirmed_percent
    FROM listed AS l
    FULL JOIN attributions AS a USING (detection_id)
    JOIN observed_detections USING (detection_id)"""


@contextmanager
def attributed(catalogue: Path, inputs: list[object], keep: Path | None, until: str = "attribute") -> Iterator[Path]:
    """Ingest into a fresh store, run it with a catalogue, print the cost, and yield the store's path."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        store = keep or Path(folder) / "known.duckdb"
        pysso("init", store, "--set=attribute.enabled=true", f"--set=identify.catalogue_file={catalogue.resolve()}")
        pysso("ingest", store, *inputs)
        status, cpu_s, peak_mb = pysso("run", store, "--until", until, "--jobs", 1, "--format", "json")
        by_stage = {row["stage"]: round(row["cpu_s"], 1) for row in json.loads(status) if row["cpu_s"]}
        print(f"{cpu_s:.1f} CPU-seconds, {peak_mb:.0f} MB; by stage {by_stage}")
        yield store


def field_inputs(field: Path) -> list[object]:
    """Return the options of `pysso ingest` for a field."""
    return ["--exposures", field / "exposures.csv", "--detections", field / "detections.parquet"]


@app.command()
def field(field: Path, keep: Path | None = None) -> None:
    """Attribute a field's detections to the orbits of its known.csv, and score that against its truth."""
    with attributed(field / "known.csv", field_inputs(field), keep) as store:
        print(pysso("sql", store, FIELD_SCORE.format(field=field))[0])


@app.command()
def alerts(alerts: Path, catalogue: Path, keep: Path | None = None) -> None:
    """Attribute ZTF's alerts, and score that against the names that they carry, which attribution never reads."""
    with attributed(catalogue, ["--detections", alerts], keep) as store:
        print(pysso("sql", store, ALERT_SCORE)[0])


if __name__ == "__main__":
    app()
