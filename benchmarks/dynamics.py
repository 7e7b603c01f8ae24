"""Check the dynamics of the inner Solar System against real astrometry, JPL Horizons and ASSIST, and time it.

DATA is the folder of reference data. PYTHON is that of an environment in which `assist_peer.py` runs.
"""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import typer

import pysso
from pysso.api.predicting import named_orbits
from pysso.formats.detections.astrometry import read_astrometry
from pysso.formats.orbits.reading import read_orbits
from pysso.formats.orbits.states import COORDINATES
from pysso.orbits.elements import elements_from_states, states_from_elements
from pysso.orbits.prediction import predict, propagate
from pysso.orbits.tables import fit_objects
from pysso.orbits.weights import expected_errors
from pysso.runtime.arrow import floats, rows_of, stacked
from pysso.runtime.types import Floats
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.stations import observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import angle_rad, normalised, unit_vectors

app = typer.Typer(help=__doc__, add_completion=False)

YEAR_DAYS = 365.25
MJD_2010, MJD_2015, MJD_2021 = 55_197.0, 57_023.0, 59_215.0
APOPHIS_A2_AU_DAY2 = -2.9e-14


def directions(positions: pa.Table) -> Floats:
    """Return the unit vectors of a table's `ra` and `dec`."""
    return unit_vectors(floats(positions, "ra"), floats(positions, "dec"))


def table_of(states: Floats, epochs_mjd_tdb: Floats, **more: list[float]) -> pa.Table:
    """Return barycentric states as a user would give them to `predict_positions`."""
    columns = {"object_id": np.arange(len(states)), "epoch_mjd_tdb": epochs_mjd_tdb}
    return pa.table(columns | dict(zip(COORDINATES, states.T, strict=True)) | more)


def misses_arcsec(python: Path, orbits: pa.Table, mjd_utc: Floats, with_asteroids: bool = True) -> Floats:
    """Return the geocentric angle between `predict_positions` and ASSIST, shaped (orbit, time)."""
    read = read_orbits(orbits)
    question = {"states": stacked(read, *COORDINATES), "epochs": floats(read, "epoch_mjd_tdb")}
    question |= {"terms": np.nan_to_num(rows_of(read, "nongravitational", 9)), "with_asteroids": with_asteroids}
    question |= {"mjd_tdb": utc_to_tdb(mjd_utc), "observer_au": observer_positions_au(mjd_utc, "500")}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("question.npz", "answer.npz")]
        np.savez(files[0], **question)
        subprocess.run([python, Path(__file__).with_name("assist_peer.py"), *files], check=True)
        theirs = normalised(np.load(files[1])["lines_au"])
    return angle_rad(directions(pysso.predict_positions(orbits, mjd_utc)).reshape(theirs.shape), theirs) / ARCSEC_RAD


@app.callback()
def hide_warnings() -> None:
    """Hide the warnings about the bands and repeats of real astrometry."""
    warnings.simplefilter("ignore", pysso.PyssoWarning)


@app.command()
def neos(data: Path) -> None:
    """Fit the five near-Earth objects. The last column is of a second fit, with the stations' published errors."""
    names = [
        "object_id",
        "status",
        "n_detections",
        "n_rejected",
        "rms_arcsec",
        "assumed_sigma_arcsec",
        "max_clock_offset_s",
    ]
    print(*names, "chi2_nu", sep="\t")
    for file in sorted((data / "astrometry/neos").glob("*.obs80")):
        (fit,) = pysso.fit_orbits(file).select(names).to_pylist()
        observed = read_astrometry(file).drop_columns(["sigma_arcsec", "sigma_ra_arcsec", "sigma_dec_arcsec"])
        published_arcsec = expected_errors(observed, np.ones(len(observed), bool)).sigma_arcsec
        fit["chi2_nu"] = fit_objects(observed.append_column("sigma_arcsec", [published_arcsec]))["chi2_nu"][0].as_py()
        print(*(f"{value:.2f}" if isinstance(value, float) else value for value in fit.values()), sep="\t")


@app.command()
def horizons(data: Path) -> None:
    """Give each object's largest miss of Horizons' positions."""
    positions, orbits = (pyarrow.csv.read_csv(data / f"horizons/{x}.csv") for x in ("ephemeris", "elements_ssb_eq"))
    # Both files list the objects in one order, but not always under the same name.
    for row, name in enumerate(positions["targetname"].unique().to_pylist()):
        orbit, worst_arcsec = table_of(stacked(orbits, *COORDINATES)[[row]], floats(orbits, "mjd_tdb")[[row]]), 0.0
        own = positions.filter(pc.field("targetname") == name).rename_columns({"RA": "ra", "DEC": "dec"})
        for code in own["observatory_code"].unique().to_pylist():
            theirs = own.filter(pc.field("observatory_code") == code)
            ours = pysso.predict_positions(orbit, floats(theirs, "mjd_utc"), code)
            worst_arcsec = max(worst_arcsec, angle_rad(directions(ours), directions(theirs)).max() / ARCSEC_RAD)
        days = np.abs(floats(own, "mjd_utc") - floats(orbit, "epoch_mjd_tdb")).max()
        print(f"{name:40} {worst_arcsec:8.4f}″ within {days:.0f} days")


