"""Score and time the attribution of detections to known objects.

A FIELD comes from `fields/make_sky.py`. Each command makes a fresh store, so that its times include every stage.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import typer
from commands import pysso

from pysso import Survey

sys.path.insert(0, str(Path(__file__).parent / "fields"))
app = typer.Typer(help=__doc__, add_completion=False)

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
CALIBRATIONS = """
    SELECT
        band, error_calibrator, error_source, stated_arcsec, measured_arcsec, shared_arcsec, photometry_source,
        depth_calibrator, n_visits, depth_shift_mag, sigma_depth_mag, plateau_ratio, terms
    FROM calibrations LEFT JOIN station_sensitivity USING (obs_code)"""
CELLS = "SELECT s.*, zero_point_mag FROM sensitivity_cells AS s JOIN exposure_calibrations USING (exposure_id)"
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

SEARCH_SIZES = """
    SELECT
        (SELECT count(DISTINCT known_id) FROM attributions) AS attributed_objects,
        (SELECT count(*) FROM tracklets) AS tracklets, (SELECT count(*) FROM discoveries) AS discoveries,
        count(known_object_id) AS recounted, count(*) AS counted
    FROM counted_discoveries"""
COUNTED_DETECTIONS = """
    SELECT list(detection_id ORDER BY detection_id)
    FROM (
        FROM recounted_detections
        UNION ALL
        SELECT discovery_id, detection_id FROM discovery_detections ANTI JOIN recounted_discoveries USING (discovery_id)
    )
    SEMI JOIN counted_discoveries USING (discovery_id)
    GROUP BY discovery_id"""


@contextmanager
def attributed(catalogue: Path, inputs: list[object], keep: Path | None) -> Iterator[Path]:
    """Ingest into a fresh store, run it with a catalogue, print the cost, and yield the store's path."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        store = keep or Path(folder) / "known.duckdb"
        pysso("init", store, "--set=attribute.enabled=true", f"--set=identify.catalogue_file={catalogue.resolve()}")
        pysso("ingest", store, *inputs)
        status, cpu_s, peak_mb = pysso("run", store, "--until", "attribute", "--jobs", 1, "--format", "json")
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


@app.command()
def clocks(alerts: Path, catalogue: Path, late_s: float = 0.0, jd: int | None = None) -> None:
    """Make ZTF's times late, on the night of one Julian day or else on all, and print what the check says."""
    table = pyarrow.parquet.read_table(alerts)
    times = table["jd"].to_numpy()
    times = times + late_s / 86400 * (jd is None or np.floor(times - 0.3) == jd)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        settings = {"attribute.enabled": True, "identify.catalogue_file": str(catalogue.resolve())}
        survey = Survey.create(Path(folder) / "late.duckdb", settings=settings)
        survey.ingest(detections=table.drop_columns("jd").append_column("jd", [times]))
        survey.run("predict", check=False)
        print(*(row for row in survey.check().to_pylist() if row["check"] == "clock"), sep="\n")


@app.command()
def mask(field: Path, keep: Path | None = None) -> None:
    """Search a field with attribute.mask off and then on, and set the objects that would be counted side by side."""
    counted = []
    with attributed(field / "known.csv", field_inputs(field), keep) as store:
        pysso("run", store, "--until", "calibrate", "--set=population.size=0", "--jobs", 1)
        for value in ("false", "true"):
            status, *_ = pysso("run", store, f"--set=attribute.mask={value}", "--jobs", 1, "--format", "json")
            cpu_s = {row["stage"]: row["cpu_s"] or 0 for row in json.loads(status)}
            search_s = sum(list(cpu_s.values())[list(cpu_s).index("mask") : list(cpu_s).index("identify")])
            print(f"attribute.mask={value}: search {search_s:.1f} CPU-seconds, recount {cpu_s['recount']:.1f}")
            print(pysso("sql", store, SEARCH_SIZES)[0])
            counted.append({tuple(ids) for ids in Survey(store).sql(COUNTED_DETECTIONS)[0].to_pylist()})
    off, on = counted
    n_lost, n_gained = (
        sum(not held.intersection(ids) for ids in these)
        for these, held in ((off, set().union(*on)), (on, set().union(*off)))
    )
    print(
        f"{len(off & on)} have the very same detections; {n_lost} count only without the mask, {n_gained} only with it"
    )


def write_belt(count: int, path: Path, epoch_mjd_tdb: float, listed: Path) -> None:
    """Write a field's `listed` orbits, then made-up main-belt ones at another epoch, `count` in all, as Parquet."""
    from make_field import main_belt
    from make_sky import body

    known = pyarrow.csv.read_csv(listed)
    position, h_mag = main_belt(count - len(known), np.random.default_rng(0))
    rows = np.arange(len(h_mag))
    velocity = (position(rows, epoch_mjd_tdb + 0.01) - position(rows, epoch_mjd_tdb - 0.01)) / 0.02
    states = np.hstack([position(rows, epoch_mjd_tdb), velocity]) + np.hstack(body(10, epoch_mjd_tdb))
    columns = {"object_id": 10_000_000 + rows, "epoch_mjd_tdb": np.full(len(rows), epoch_mjd_tdb), "h_mag": h_mag}
    made_up = pa.table(columns | dict(zip(["x", "y", "z", "vx", "vy", "vz"], states.T, strict=True)))
    pyarrow.parquet.write_table(pa.concat_tables([known, made_up], promote_options="permissive"), path)


