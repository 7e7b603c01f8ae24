"""The commands that apply the selection function, test and fit models, and write pages."""

from __future__ import annotations

import math
import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pysso.cli import options
from pysso.cli.output import Format, checked_format, print_table
from pysso.cli.status import print_description
from pysso.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.api.populations.sources import SurveySource
    from pysso.estimation.comparison import Comparison
    from pysso.estimation.result import Estimate

SelectionOption = Annotated[
    str | None, typer.Option(metavar="calibrated|nearest", help="The selection function; by default selection.model.")
]
SurveyArgument = Annotated[
    Path,
    typer.Argument(
        metavar="SURVEY", help="A store, a published survey's folder, or a selection file with --discoveries."
    ),
]
WithOption = Annotated[
    list[Path] | None,
    typer.Option("--with", metavar="SURVEY", help="Another store, folder or selection file, for a joint sample."),
]
DiscoveriesOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="The discoveries of each selection file, in their order, and of each folder or none."
    ),
]
ModelArgument = Annotated[
    Path | None,
    typer.Argument(metavar="MODEL", help="A table of orbits, or of interstellar velocities; by default a stand-in."),
]
PopulationOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Count centaur, tno, neo, interstellar, a group such as main_belt, or all; by default the model's.",
    ),
]
LimitOption = Annotated[
    list[str] | None, typer.Option(metavar="AXIS=LOW:HIGH", help="Count only this range; an end may be left out.")
]
CatalogueOption = Annotated[
    bool, typer.Option("--catalogue-orbits", help="Use the catalogue's orbit and H for identified discoveries.")
]
RandomAnglesOption = Annotated[
    bool,
    typer.Option(
        "--random-angles",
        help="Repeat a small model's orbits with uniform node, peri and M. One resonance keeps its angle.",
    ),
]
SamplesOption = Annotated[int, typer.Option(min=1, help="Orbits to draw, for the stand-in or for random angles.")]
KeepOption = Annotated[bool, typer.Option(help="Keep the result in the store, for the report.")]
ClassOption = Annotated[
    str | None,
    typer.Option("--class", metavar="CLASS", help="Count only this dynamical class, or a resonance such as 3:2."),
]
ClassLabelOption = Annotated[
    str | None,
    typer.Option(metavar="COLUMN[=LABEL,...]", help="Cut the model to the class by this column, not by integration."),
]
ClassSamplesOption = Annotated[
    int, typer.Option(min=1, help="Orbits of the model to integrate for --class, at up to a CPU-second each.")
]


class SizeMethod(StrEnum):
    """How a population's size is estimated."""

    EXACT = "exact"
    PAPER = "paper"


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    for command in (select, compare, estimate, report, show):
        app.command()(command)


def select(
    source: Annotated[
        Path, typer.Argument(metavar="SURVEY", help="A store, a file from --save, or a published survey's folder.")
    ],
    orbits: Annotated[Path | None, typer.Argument(metavar="ORBITS", help="A table of orbits with H.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the store's selection file.")] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The survey's name in that file.")] = None,
    selection: SelectionOption = None,
    physical: options.PhysicalOption = None,
    origin: options.OriginOption = None,
    frame: options.FrameOption = None,
    h_band: options.HBandOption = None,
    epoch: options.EpochOption = None,
    form: options.OutputFormatOption = None,
    output: options.OutputOption = None,
    force: options.ForceOption = False,
) -> None:
    """Print the probability that the survey would discover each orbit."""
    import pysso

    if orbits is None and save is None:
        raise InputError("give a table of orbits, or --save FILE to write the selection file")
    form = checked_format(form, output, force, source, orbits, physical)
    if name is not None and save is None:
        raise InputError("--name is the survey's name in a selection file, so it goes with --save FILE")
    print_description(source)
    if save is not None:
        if source.is_dir():
            raise InputError(f"--save needs a store. {source} is a folder, which serves as it is for a selection file")
        pysso.Survey.open(source).save_selection(save, name=name)
        print(f"wrote {save}", file=sys.stderr)
    if orbits is not None:
        reading = {"physical": physical, "origin": origin, "frame": frame, "h_band": h_band, "epoch_mjd_tdb": epoch}
        print_table(pysso.select(source, orbits, selection=selection, **reading), form, output)


