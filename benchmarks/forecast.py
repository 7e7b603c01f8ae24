"""Set `pysso forecast` against Sorcha on a year of Rubin's visits, or measure its memory on a large model.

Both programs read the same files: Sorcha's demonstration year of OpSim, and orbits from the reference data's models.
Sorcha has its own `Rubin_full_footprint.ini`, and pysso its defaults. H is drawn so that many lie near the limit.
"""

import csv
import json
import multiprocessing
import os
import subprocess
from pathlib import Path
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import typer
from commands import pysso

# Each population has its file of orbits, and its range of H.
MODELS = {"tno": ("l7_5k.txt", 6.0, 9.5), "belt": ("mba_5k.txt", 16.5, 21.0), "neo": ("granvik_5k.txt", 16.0, 22.5)}
ELEMENTS = {"a": "a", "q": "q", "e": "e", "inc": "inc", "Omega": "node", "argPeri": "argPeri", "meanAnomaly": "ma"}
ELEMENTS |= {"tPeri": "t_p_MJD_TDB", "epoch": "epochMJD_TDB"}
# Each object is grey or red.
COLOURS = {"u-r": (1.75, 2.4), "g-r": (0.48, 0.85), "i-r": (-0.11, -0.3), "z-r": (-0.12, -0.45), "y-r": (-0.12, -0.55)}
BINS = (0, 0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1)

app = typer.Typer(add_completion=False, rich_markup_mode=None, help=__doc__)
Data = Annotated[Path, typer.Argument(help="The folder of reference data.")]
Folder = Annotated[Path, typer.Argument(help="Where to work.")]


def draw_model(data: Path, population: str, size: int, seed: int) -> tuple[pa.Table, pa.Table]:
    """Return Sorcha's tables of orbits and of physical parameters, with random nodes, H and colours."""
    name, *h_range_mag = MODELS[population]
    rng, blanks = np.random.default_rng([seed, *population.encode()]), pyarrow.csv.ParseOptions(delimiter=" ")
    given = pyarrow.csv.read_csv(data / "models" / name, parse_options=blanks)
    given = given.take(np.resize(rng.permutation(len(given)), size))
    names, is_red = {"ObjID": [f"{population}{n}" for n in range(size)]}, rng.integers(2, size=size)
    orbits = {ELEMENTS[column]: given[column] for column in given.column_names if column in ELEMENTS}
    orbits |= {"node": rng.uniform(0, 360, size), "FORMAT": ["KEP" if "a" in orbits else "COM"] * size}
    physical = {"H_r": rng.uniform(*h_range_mag, size), "GS": np.full(size, 0.15)}
    physical |= {colour: np.take(values, is_red) for colour, values in COLOURS.items()}
    return pa.table(names | orbits), pa.table(names | physical)


def write_model(data: Path, population: str, size: int, seed: int, stem: Path) -> None:
    """Write `draw_model` as two CSV files without quotes."""
    for table, suffix in zip(draw_model(data, population, size, seed), (".orbits.csv", ".physical.csv"), strict=True):
        with stem.with_suffix(suffix).open("wb") as file:
            file.write(",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))


def run_sorcha(environment: Path, kernels: Path, pointings: Path, stem: Path, seed: int) -> dict:
    """Return Sorcha's CPU seconds, and the names of the objects that it linked. A finished run is not repeated."""
    if not (result := stem.with_suffix(".sorcha.json")).exists():
        config = (pointings.parents[1] / "survey_setups" / "Rubin_full_footprint.ini").read_text()
        stem.with_suffix(".ini").write_text(config.replace("output_format = sqlite3", "output_format = csv"))
        line = [environment / "bin" / "sorcha-run", "-f", "-c", stem.with_suffix(".ini"), "--pd", pointings]
        line += ["--ob", stem.with_suffix(".orbits.csv"), "-p", stem.with_suffix(".physical.csv")]
        line += ["--ar", kernels, "-o", stem.parent, "-t", output := f"sorcha_{stem.name}"]
        variables = os.environ | {"SORCHA_SEED": str(seed), "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}
        _, status, usage = os.wait4(subprocess.Popen(line, env=variables).pid, 0)
        if status:
            raise SystemExit("Sorcha failed")
        with stem.with_name(f"{output}.csv").open() as file:
            linked = sorted({row["ObjID"] for row in csv.DictReader(file)})
        result.write_text(json.dumps({"cpu_s": usage.ru_utime + usage.ru_stime, "linked": linked}))
    return json.loads(result.read_text())


def tally(probability: np.ndarray, is_linked: np.ndarray) -> str:
    """Describe how many objects Sorcha linked, against the number expected and its counting error."""
    sigma = np.sqrt(np.sum(probability * (1 - probability)))
    return f"{len(probability):,} objects, {probability.sum():.1f} ± {sigma:.1f} expected, {is_linked.sum()} in Sorcha"


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def sorcha(
    context: typer.Context,
    data: Data,
    environment: Annotated[Path, typer.Argument(help="A virtual environment with Sorcha 1.2.1.")],
    kernels: Annotated[Path, typer.Argument(help="The folder for Sorcha's --ar.")],
    folder: Folder,
    population: Annotated[list[str], typer.Option()] = tuple(MODELS),
    size: int = 2000,
    seed: int = 1,
) -> None:
    """Compare the yields, object by object and in total, and the CPU time. Further options go to pysso."""
    [pointings] = environment.absolute().glob("lib/*/site-packages/sorcha/data/demo/baseline_v2.0_1yr.db")
    folder.mkdir(exist_ok=True)
    for name in population:
        write_model(data, name, size, seed, stem := folder.absolute() / f"{name}_{size}_{seed}")
        theirs = run_sorcha(environment, kernels.absolute(), pointings, stem, seed)
        model = (stem.with_suffix(".orbits.csv"), "--physical", stem.with_suffix(".physical.csv"))
        output, cpu_s, _ = pysso("forecast", pointings, *model, "--format", "json", *context.args)
        rows = pa.Table.from_pylist(json.loads(output))
        probability = rows["probability"].to_numpy().astype(float)
        is_linked = np.isin(rows["object_id"].to_pylist(), theirs["linked"])
        print(f"{name}: {tally(probability, is_linked)}")
        print(f"  CPU-s: Sorcha {theirs['cpu_s']:.0f}, pysso {cpu_s:.2f}, {theirs['cpu_s'] / cpu_s:.0f} times less")
        for step in range(len(BINS) - 1):
            own = np.digitize(probability, BINS[1:-1]) == step
            print(f"  {BINS[step]} to {BINS[step + 1]}: {tally(probability[own], is_linked[own])}", flush=True)


@app.command()
def memory(data: Data, folder: Folder, population: str = "belt", size: int = 1_000_000, jobs: int = 2) -> None:
    """Measure the peak memory and the CPU time of a large model."""
    folder.mkdir(exist_ok=True)
    stem = folder / f"{population}_{size}"
    # A command's peak memory starts from its parent's, so the model is made in another process.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_model, (data, population, size, 1, stem))
    model = (stem.with_suffix(".orbits.csv"), "--physical", stem.with_suffix(".physical.csv"))
    how = ("--jobs", jobs, "--force", "--output", output := stem.with_suffix(".parquet"))
    _, cpu_s, peak_mb = pysso("forecast", data / "pointings" / "rubin_opsim_1yr.parquet", *model, *how)
    expected = pq.read_table(output)["probability"].to_numpy().sum()
    print(f"{size:,} orbits: {peak_mb * 2**20 / 1e9:.2f} GB at the peak, {cpu_s:.0f} CPU-s, {expected:,.0f} expected")


if __name__ == "__main__":
    app()
