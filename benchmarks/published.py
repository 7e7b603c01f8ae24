"""Set a published survey's exact probabilities against the draws of the OSSOS survey simulator, and time both."""

import gzip
import resource
import subprocess
import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import pyarrow.parquet as pq
import typer
from commands import pysso
from scipy.stats import chi2

from pysso.api.populations.folders import read_published_selection
from pysso.api.populations.selecting import in_band_of
from pysso.api.populations.sources import read_source
from pysso.estimation.class_cut import ClassCut
from pysso.formats.orbits.brightness import objects_from
from pysso.formats.orbits.reading import read_orbits
from pysso.observing.objects import make_objects
from pysso.orbits.elements import elements_from_states, states_from_elements
from pysso.runtime.arrow import floats, rows_of
from pysso.selection.interface import select_objects
from pysso.sky.vectors import radec_deg

app = typer.Typer(help=__doc__, add_completion=False)
Folder = Annotated[Path, typer.Argument(help="The survey's folder.")]
SURVEYS = {"OSSOS": "20", "CFEPS": ("L", "pre"), "HiLat": "HL", "Alexandersen": "ma"}


def expected_by_block(folder: Path, model: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the name that the simulator prints, the moments, and whether it can see the object, for each crossing.

    The moments are of measured minus true magnitude. The simulator misses the part of a block that lies across RA 0.
    """
    survey = read_published_selection(folder)
    objects = objects_from(in_band_of(survey, read_orbits(model, seed=0)))
    found, crossed = survey.by_block(objects), survey.outlines.crossings(objects.states, objects.epoch_mjd_tdb)
    ra_deg, _ = radec_deg(crossed.position_au - survey.outlines.observer_au[crossed.block, 0])
    low_deg, high_deg = np.array([(min(each.ra_deg), max(each.ra_deg)) for each in survey.blocks])[crossed.block].T
    cut_off = (crossed.object_row * len(survey.blocks) + crossed.block)[(ra_deg < low_deg) | (ra_deg > high_deg)]
    names = np.array([block.efficiency.name[:6] for block in survey.blocks])[found.block]

    bands = np.array([block.efficiency.band for block in survey.blocks])[found.block]
    shift_mag = np.zeros(len(bands))
    for band in np.unique(bands):
        typical_mag = survey.colours_mag[band] - survey.colours_mag[survey.reference_band]
        shift_mag[bands == band] = typical_mag - objects.colours_mag[band][found.object_row[bands == band]]
    p, first, second = found.moments
    moments = np.array([p, first + shift_mag * p, second + shift_mag * (2 * first + shift_mag * p)])
    return names, moments, ~np.isin(found.object_row * len(survey.blocks) + found.block, cut_off)


@app.command()
def draws(
    simulator: Annotated[Path, typer.Argument(help="The F77 program, built with ReadModelFromFile.")],
    folder: Folder,
    model: Annotated[Path, typer.Argument(help="A gzipped model in the simulator's format.")],
    copies: Annotated[int, typer.Option(help="How often the model is repeated.")] = 10,
    seed: int = 20_270_102,
) -> None:
    """Run both programs on the same orbits, and compare their counts in each block and their CPU times."""
    lines = gzip.decompress(model.read_bytes()).decode().splitlines(keepends=True)
    rows = [line for line in lines if not line.startswith("#")]
    with tempfile.TemporaryDirectory(dir=".") as name:
        work = Path(name)
        (work / "model.dat").write_text("".join(lines + rows * (copies - 1)))
        (work / "survey").symlink_to(folder.resolve())
        answers = f"{seed}\n0\nsurvey\nmodel.dat\ndetected.dat\ntracked.dat\n"
        subprocess.run([simulator.resolve()], input=answers, text=True, cwd=work, check=True, capture_output=True)
        their_cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        _, our_cpu_s, peak_mb = pysso("select", folder, work / "model.dat", "--output", work / "selected.parquet")
        total = pq.read_table(work / "selected.parquet")["probability"].to_numpy().sum()
        drawn = np.genfromtxt(work / "detected.dat", str, usecols=(9, 10, 11, 14, 18), ndmin=2)
    drawn = drawn[drawn[:, 2] == "4"]  # The columns are H_rand, the colour, the flag, the true H and the block.
    error_mag = drawn[:, [0, 1, 3]].astype(float) @ [1, -1, -1]
    print(f"{copies * len(rows):,} orbits: the simulator took {their_cpu_s:.1f} CPU-s and drew {len(drawn):,}")
    print(f"pysso select took {our_cpu_s:.1f} CPU-s and {peak_mb:.0f} MB, and expects {total:,.0f}")

    names, moments, is_seen = expected_by_block(folder, model)
    print(f"of those, {copies * moments[0, ~is_seen].sum():,.0f} lie across RA 0, and are left out below")
    names, moments = names[is_seen], copies * moments[:, is_seen]
    variance = moments[0] * (1 - moments[0] / copies)
    print("survey, drawn, expected, sigmas, chi2 of its blocks, and the drawn and exact bias and scatter of H")
    for survey, prefix in (SURVEYS | {"all": ""}).items():
        blocks = [block for block in np.unique(names) if block.startswith(prefix)]
        ours, theirs = np.isin(names, blocks), np.isin(drawn[:, 4], blocks)
        if not theirs.any():
            continue
        (n, first, second), own_mag = moments[:, ours].sum(axis=1), error_mag[theirs]
        sigmas = [
            (np.sum(drawn[:, 4] == block) - moments[0, names == block].sum()) / np.sqrt(spread)
            for block in blocks
            if (spread := variance[names == block].sum()) > 3
        ]
        statistic = np.square(sigmas).sum()
        print(
            f"{survey}: {theirs.sum():,}, {n:,.0f}, {(theirs.sum() - n) / np.sqrt(variance[ours].sum()):+.1f}; "
            f"{statistic:.0f} for {len(sigmas)} (p = {chi2.sf(statistic, len(sigmas)):.2f}); "
            f"{own_mag.mean():+.4f}, {first / n:+.4f}; "
            f"{own_mag.std():.4f}, {np.sqrt(second / n - (first / n) ** 2):.4f}"
        )


@app.command()
def belt(folder: Folder, copies: Annotated[int, typer.Option(help="Sets of angles for each orbit.")] = 10_000) -> None:
    """Count the main classical belt to H = 8.3 with no model, as the sum over the discoveries of 1 / probability."""
    data, rng = read_source(folder, False, ClassCut("classical", None, 1)), np.random.default_rng(0)
    a_au, e, i_deg = elements_from_states(rows_of(data.discoveries, "state", 6))[:3]
    h_mag, weights = floats(data.discoveries, "measured_h_mag"), []
    rows = np.flatnonzero((a_au > 39.4) & (a_au < 48) & (h_mag < 8.3))
    for row in rows:
        states = states_from_elements(a_au[row], e[row], i_deg[row], *rng.uniform(0, 360, (3, copies)))
        objects = make_objects(states, data.selection.epoch_mjd_tdb, h_mag[row])
        weights.append(1 / select_objects(data.selection, objects).probability.mean())
    for name, is_in in {"i < 5°": i_deg[rows] < 5, "i ≥ 5°": i_deg[rows] >= 5, "all": rows >= 0}.items():
        own = np.array(weights)[is_in]
        print(f"{name}: {len(own)} found, {own.sum():,.0f} ± {np.linalg.norm(own):,.0f}")


if __name__ == "__main__":
    app()