def compare(
    source: SurveyArgument,
    model: ModelArgument = None,
    knee: Annotated[
        str | None,
        typer.Option(
            metavar="BRIGHT,FAINT,KNEE,LIMIT",
            help="Draw H from a knee law. A distant model with no H gets 0.9,0.4,7.7,13.7.",
        ),
    ] = None,
    others: WithOption = None,
    discoveries: DiscoveriesOption = None,
    population: PopulationOption = None,
    dynamical_class: ClassOption = None,
    class_label: ClassLabelOption = None,
    class_samples: ClassSamplesOption = 500,
    limit: LimitOption = None,
    axes: Annotated[
        list[str] | None, typer.Option(metavar="AXIS,AXIS...", help="A KL test; by default a,e,i,H and a,e,i.")
    ] = None,
    selection: SelectionOption = None,
    method: Annotated[SizeMethod, typer.Option(help="How to estimate the size.")] = SizeMethod.EXACT,
    catalogue_orbits: CatalogueOption = False,
    random_angles: RandomAnglesOption = False,
    samples: SamplesOption = 2_000_000,
    draws: Annotated[int, typer.Option(min=1, help="Draws for each KL test.")] = 10_000,
    keep: KeepOption = True,
    physical: options.PhysicalOption = None,
    origin: options.OriginOption = None,
    frame: options.FrameOption = None,
    h_band: options.HBandOption = None,
    epoch: options.EpochOption = None,
    form: options.OutputFormatOption = None,
    output: options.OutputOption = None,
    force: options.ForceOption = False,
) -> None:
    """Estimate a population's size, and test its model against the real discoveries."""
    import pysso
    from pysso.estimation.models import KneeLaw

    paths, tables = [source, *(others or [])], discoveries or []
    form = checked_format(form, output, force, *paths, *tables, model, physical)
    first, *rest = sources = _pair_with_discoveries(paths, tables)
    if isinstance(first, Path) and first.is_file():
        test = partial(pysso.Survey.open(first).compare, others=rest, keep=keep)
    else:
        test = partial(pysso.compare, sources)
    result = test(
        model,
        h_law=KneeLaw(*_parse_knee(knee)) if knee is not None else None,
        population=population,
        dynamical_class=dynamical_class,
        class_label=class_label,
        class_samples=class_samples,
        limits=_parse_limits(limit),
        axes=axes,
        selection=selection,
        method="paper" if method == SizeMethod.PAPER else "exact",
        catalogue_orbits=catalogue_orbits,
        random_angles=random_angles,
        samples=samples,
        draws=draws,
        physical=physical,
        origin=origin,
        frame=frame,
        h_band=h_band,
        epoch_mjd_tdb=epoch,
    )
    _print_result(result, "low and high: the ends of a 95% interval", form, output)


def estimate(
    source: SurveyArgument,
    model: ModelArgument = None,
    h_law: Annotated[
        list[str] | None,
        typer.Option(metavar="single|knee|rolling|tapered", help="A law of H to fit; by default all four."),
    ] = None,
    brighter_than: Annotated[
        float | None,
        typer.Option(metavar="H", help="Give the number below this H; by default one near the faintest found."),
    ] = None,
    fit_inclinations: Annotated[
        bool, typer.Option("--fit-inclinations", help="Fit sin i times a Gaussian, in place of the model's i.")
    ] = False,
    others: WithOption = None,
    discoveries: DiscoveriesOption = None,
    population: PopulationOption = None,
    dynamical_class: ClassOption = None,
    class_label: ClassLabelOption = None,
    class_samples: ClassSamplesOption = 500,
    limit: LimitOption = None,
    selection: SelectionOption = None,
    catalogue_orbits: CatalogueOption = False,
    random_angles: RandomAnglesOption = False,
    samples: SamplesOption = 2_000_000,
    keep: KeepOption = True,
    physical: options.PhysicalOption = None,
    origin: options.OriginOption = None,
    frame: options.FrameOption = None,
    h_band: options.HBandOption = None,
    epoch: options.EpochOption = None,
    form: options.OutputFormatOption = None,
    output: options.OutputOption = None,
    force: options.ForceOption = False,
) -> None:
    """Fit a population's number and law of H to the real discoveries."""
    import pysso

    paths, tables = [source, *(others or [])], discoveries or []
    form = checked_format(form, output, force, *paths, *tables, model, physical)
    first, *rest = sources = _pair_with_discoveries(paths, tables)
    if isinstance(first, Path) and first.is_file():
        fit = partial(pysso.Survey.open(first).estimate, others=rest, keep=keep)
    else:
        fit = partial(pysso.estimate, sources)
    result = fit(
        model,
        h_law=h_law,
        brighter_than_mag=brighter_than,
        fit_inclinations=fit_inclinations,
        population=population,
        dynamical_class=dynamical_class,
        class_label=class_label,
        class_samples=class_samples,
        limits=_parse_limits(limit),
        selection=selection,
        catalogue_orbits=catalogue_orbits,
        random_angles=random_angles,
        samples=samples,
        physical=physical,
        origin=origin,
        frame=frame,
        h_band=h_band,
        epoch_mjd_tdb=epoch,
    )
    legend = "number: objects on the region's orbits whose H is below h_mag"
    if any(row.quantity == "density_au3" for row in result.quantities):
        legend = "density_au3: objects whose H is below h_mag, in an au³ far from the Sun"
    _print_result(result, legend, form, output)