@app.command()
def apophis(data: Path, python: Path) -> None:
    """Give Apophis's largest miss of ASSIST from 2010 to the end of 2020, from orbits of several epochs."""
    orbits, astrometry = {}, data / "astrometry/neos/99942.obs80"
    for name, epoch in (("2010", MJD_2010), ("2015", MJD_2015), ("its default epoch, in 2021", None)):
        fit = pysso.fit_orbits(astrometry, epoch)
        orbits[f"fitted, at {name}"] = rows_of(fit, "state", 6), floats(fit, "epoch_mjd_tdb")
    listed = named_orbits(read_orbits(data / "orbits/mpc_nea_2026.json.gz"), ["99942"])
    orbits["the MPC's, of 2025"] = stacked(listed, *COORDINATES), floats(listed, "epoch_mjd_tdb")
    mjd_utc = np.arange(MJD_2010, MJD_2021, 5.0)
    print("orbit", "all of ASSIST's forces", "with a Yarkovsky term in both", "ASSIST without asteroids", sep="\t")
    for name, orbit in orbits.items():
        cases = (table_of(*orbit), True), (table_of(*orbit, A2=[APOPHIS_A2_AU_DAY2]), True), (table_of(*orbit), False)
        worst = [misses_arcsec(python, table, mjd_utc, with_asteroids).max() for table, with_asteroids in cases]
        print(name, *(f"{arcsec:.3f}″" for arcsec in worst), sep="\t")


@app.command()
def drift(data: Path, python: Path, count: int = 100, seed: int = 1) -> None:
    """Give how far catalogued orbits drift from ASSIST's in the 1, 5 and 10 years before their epochs."""
    bright, near = (read_orbits(data / "orbits" / name) for name in ("jpl_bright_2022.json", "mpc_nea_2026.json.gz"))
    # ASSIST would have its 16 perturbers, which are all this bright, attract themselves.
    a_au, is_light = elements_from_states(stacked(bright, *COORDINATES)).a_au, floats(bright, "h_mag") > 8
    groups = {
        "main belt": bright.filter((a_au > 2) & (a_au < 3.5) & is_light),
        "near-Earth": near,
        "beyond 30 au": bright.filter(a_au > 30).filter(pc.field("h_mag") > 3),
    }
    print("objects", "asteroids in ASSIST", "years", "median", "90%", "99%", sep="\t")
    for name, group in groups.items():
        epoch = np.median(floats(group, "epoch_mjd_tdb"))
        group = group.filter(floats(group, "epoch_mjd_tdb") == epoch)
        states = np.random.default_rng(seed).permutation(stacked(group, *COORDINATES))[:count]
        years, orbits = np.array([1, 5, 10]), table_of(states, np.full(len(states), epoch))
        for with_asteroids in (True, False):
            misses = misses_arcsec(python, orbits, epoch - YEAR_DAYS * years, with_asteroids)
            for span, quantiles in zip(years, np.percentile(misses, [50, 90, 99], axis=0).T, strict=True):
                print(name, with_asteroids, span, *(f"{arcsec:.4f}″" for arcsec in quantiles), sep="\t")


def best_cpu_s(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the least CPU time of several calls, the first of which may compile."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def fortnight_of(states: Floats, rng: np.random.Generator) -> pa.Table:
    """Return each orbit's astrometry on four nights of two weeks, in pairs, with errors of 0.1″."""
    mjd_utc = MJD_2015 + np.add.outer([0, 4, 9, 14], [0.4, 0.42]).ravel()
    seen = predict(states, np.full(len(states), MJD_2015), mjd_utc, "F51")
    (east_deg, north_deg), dec = rng.normal(0, 0.1 / 3600, (2, len(seen))), floats(seen, "dec")
    columns = {"ra": floats(seen, "ra") + east_deg / np.cos(np.radians(dec)), "dec": dec + north_deg}
    columns |= {"sigma_arcsec": np.full(len(seen), 0.1), "obs_code": ["F51"] * len(seen)}
    return pa.table(columns | {"object_id": seen["orbit"], "mjd_utc": seen["mjd_utc"]})


@app.command()
def speed(data: Path, count: int = 2000, seed: int = 1) -> None:
    """Time five years of an orbit, and fits with no starting orbit. `PYTHONPATH` may name another checkout."""
    for name, low_au, high_au in (("main belt", 2.2, 3.3), ("Centaurs", 8, 25), ("TNOs", 35, 50)):
        elements = np.random.default_rng(seed).uniform(
            [low_au, 0, 0, 0, 0, 0], [high_au, 0.3, 20, *[360] * 3], (count, 6)
        )
        states = states_from_elements(*elements.T)
        cpu_s = best_cpu_s(lambda states=states: propagate(states, MJD_2015, MJD_2015 + 5 * YEAR_DAYS))
        print(f"{name}: {1e6 * cpu_s / count:.1f} µs an orbit")
        earth_au = observer_positions_au(MJD_2015, "500")[0]
        at_night = states[angle_rad(states[:, :3] - earth_au, earth_au) < 1][:200]
        observed = fortnight_of(at_night, np.random.default_rng(seed))
        cpu_s = best_cpu_s(lambda observed=observed: fit_objects(observed))
        print(f"{name}: {1e3 * cpu_s / len(at_night):.2f} ms to fit two weeks")
    for name in ("ossos_2013_2014.obs80", "des_tnos.obs80", "ps1_chiron_2001QR322.csv"):
        file = data / "astrometry" / name
        statuses = {row["values"]: row["counts"] for row in pysso.fit_orbits(file)["status"].value_counts().to_pylist()}
        print(f"{name}: {best_cpu_s(lambda file=file: pysso.fit_orbits(file)):.3f} s, {statuses}")


if __name__ == "__main__":
    app()
