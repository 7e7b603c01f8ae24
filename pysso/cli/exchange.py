"""The commands that move data into and out of a store: `ingest`, `remove` and `export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pysso.cli import options
from pysso.cli.output import Format, print_table

_COUNTS = "{exposures:,} exposures, {detections:,} detections and {efficiency:,} efficiency samples"


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    for command in (ingest, remove, export):
        app.command()(command)


def ingest(
    store: options.StorePath,
    exposures: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A table of pointings.")] = None,
    detections: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Detections: a file, a quoted glob or a folder.")
    ] = None,
    efficiency: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Points on efficiency curves.")] = None,
    layout: options.LayoutOption = None,
    columns: options.ColumnsOption = None,
    mapping: options.MapOption = None,
    value: options.ValueOption = None,
    station: options.StationOption = None,
    select: Annotated[
        str | None, typer.Option(metavar="SQL", help="Read the result of a SELECT ... FROM source.")
    ] = None,
    time_scale: options.TimeScaleOption = None,
    time_at: options.TimeAtOption = None,
    encoding: options.EncodingOption = None,
    id_prefix: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Put this before the ids, if another station uses the same ones.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each column is read and what --replace takes; store nothing.")
    ] = False,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Replace stored rows with these, a whole exposure at a time."),
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Read the detections on this Dask cluster.")
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="How --dry-run prints.")] = Format.TABLE,
) -> None:
    """Add exposures, detections and efficiencies to a store, all or none. Rows that it already holds are skipped."""
    from pysso.survey import Survey

    result = Survey.open(store).ingest(
        exposures,
        detections,
        efficiency,
        layout=layout,
        columns=columns,
        mapping=options.pairs("--map", mapping),
        values=options.constant_fields(value, station),
        select=select,
        time_scale=time_scale,
        time_at=time_at,
        encoding=encoding,
        dry_run=dry_run,
        replace=replace,
        scheduler=scheduler,
        id_prefix=id_prefix,
    )
    if dry_run:
        print_table(result, form)
    else:
        print(("added or replaced " if replace else "added ") + _COUNTS.format(**result), file=sys.stderr)


def remove(
    store: options.StorePath,
    night: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A night, by its number in exposures.night.")
    ] = None,
    station: Annotated[str | None, typer.Option(metavar="CODE", help="Only this station's part of the nights.")] = None,
    exposure: Annotated[list[str] | None, typer.Option(metavar="ID", help="An exposure, by its id or name.")] = None,
    file: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An ingested file, by its path or its file_id.")
    ] = None,
    damaged: Annotated[bool, typer.Option("--damaged", help="The lost or damaged bulk files of detections.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be taken; change nothing.")] = False,
) -> None:
    """Take nights, exposures or files out of a store, all or none. --night, --exposure and --file may be repeated."""
    from pysso.survey import Survey

    counts = Survey.open(store).remove(
        nights=night or (),
        station=station,
        exposures=exposure or (),
        files=file or (),
        damaged=damaged,
        dry_run=dry_run,
    )
    print(("would remove " if dry_run else "removed ") + _COUNTS.format(**counts), file=sys.stderr)


def export(
    store: options.StorePath,
    file: Annotated[Path, typer.Argument(help="The file to write; for difi, a folder.")],
    to: Annotated[
        str | None,
        typer.Option(
            metavar="FORMAT",
            help="ades (XML if FILE ends in .xml, else PSV), ades-psv, ades-xml, mpc80, sorcha, mpcorb or difi; "
            "for any table, parquet, csv, ecsv or fits, or for a paper latex or mrt.",
        ),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The table or view; by default the discoveries, for a paper only the real."),
    ] = None,
    query: Annotated[str | None, typer.Option(metavar="SQL", help="A query, in place of a table.")] = None,
    real: Annotated[
        bool, typer.Option("--real", help="Leave the synthetic and mixed discoveries out of the table.")
    ] = False,
    known: Annotated[
        bool, typer.Option("--known", help="Write the detections attributed to known objects, not the discoveries.")
    ] = False,
    force: options.ForceOption = False,
    new: Annotated[
        bool, typer.Option("--new", help="Write only the observations not yet sent, and record them as a batch.")
    ] = False,
    batch: Annotated[int | None, typer.Option(metavar="ID", help="Write an earlier batch again, unchanged.")] = None,
    submitter: Annotated[str | None, typer.Option(metavar="NAME", help="Who submits the astrometry.")] = None,
    measurer: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Who measured it. May be repeated.")
    ] = None,
    telescope: Annotated[str, typer.Option(metavar="DESIGN", help="The telescope's design.")] = "reflector",
    aperture: Annotated[float | None, typer.Option(metavar="METRES", help="The telescope's aperture.")] = None,
    detector: Annotated[str, typer.Option(help="The kind of detector.")] = "CCD",
    ast_cat: Annotated[str, typer.Option(metavar="CODE", help="ADES's code for the reference catalogue.")] = "UNK",
    mode: Annotated[str, typer.Option(metavar="CODE", help="ADES's code for the kind of instrument.")] = "CCD",
    observer: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Who observed. May be repeated.")] = None,
    band: Annotated[
        list[str] | None, typer.Option(metavar="YOURS=THEIRS", help="The MPC's name for a band, or none.")
    ] = None,
    note: Annotated[
        str, typer.Option(metavar="LETTERS", help="The MPC's notes: Z for a survey's astrometry, reported by others.")
    ] = "",
    ack: Annotated[str | None, typer.Option(metavar="TEXT", help="The ACK line of an 80-column file.")] = None,
    ack_to: Annotated[str | None, typer.Option(metavar="EMAIL", help="The AC2 line: where the MPC replies.")] = None,
) -> None:
    """Write discoveries for the MPC or other tools, or any table as a file. Synthetic ones are never submitted."""
    from pysso.survey import Survey

    survey = Survey.open(store)
    written = survey.export(
        file,
        to,
        table=table,
        query=query,
        force=force,
        new=new,
        batch=batch,
        real=real,
        known=known,
        submitter=submitter,
        measurers=measurer or (),
        telescope_design=telescope,
        aperture_m=aperture,
        detector=detector,
        ast_cat=ast_cat,
        mode=mode,
        observers=observer or (),
        bands=options.pairs("--band", band),
        notes=note,
        ack=ack,
        ack_to=ack_to,
    )
    for path, count in written.items():
        print(f"wrote {count:,} rows to {path}", file=sys.stderr)
        if new and count:
            last = survey.sql("SELECT max(batch_id) FROM submission_batches")[0][0]
            print(f"they are on record as batch {last}", file=sys.stderr)
