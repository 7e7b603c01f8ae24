"""Score the selection function of an outside linker, heliolinx, by the yield that it predicts for a field's objects.

Each FIELD comes from `fields/make_sky.py`, and has one season. The stores and heliolinx's files are kept in it, and
heliolinx is not run again on files that it has linked.
"""

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Annotated

import pyarrow.csv
import typer

from pysso import Survey
from pysso.settings.loading import parse_assignments

INJECTED = {"size": 7000, "footprint_only": True, "q_min_au": 4.5, "e_max": 0.8}
# Each hypothesis is a distance (au), its rate (au/day) and its acceleration. The grid is the one that pysso exports.
HYPOTHESES = {
    "grid": None,
    "distances": ["10 0 0", "20 0 0", "40 0 0"],
    "rates": ["15 -0.003 0", "15 0 0", "15 0.003 0"],
}
SHARED = "-imgs imgs.txt -pairdets pairdets.csv"
STEPS = {
    "make_tracklets": "-dets detections.csv -colformat columns.txt -imgs images.txt -earth earth.csv -obscode "
    "obscodes.txt -maxvel 0.4 -maxtime 1.5 -outimgs imgs.txt -pairdets pairdets.csv -tracklets tracklets.csv "
    "-trk2det trk2det.csv",
    "heliolinc": f"{SHARED} -tracklets tracklets.csv -trk2det trk2det.csv -obspos earth.csv -heliodist hypotheses.txt "
    "-clustrad 190000 -mingeodist 3 -maxgeodist 1000 -outsum clusters.csv -clust2det cluster_dets.csv",
    "link_purify": f"{SHARED} -lflist list.txt -max_astrom_rms 0.4 -maxrms 190000 -outsum linkages.csv "
    "-clust2det linkage_dets.csv",
}
GROUPS = """SELECT discovery_id, detection_id FROM discovery_detections JOIN discoveries USING (discovery_id)
    WHERE origin = 'real'"""


def link(programs: Path, survey: Survey, work: Path, hypotheses: list[str] | None, pass_number: int | None) -> None:
    """Export the store or one pass to the folder `work`, link it with heliolinx, and import the linkages."""
    if not (work / "linkage_dets.csv").exists():
        survey.export_heliolinx(work, pass_number=pass_number, force=True)
        if hypotheses:
            (work / "hypotheses.txt").write_text("\n".join(["#r(AU) rdot(AU/day) mean_accel", *hypotheses, ""]))
        (work / "list.txt").write_text("clusters.csv cluster_dets.csv\n")
        for name, arguments in STEPS.items():
            with (work / f"{name}.log").open("w") as log:
                command = [programs.resolve() / name, *arguments.split()]
                subprocess.run(command, cwd=work, stdout=log, stderr=log, check=True)
    survey.import_heliolinx(work / "pairdets.csv", work / "linkages.csv", work / "linkage_dets.csv")


def report(field: Path, work: Path, survey: Survey) -> None:
    """Print the yield that was predicted against the one found, in all and in its worst part, and any warnings."""
    groups, chances = work / "groups.csv", work / "probabilities.csv"
    pyarrow.csv.write_csv(survey.sql(GROUPS), groups)
    pyarrow.csv.write_csv(survey.select(field / "truth/objects.csv"), chances)
    scorer = [sys.executable, Path(__file__).parent / "fields/score_yield.py", "--tolerance", "0.05"]
    score = json.loads(subprocess.check_output([*scorer, field, groups, chances]))
    misses = {name: (part["expected"] - part["found"]) / max(part["sigma"], 1) for name, part in score["parts"].items()}
    worst = max(misses, key=lambda name: abs(misses[name]))
    [counts] = survey.sql("SELECT n_discovered, n_injected FROM selection_functions").to_pylist()
    print(
        f"{field.name} {work.name}: found {score['found']}, expected {score['expected']} ± {score['sigma']} "
        f"({score['expected'] / score['found'] - 1:+.1%}); worst third: {worst} ({misses[worst]:+.1f} sigma); "
        f"off: {score['off']}; synthetic: {counts['n_discovered']} of {counts['n_injected']}"
    )
    for row in survey.check().to_pylist():
        if row["status"] != "ok":
            print("   ", *row.values(), flush=True)


def main(
    programs: Annotated[Path, typer.Argument(help="The folder that holds make_tracklets, heliolinc and link_purify.")],
    fields: Annotated[list[Path], typer.Argument(metavar="FIELD...", help="Folders that make_sky.py wrote.")],
    hypotheses: Annotated[list[str] | None, typer.Option(help=f"Of {', '.join(HYPOTHESES)}; by default all.")] = None,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting.")] = None,
) -> None:
    """Print, for each field and set of hypotheses, the real discoveries beside the number that was predicted."""
    warnings.simplefilter("ignore")
    settings = {"population": INJECTED, "link.imported_only": True} | parse_assignments(assignments or [])
    for field in fields:
        (masked := field / "outside.duckdb").unlink(missing_ok=True)
        survey = Survey.create(masked, settings=settings)
        survey.ingest(field / "exposures.csv", field / "detections.parquet")
        survey.run("mask", jobs=1)
        n_passes = survey.settings.population.passes
        for name in hypotheses or HYPOTHESES:
            (work := field / name).mkdir(exist_ok=True)
            survey = Survey.open(shutil.copy(masked, work))
            for number in [None, *range(n_passes if n_passes > 1 else 0)]:
                link(
                    programs, survey, work / ("store" if number is None else f"pass{number}"), HYPOTHESES[name], number
                )
            survey.run(jobs=1, check=False)
            report(field, work, survey)


if __name__ == "__main__":
    typer.run(main)