def report(
    store: options.StorePath,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="By default report.html beside the store.")
    ] = None,
    output: options.OutputOption = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Text for the head of the page.")] = "",
    figures: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write each figure here, as PDF.")] = None,
) -> None:
    """Write one self-contained HTML page about the store."""
    from pysso.survey import Survey

    if file is not None and output is not None:
        raise InputError("give either FILE or --output, not both")
    path = file or output or store.parent / "report.html"
    Survey.open(store).report(path, note=note, figures=figures)
    print(f"wrote {path}", file=sys.stderr)


def show(
    store: options.StorePath,
    discovery_id: Annotated[str | None, typer.Argument(metavar="DISCOVERY_ID", help="Or its trkSub.")] = None,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="By default discovery-ID.html beside the store.")
    ] = None,
    linkage: Annotated[str | None, typer.Option(metavar="ID", help="Show this linkage instead.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="MJD or ISO date from which to forecast; by default today.")
    ] = None,
) -> None:
    """Write one self-contained HTML page about a discovery or a linkage."""
    from pysso.survey import Survey

    if linkage is not None and file is None and discovery_id is not None and not discovery_id.isdigit():
        file, discovery_id = Path(discovery_id), None
    print(f"wrote {Survey.open(store).show(discovery_id, file, linkage=linkage, start=start)}", file=sys.stderr)


def _pair_with_discoveries(paths: list[Path], tables: list[Path]) -> list[SurveySource]:
    """Return the surveys, with each selection file paired with the next table of discoveries.

    The folders of published surveys take their turns too, if there are tables enough for them all.
    """
    from pysso.api.own_files import is_selection_file

    files = [not path.is_dir() and is_selection_file(path) for path in paths]
    with_folders = [is_file or path.is_dir() for path, is_file in zip(paths, files, strict=True)]
    if len(tables) not in (sum(files), sum(with_folders)):
        folders = ". Give one for each folder too, or for none" if with_folders != files else ""
        raise InputError(
            f"each selection file needs one --discoveries, but there are {sum(files)} and {len(tables)}{folders}"
        )
    waiting, takers = iter(tables), files if len(tables) == sum(files) else with_folders
    return [(path, next(waiting)) if takes else path for path, takes in zip(paths, takers, strict=True)]


def _print_result(result: Comparison | Estimate, legend: str, form: Format, output: Path | None) -> None:
    """Print what was asked, and the legend, to standard error, and then print or write the result's table."""
    for name, text in result.question._asdict().items():
        print(f"{name}: {text}", file=sys.stderr)
    print(legend, file=sys.stderr)
    print_table(_rounded(result.table()) if form == Format.TABLE else result.table(), form, output)


def _rounded(table: pa.Table) -> pa.Table:
    """Return the table with every number that is not whole rounded to three significant figures."""
    rows = [
        {name: float(f"{x:.3g}") if isinstance(x, float) and not x.is_integer() else x for name, x in row.items()}
        for row in table.to_pylist()
    ]
    return table.from_pylist(rows, table.schema)


def _parse_knee(text: str) -> tuple[float, float, float, float]:
    """Return the two slopes, the knee and the limit that the text of `--knee` gives."""
    try:
        bright, faint, knee, limit = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--knee takes four numbers, such as 0.9,0.4,7.7,13.7, not {text!r}") from None
    return bright, faint, knee, limit


def _parse_limits(entries: list[str] | None) -> dict[str, tuple[float, float]]:
    """Return the range of each axis that the `--limit` options give."""
    return {axis: _parse_range(axis, text) for axis, text in options.pairs("--limit", entries).items()}


def _parse_range(axis: str, text: str) -> tuple[float, float]:
    """Return the ends of a range written `LOW:HIGH`. An end that is left out is infinite."""
    try:
        low, high = text.split(":")
        return float(low or -math.inf), float(high or math.inf)
    except ValueError:
        raise InputError(f"--limit takes AXIS=LOW:HIGH, such as a=10:30 or H=:12, not {axis}={text}") from None
