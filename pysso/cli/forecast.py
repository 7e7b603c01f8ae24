"""The command that forecasts what a planned survey would discover."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from pysso.cli import options
from pysso.cli.output import Format, checked_format, print_table
from pysso.errors import InputError

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_SUMMARY_DECIMALS = {"expected": 1, "cumulative": 1, "sigma_cumulative": 1, "fraction": 4}


def register(app: typer.Typer) -> None:
    """Add this module's command to the application."""
    app.command()(forecast)


def forecast(
    pointings: Annotated[
        Path, typer.Argument(metavar="POINTINGS", help="OpSim's database, Rubin's visits, or any table of exposures.")
    ],
    model: Annotated[Path | None, typer.Argument(metavar="MODEL", help="A table of orbits with H.")] = None,
    physical: options.PhysicalOption = None,
    station: options.StationOption = None,
    nights: Annotated[int, typer.Option(metavar="N", help="A discovery needs tracklets on so many nights.")] = 3,
    window_days: Annotated[int, typer.Option(metavar="N", help="They must lie within so many days.")] = 15,
    per_night: Annotated[int, typer.Option(metavar="N", help="The detections that make a tracklet.")] = 2,
    max_gap_hours: Annotated[float, typer.Option(metavar="X", help="The longest gap within a tracklet.")] = 1.5,
    min_separation_arcsec: Annotated[float, typer.Option(metavar="X", help="The least length of a tracklet.")] = 0.5,
    link_efficiency: Annotated[
        float, typer.Option(metavar="P", help="The probability of linking, each time that the rule is met.")
    ] = 0.95,
    saturation_mag: Annotated[
        float | None, typer.Option(metavar="MAG", help="Nothing brighter is detected; by default 16 for Rubin.")
    ] = None,
    vignetting: Annotated[bool, typer.Option(help="Let LSSTCam lose depth towards its edge.")] = True,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change seed, reference_band, colours_mag or inject.*."),
    ] = None,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the yield by year and group here.")
    ] = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the yield, as PNG, PDF or SVG.")] = None,
    detections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write simulated detections, as Parquet or CSV.")
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the selection file.")] = None,
    jobs: options.JobsOption = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")] = None,
    exposures: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="More pointings, or Rubin's depths by detector.")
    ] = None,
    layout: options.LayoutOption = None,
    mapping: options.MapOption = None,
    values: options.ValueOption = None,
    time_scale: options.TimeScaleOption = None,
    time_at: options.TimeAtOption = None,
    origin: options.OriginOption = None,
    frame: options.FrameOption = None,
    h_band: options.HBandOption = None,
    epoch: options.EpochOption = None,
    form: options.OutputFormatOption = None,
    output: options.OutputOption = None,
    force: options.ForceOption = False,
) -> None:
    """Print the probability that a planned survey would discover each orbit. It needs no store."""
    import pysso
    from pysso.formats.tables.writing import drafts
    from pysso.settings.loading import parse_assignments

    inputs = (pointings, *(exposures or []), model, physical)
    if model is None and (output or summary or figure):
        raise InputError("give a model: a table of orbits with H. Only --save FILE can do without one")
    written = [path.resolve() for path in (output, summary, figure, detections, save) if path]
    if twice := [path for path in written if written.count(path) > 1]:
        raise InputError(f"{twice[0]} is named for two of the outputs")
    if figure and figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"--figure writes {', '.join(_FIGURE_SUFFIXES)}, and {figure} is none of those")
    form = checked_format(form, output, force, *inputs)
    if form == Format.PARQUET and output is None:
        raise InputError("the parquet format needs --output FILE")
    summary_form = checked_format(None, summary, force, *inputs, option="--summary")
    for option, path in (("--figure", figure), ("--detections", detections)):
        checked_format(Format.TABLE, path, force, *inputs, option=option)
    result = pysso.forecast(
        [pointings, *exposures] if exposures else pointings,
        model,
        station=station,
        nights=nights,
        window_days=window_days,
        per_night=per_night,
        max_gap_hours=max_gap_hours,
        min_separation_arcsec=min_separation_arcsec,
        link_efficiency=link_efficiency,
        saturation_mag=saturation_mag,
        vignetting=vignetting,
        settings=parse_assignments(assignments or []),
        detections=detections,
        save=save,
        force=force,
        jobs=jobs,
        scheduler=scheduler,
        layout=layout,
        mapping=options.pairs("--map", mapping),
        values=options.pairs("--value", values),
        time_scale=time_scale,
        time_at=time_at,
        physical=physical,
        origin=origin,
        frame=frame,
        h_band=h_band,
        epoch_mjd_tdb=epoch,
    )
    if summary:
        print_table(result.summary, summary_form, summary)
    if figure:
        with drafts([figure], force=True) as [draft]:
            result.figure().savefig(draft, dpi=150)
    if model is not None:
        print_table(result.probabilities, form, output)
    _print_summary(result.description, result.summary.to_pylist())
    for path in filter(None, (summary, figure, detections, save)):
        print(f"wrote {path}", file=sys.stderr)


def _print_summary(description: dict[str, str], rows: list[dict[str, float]]) -> None:
    """Print what was assumed, and the rounded rows of the summary, to standard error."""
    import pyarrow as pa

    with redirect_stdout(sys.stderr):
        for name in ("survey", "criteria"):
            print(f"{name}: {description[name]}")
        rounded = [row | {name: round(row[name], n) for name, n in _SUMMARY_DECIMALS.items()} for row in rows]
        print_table(pa.Table.from_pylist(rounded), Format.TABLE)
