"""The commands that exchange files with an outside linker: `linker` for any, and `heliolinx` in that one's formats."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from pysso.cli import options

_Folder = Annotated[Path, typer.Argument(help="Where to write the files.", show_default=False)]
_ExportedPass = Annotated[
    int | None, typer.Option("--pass", metavar="N", help="With population.passes, the pass to write, from 0.")
]


def register(app: typer.Typer) -> None:
    """Add the commands `linker` and `heliolinx`, with their subcommands, to the application."""

    def add_group(name: str, summary: str, *commands: Callable[..., None]) -> None:
        group = typer.Typer(help=summary)
        for verb, command in zip(("export", "import", "forget"), commands, strict=True):
            group.command(verb)(command)
        app.add_typer(group, name=name, no_args_is_help=True)

    add_group("linker", "Let another program do the linking, and measure what it can find.", export, import_, forget)
    add_group(
        "heliolinx", "Exchange detections and linkages with heliolinx.", export_heliolinx, import_heliolinx, forget
    )


def export(
    store: options.StorePath, folder: _Folder, pass_number: _ExportedPass = None, force: options.ForceOption = False
) -> None:
    """Write the unmasked detections, with the synthetic ones hidden among them, and the exposures."""
    from pysso.survey import Survey

    for path, count in Survey.open(store).export_linker(folder, pass_number=pass_number, force=force).items():
        print(f"wrote {count:,} rows to {path}", file=sys.stderr)


def import_(
    store: options.StorePath,
    file: Annotated[
        Path, typer.Argument(help="A table of linkage_id, and the export's detection_id or obs_id.", show_default=False)
    ],
    pass_number: Annotated[
        int | None, typer.Option("--pass", metavar="N", help="The pass that it must be from; its ids tell anyway.")
    ] = None,
    encoding: options.EncodingOption = None,
) -> None:
    """Add a table of linkages, all or none."""
    from pysso.survey import Survey

    survey = Survey.open(store)
    _print_added(
        survey.import_linker(file, pass_number=pass_number, encoding=encoding), survey.settings.relies_on_imports
    )


def forget(
    store: options.StorePath,
    pass_number: Annotated[int | None, typer.Option("--pass", metavar="N", help="Forget only this pass.")] = None,
) -> None:
    """Remove the imported linkages, and allow changes to what was exported."""
    from pysso.survey import Survey

    print(f"removed {Survey.open(store).forget_linker(pass_number=pass_number):,} linkages", file=sys.stderr)


def export_heliolinx(
    store: options.StorePath,
    folder: _Folder,
    bin_id: Annotated[
        int | None,
        typer.Option("--bin", metavar="BIN_ID", help="One bin of the table bins; by default all the survey."),
    ] = None,
    pass_number: _ExportedPass = None,
    force: options.ForceOption = False,
) -> None:
    """Write the survey, or one bin, as the input files of make_tracklets and heliolinc."""
    from pysso.survey import Survey

    for path, count in (
        Survey.open(store).export_heliolinx(folder, bin_id, pass_number=pass_number, force=force).items()
    ):
        print(f"wrote {count:,} lines to {path}", file=sys.stderr)


def import_heliolinx(
    store: options.StorePath,
    pairdets: Annotated[Path, typer.Option(metavar="FILE", help="The paired detections, from make_tracklets.")],
    outsum: Annotated[Path, typer.Option(metavar="FILE", help="The linkages, from link_purify or heliolinc.")],
    clust2det: Annotated[Path, typer.Option(metavar="FILE", help="Their detections, from the same program.")],
) -> None:
    """Add heliolinx's linkages, all or none."""
    from pysso.survey import Survey

    survey = Survey.open(store)
    _print_added(survey.import_heliolinx(pairdets, outsum, clust2det), survey.settings.relies_on_imports)


def _print_added(added: int, relies_on_imports: bool) -> None:
    """Say how many linkages were added, and what to do next."""
    alone = "" if relies_on_imports else ", with --set link.imported_only=true to measure that linker alone"
    print(f"added {added:,} linkages" + (f"; use `pysso run` to fit them{alone}" if added else ""), file=sys.stderr)
