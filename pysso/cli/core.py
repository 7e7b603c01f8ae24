"""The commands that make, run and query a store."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from pysso.cli import options
from pysso.cli.linkages import print_distant_linkages
from pysso.cli.output import Format, checked_format, print_table
from pysso.cli.progress import progress_bars
from pysso.cli.status import counted_discoveries, counted_groups, description_of, print_file_status, print_status
from pysso.cli.terminal import print_paragraph
from pysso.errors import IncompleteRunError, InputError


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    for command in (init, run, status, sql, migrate):
        app.command()(command)


def init(
    store: options.StorePath,
    preset: Annotated[
        str, typer.Option(metavar="default|paper|solar-system", help="The settings to start from.")
    ] = "default",
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.")] = None,
    assignments: options.Assignments = None,
) -> None:
    """Make an empty store."""
    from pysso.settings.loading import parse_assignments
    from pysso.survey import Survey

    Survey.create(store, preset, config=config, settings=parse_assignments(assignments or []))
    print(f"created {store}", file=sys.stderr)


def run(
    store: options.StorePath,
    until: Annotated[str | None, typer.Option(metavar="STAGE", help="Stop after this stage.")] = None,
    only: Annotated[str | None, typer.Option(metavar="STAGE", help="Run this stage alone.")] = None,
    redo: Annotated[
        str | None, typer.Option(metavar="STAGE", help="Redo this stage and every stage that depends on it.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Add new nights quickly, keeping the old masks and calibration.")
    ] = False,
    assignments: options.Assignments = None,
    jobs: options.JobsOption = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")] = None,
    form: options.FormatOption = Format.TABLE,
    debug: Annotated[bool, typer.Option("--debug", help="Print the traceback of each unit that fails.")] = False,
) -> None:
    """Run the stages that are not up to date, and print the counts by stage."""
    from pysso.settings.loading import parse_assignments
    from pysso.survey import Survey

    if debug:
        logging.getLogger("pysso").setLevel(logging.DEBUG)
    settings = parse_assignments(assignments or [])
    survey = Survey.open(store)
    try:
        with progress_bars() as progress:
            counts = survey.run(
                until,
                only=only,
                redo=redo,
                update=update,
                settings=settings,
                jobs=jobs,
                scheduler=scheduler,
                progress=progress,
                check=False,  # Its warnings go last, where they are seen.
            )
    except IncompleteRunError:
        print_status(survey, survey.status(), form)
        raise
    print_status(survey, counts, form)
    if found := counted_discoveries(survey, counts):
        print(f"discoveries: {found}", file=sys.stderr)
        if groups := counted_groups(survey):
            print_paragraph(f"by orbit_group: {groups}", sys.stderr, indent="    ")
        print_distant_linkages(survey)
        survey._warn_of_findings(scheduler)


def status(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="A store, or a selection file.", show_default=False)],
    form: options.FormatOption = Format.TABLE,
) -> None:
    """Say whether a store is up to date, with each stage's counts, or which survey a selection file describes."""
    from pysso.survey import Survey

    if (description := description_of(store)) is not None:
        print_file_status(description, form)
        return
    survey = Survey.open(store)
    print_status(survey, survey.status(), form)


def sql(
    store: options.StorePath,
    query: Annotated[
        str | None, typer.Argument(metavar="QUERY", help="SQL, a file of it, or - for standard input.")
    ] = None,
    file: Annotated[Path | None, typer.Option("--file", metavar="FILE", help="Read the query from a file.")] = None,
    form: options.OutputFormatOption = None,
    output: options.OutputOption = None,
    write: Annotated[bool, typer.Option("--write", help="Allow the query to change the store.")] = False,
    force: options.ForceOption = False,
) -> None:
    """Run a query, with pysso's SQL functions."""
    from pysso.survey import Survey

    form = checked_format(form, output, force, store, file)
    with Survey.open(store).stream(_query_text(query, file), write=write) as batches:
        print_table(batches, form, output)


def migrate(store: options.StorePath) -> None:
    """Bring an older store up to this version's format."""
    from pysso.survey import Survey

    before, after = Survey.migrate(store)
    done = f"went from format {before} to {after}" if before < after else f"already has format {after}"
    print(f"{store} {done}", file=sys.stderr)


def _query_text(query: str | None, file: Path | None) -> str:
    """Return the SQL to run: the argument itself, the contents of a file, or standard input."""
    if query is not None and file is not None:
        raise InputError("give either a query or --file, not both")
    if query is not None and query.endswith(".sql") and "\n" not in query:
        file = Path(query) if " " not in query or Path(query[:255]).is_file() else None
    try:
        if file is not None:
            return file.read_text(encoding="utf-8-sig")
        if query is None and sys.stdin.isatty():
            raise InputError("give a query, a file of SQL, or - for standard input")
        return sys.stdin.read() if query is None or query == "-" else query
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read the query from {file or 'standard input'}: {error}") from None
