"""`pysso ingest` and `pysso export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pysso.cli import reading
from pysso.cli.core import StorePath
from pysso.cli.output import Format, print_table


def register(app: typer.Typer) -> None:
    app.command()(ingest)


def ingest(
    store: StorePath,
    exposures: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A table of pointings.")] = None,
    detections: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A file, quoted glob or folder.")
    ] = None,
    efficiency: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Points on efficiency curves.")] = None,
    layout: reading.LayoutOption = None,
    columns: reading.ColumnsOption = None,
    mapping: reading.MapOption = None,
    value: reading.ValueOption = None,
    station: reading.StationOption = None,
    select: Annotated[
        str | None, typer.Option(metavar="SQL", help="Read the result of a SELECT ... FROM source.")
    ] = None,
    time_scale: reading.TimeScaleOption = None,
    time_at: reading.TimeAtOption = None,
    encoding: reading.EncodingOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each column would be read; store nothing.")
    ] = False,
    format: Annotated[Format, typer.Option(help="How --dry-run prints.")] = Format.TABLE,
) -> None:
    """Add exposures, detections and efficiencies to a store, all or none. Rows that it holds already are passed over."""
    from pysso.survey import Survey

    result = Survey(store).ingest(
        exposures,
        detections,
        efficiency,
        layout=layout,
        columns=columns,
        mapping=reading.pairs("--map", mapping),
        values=reading.constants(value, station),
        select=select,
        time_scale=time_scale,
        time_at=time_at,
        encoding=encoding,
        dry_run=dry_run,
    )
    if dry_run:
        print_table(result, format)
    else:
        counts = "{exposures:,} exposures, {detections:,} detections and {efficiency:,} efficiency samples"
        print("added " + counts.format(**result), file=sys.stderr)