def time_kete(python: Path, store: Path, n_sampled: int) -> None:
    """Print kete's time for the crossings of a sample of a store's known objects, and for all in proportion."""
    survey = Survey(store)
    [[count]] = survey.sql("SELECT count(*) FROM known_objects", pandas=True).to_numpy()
    known = survey.sql(f"FROM known_objects WHERE known_id % {max(count // n_sampled, 1)} = 0", pandas=True)
    exposures = survey.sql("SELECT mjd_tdb, obs_code, ra, dec, radius_deg FROM exposures ORDER BY mjd_tdb")
    with tempfile.TemporaryDirectory() as folder:
        columns = {name: np.array(exposures[name].to_pylist()) for name in exposures.column_names}
        np.savez(question := f"{folder}/q.npz", states=np.stack(known.state), epochs=known.epoch_mjd_tdb, **columns)
        line = [python, Path(__file__).with_name("kete_peer.py"), question]
        cpu_s, n_crossings = map(float, subprocess.check_output(line, text=True).split())
    print(f"kete: {n_crossings:,.0f} crossings of {len(known):,} orbits in {cpu_s:.1f} CPU-seconds")
    print(f"  that is {cpu_s * count / len(known):.0f} CPU-seconds for all {count:,}")


@app.command()
def catalogue(
    field: Path,
    count: int = 1_400_000,
    days_away: float = 600,
    kete_python: Path | None = None,
    n_sampled: int = 70_000,
    keep: Path | None = None,
) -> None:
    """Attribute a large catalogue, most of whose objects are not in the field's detections, to a field."""
    first_mjd = pyarrow.csv.read_csv(field / "exposures.csv")["mjd_utc"][0].as_py()
    write_belt(count, path := field / "large_catalogue.parquet", round(first_mjd + days_away), field / "known.csv")
    with attributed(path, field_inputs(field), keep) as store:
        print(pysso("sql", store, FIELD_SCORE.format(field=field))[0])
        if kete_python:
            time_kete(kete_python, store, n_sampled)


@app.command()
def precover(field: Path, n_objects: int = 5) -> None:
    """Time `pysso precover`, start-up included, for each of the last few orbits of a field's known.csv."""
    known = pyarrow.csv.read_csv(field / "known.csv")
    with tempfile.TemporaryDirectory(dir=".") as folder:
        pysso("init", store := Path(folder) / "archive.duckdb")
        pysso("ingest", store, *field_inputs(field))
        for row in range(len(known) - n_objects, len(known)):
            pyarrow.csv.write_csv(known.slice(row, 1), orbit := Path(folder) / "orbit.csv")
            rows, cpu_s, peak_mb = pysso("precover", store, orbit, "--format", "json")
            print(f"{len(json.loads(rows))} detections in {cpu_s:.1f} CPU-seconds, {peak_mb:.0f} MB")


def true_conditions(seed: int, effects: list[str], cells: dict[str, np.ndarray]) -> SimpleNamespace:
    """Return what the generator of `belt` does to an asteroid in each cell: its `keep`, `limit_mag` and `dmag`."""
    import make_sky

    survey = make_sky.plan(SimpleNamespace(**make_sky.PRESETS["belt"]), np.random.default_rng(seed))
    changes = [make_sky.EFFECTS[name](survey, np.random.default_rng([seed, *name.encode()])) for name in effects]
    k, count = cells["exposure_id"] - 1, len(cells["ra"])
    x, y = (cells[name] / survey.radius_deg for name in ("x_deg", "y_deg"))
    at = SimpleNamespace(v=make_sky.direction(np.radians(cells["ra"]), np.radians(cells["dec"])), k=k, x=x, y=y)
    at.moving, at.rate, at.keep = np.ones(count, bool), np.full(count, 0.2), np.full(count, survey.p_active, float)
    at.loss, at.dimming, at.dmag, at.dx, at.dy = np.zeros((5, count))
    for change in changes:
        change(at)
    at.limit_mag = survey.limit[k] - at.loss
    return at


@app.command()
def calibration(field: Path, seed: int, effects: list[str], keep: Path | None = None) -> None:
    """Calibrate a `belt` of this seed and these effects by its known objects alone, and compare with the truth."""
    with attributed(field / "known.csv", field_inputs(field), keep) as store:
        survey = Survey(store)
        survey.run(until="pilot")
        survey.sql("DELETE FROM calibrator_visits", write=True)
        print(f"calibrate: {pysso('run', store, '--only', 'calibrate', '--jobs', 1)[1]:.1f} CPU-seconds")
        print(pysso("sql", store, CALIBRATIONS)[0])
        table = survey.sql(CELLS)
    print_errors(table, seed, effects)


def print_errors(table: pa.Table, seed: int, effects: list[str]) -> None:
    """Print how far the cells of `CELLS` are from the truth."""
    cells = {name: table[name].to_numpy() for name in table.column_names}
    truth, night = true_conditions(seed, effects, cells), np.unique(cells["night"], return_inverse=True)[1]
    error, depth_mag = cells["plateau"] / truth.keep - 1, cells["limit_mag"] - truth.limit_mag
    print(f"plateau of {len(error):,} cells: mean {error.mean():+.1%}, rms {np.sqrt(np.mean(error**2)):.1%}")
    by_truth = np.array_split(error[np.argsort(truth.keep)], 5)
    print("  by fifths of the true plateau:", *(f"{part.mean():+.1%}" for part in by_truth))
    print(f"depth: mean {depth_mag.mean():+.3f} mag, rms {np.sqrt(np.mean(depth_mag**2)):.3f}")
    nightly_mag = np.bincount(night, np.nan_to_num(cells["zero_point_mag"]) - truth.dmag) / np.bincount(night)
    print("error of each night's zero point:", *(f"{value:+.3f}" for value in nightly_mag))


if __name__ == "__main__":
    app()
