"""The commands that examine a result: `check`, `audit`, `explain` and `label`."""

from __future__ import annotations

import json
import sys
from enum import StrEnum
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pysso.cli import options
from pysso.cli.output import Format, print_table
from pysso.cli.terminal import print_fitted, print_pairs, print_paragraph
from pysso.errors import InputError, StoreError

if TYPE_CHECKING:
    import pyarrow as pa

_MAX_ROWS = 100


class ExplainKind(StrEnum):
    """The kinds of thing that `explain` can trace."""

    DISCOVERY = "discovery"
    LINKAGE = "linkage"
    DETECTION = "detection"
    OBJECT = "object"


class ExplainFormat(StrEnum):
    """The output formats of `explain`."""

    TEXT = "text"
    TABLE = "table"
    JSON = "json"


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(check)
    app.command()(audit)
    # A synthetic detection's id starts with a minus sign.
    app.command(context_settings={"ignore_unknown_options": True})(explain)
    app.command()(label)


def check(store: options.StorePath, form: options.FormatOption = Format.TABLE) -> None:
    """Say whether the result can be trusted, and if not, why and what to do. Exits with 1 if a check fails."""
    from pysso.survey import Survey

    findings = Survey.open(store).check()
    print_table(findings, form)
    if failed := dict.fromkeys(row["check"] for row in findings.to_pylist() if row["status"] == "fail"):
        raise StoreError(f"{store} fails these checks: {', '.join(failed)}")


def audit(
    store: options.StorePath,
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME",
            help="A file of sql/audits, such as objects. By default: funnel, volumes, purity, completeness, integrity.",
        ),
    ] = None,
    form: options.FormatOption = Format.TABLE,
) -> None:
    """Print where objects were lost, purity, completeness and integrity. Exits with 1 if integrity fails."""
    from pysso.api.audit import SUMMARIES
    from pysso.survey import Survey

    if form == Format.PARQUET or (name is None and form not in (Format.TABLE, Format.JSON)):
        raise InputError(
            "audits print as table or json, or as csv, latex or mrt if one is named; `pysso export` writes their views"
        )
    survey = Survey.open(store)
    summaries = [*SUMMARIES, "known"] if survey.settings.attribute.is_on else SUMMARIES
    tables = survey.audits(summaries if name is None else [name])
    checks = tables["integrity"].to_pylist() if "integrity" in tables else []
    failed = [f"{check['kind']} {check['subject']}" for check in checks if not check["ok"]]
    if name is not None:
        print_table(_rounded(tables[name]) if form == Format.TABLE else tables[name], form)
    elif form == Format.JSON:
        _print_json({"ok": not failed}, tables)
    else:
        _print_audits(tables)
    if failed:
        raise StoreError(
            f"{store} fails these checks of integrity: {', '.join(failed)}. `pysso run` mends a stage that is "
            "not current, and `pysso run --redo STAGE` one whose rows were edited"
        )


def explain(
    store: options.StorePath,
    kind: Annotated[ExplainKind, typer.Argument(metavar="KIND", help="discovery, linkage, detection or object.")],
    id: Annotated[str, typer.Argument(metavar="ID", help="Its id in the store, or the id that your file gave it.")],
    population: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="injected, attributed or a kind of label, if the id is ambiguous."),
    ] = None,
    form: Annotated[
        ExplainFormat, typer.Option("--format", help="The output format; table means text.")
    ] = ExplainFormat.TEXT,
) -> None:
    """Trace a result back to its files and settings, or say where an injected or labelled object was lost."""
    from pysso.survey import Survey

    found = Survey.open(store).explain(kind.value, id, population=population)
    if form == ExplainFormat.JSON:
        _print_json({"kind": kind.value, "id": id, "summary": found.summary}, found.tables)
        return
    print_paragraph(found.summary)
    for name, table in found.tables.items():
        if not len(table):
            continue
        print(f"\n{name.upper()}")
        if name == "settings":
            _print_settings(table)
            continue
        filled = [column for column in table.column_names if table[column].null_count < len(table)]
        filled = [column for column in filled if column != "libraries"]  # Too wide for a table.
        print_fitted(_rounded(table.select(filled).slice(0, _MAX_ROWS)), fold=len(table) <= _MAX_ROWS)
        if len(table) > _MAX_ROWS:
            print_paragraph(f"and {len(table) - _MAX_ROWS:,} more, which --format json gives")
        if name == "runs":
            _print_libraries(table)


def label(
    store: options.StorePath,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A table of detection_id, object_id and perhaps kind.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="OBJECT_ID", help="An object_id that means unlabelled. May be repeated.")
    ] = None,
    encoding: options.EncodingOption = None,
    clear: Annotated[bool, typer.Option("--clear", help="Remove the labels.")] = False,
) -> None:
    """Record which object made which detection, for the audits only. This replaces any earlier labels."""
    from pysso.survey import Survey

    if (file is None) != clear:
        raise InputError("give either a table of labels or --clear")
    counts = Survey.open(store).label(file, ignore=ignore or (), encoding=encoding)
    print("the store has labels for {detections:,} detections of {objects:,} objects".format(**counts), file=sys.stderr)


def _print_audits(tables: dict[str, pa.Table]) -> None:
    """Print the default audits one after another, ending with any checks of integrity that fail."""
    import pyarrow.compute as pc

    if not len(tables["funnel"]):
        print("No object is injected or labelled, so there is no funnel, purity or completeness.\n")
    names = ["funnel", "volumes", "purity", "completeness"] if len(tables["funnel"]) else ["volumes"]
    for name in [*names, "known"] if len(tables.get("known", ())) else names:
        print(name.upper())
        print_table(_rounded(tables[name]), Format.TABLE)
        print()
    failed = tables["integrity"].filter(pc.invert(tables["integrity"]["ok"]))
    print(f"INTEGRITY\n{len(tables['integrity']) - len(failed)} of {len(tables['integrity'])} checks pass")
    if len(failed):
        print_table(failed, Format.TABLE)


def _print_json(head: dict[str, object], tables: dict[str, pa.Table]) -> None:
    """Print one JSON object, with the items of `head` and then each table as a list of rows."""
    print(json.dumps(head, ensure_ascii=False).removesuffix("}"), end="")
    for name, table in tables.items():
        print(f', "{name}": ', end="")
        print_table(table, Format.JSON)
    print("}")


def _print_libraries(runs: pa.Table) -> None:
    """Print the library versions that each run used, once for consecutive runs that used the same."""
    for libraries, alike in groupby(runs.to_pylist(), lambda run: run["libraries"]):
        which = f"run {', '.join(str(run['run_id']) for run in alike)}"
        if versions := json.loads(libraries or "{}"):
            print_pairs(which, versions.items())
        else:
            print_paragraph(f"{which}:  no libraries were recorded")


def _print_settings(table: pa.Table) -> None:
    """Print the settings that each stage used, by run."""
    for (stage, run_id), rows in groupby(table.to_pylist(), lambda row: (row["stage"], row["run_id"])):
        print_pairs(f"{stage}, run {run_id}", ((row["key"], row["value"]) for row in rows))


def _rounded(table: pa.Table) -> pa.Table:
    """Round a table for display: positions, times, purities and radial rates to six decimals, and the rest to four."""
    import pyarrow as pa
    import pyarrow.compute as pc

    for index, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_floating(column.type):
            digits = 6 if name in ("ra", "dec") or "mjd" in name or name.startswith(("purity", "r_rate")) else 4
            table = table.set_column(index, name, pc.round(column.cast(pa.float64()), digits))
    return table
