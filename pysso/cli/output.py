"""Writes a table as text, CSV, JSON, Parquet or for a journal, to standard output or to a file."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from pysso.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

_OTHER_TABLES = ("ecsv", "fit", "fits", "gz", "psv", "tsv", "vot", "xlsx", "xml")


class Format(StrEnum):
    """The forms in which a table can be printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"
    LATEX = "latex"
    MRT = "mrt"


def checked_format(
    form: Format | None, output: Path | None, force: bool, *inputs: Path | None, option: str = "--output"
) -> Format:
    """Return the output format, by default that of the output's suffix, and check that file before any work is done.

    Raises `InputError` if the output is one of the `inputs`, or exists and `force` is not set.
    """
    if output is None:
        return form or Format.TABLE
    from pysso.formats.tables.writing import require_free

    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{option} {output} is one of the inputs")
    if not _is_stream(output):
        require_free(output, force)
        if not os.access(output.resolve().parent, os.W_OK):
            raise InputError(f"cannot write {output}: its folder is read-only")
    suffix = output.suffix.lower().removeprefix(".")
    suffix = Format.LATEX if suffix == "tex" else suffix
    if form is None and suffix in _OTHER_TABLES:
        raise InputError(f"{option} writes {', '.join(Format)}, not {suffix}; `pysso export` has more formats")
    return form or (Format(suffix) if suffix in list(Format) else Format.TABLE)


def print_table(table: pa.Table | pa.RecordBatchReader, form: str, output: Path | None = None) -> None:
    """Print a table or a stream of batches. A file is replaced only once the whole result is written."""
    reader = table.to_reader(65_536) if hasattr(table, "to_reader") else table
    if form == Format.PARQUET:
        from pysso.formats.tables.writing import write_parquet

        if output is None:
            raise InputError("the parquet format needs --output FILE")
        with _replacing(output) as draft:
            write_parquet(reader, draft)
        return
    writers = {"table": _write_text, "csv": _write_csv, "json": _write_json}
    write = writers.get(form) or partial(_write_for_journal, form, output.name if output else "table.mrt")
    if output is None:
        write(reader, sys.stdout)
        sys.stdout.flush()
    else:
        with _replacing(output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write(reader, file)


def _is_stream(path: Path) -> bool:
    """Return whether the path is a device or a pipe, such as /dev/stdout."""
    return path.is_char_device() or path.is_fifo()


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block succeeds. A device or a pipe is written directly."""
    from pysso.formats.tables.writing import drafts

    if _is_stream(path):
        yield path
    else:
        with drafts([path], force=True) as [draft]:
            yield draft


def _rows(batch: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    """Return the rows of a batch as tuples of Python values."""
    columns = batch.columns
    if any("[ns" in str(column.type) for column in columns):  # The import would slow every other command's start.
        from pysso.formats.tables.writing import nanoseconds_as_text

        columns = [column.cast(nanoseconds_as_text(column.type)) for column in columns]
    return zip(*(column.to_pylist(maps_as_pydicts="lossy") for column in columns), strict=True)


def _json_value(value: object) -> object:
    """Convert a value to JSON's types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, dict):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    return str(value)


def _csv_field(value: object) -> str:
    """Return a value as the text of a CSV field. Booleans, lists and maps are written as JSON, and null as nothing."""
    if isinstance(value, bool | dict | list):
        return json.dumps(_json_value(value), ensure_ascii=False)
    return "" if value is None else str(value)


def _write_json(reader: pa.RecordBatchReader, file: TextIO) -> None:
    """Write a JSON list with one object for each row. A repeated column name gets its column's number as a suffix."""
    names: list[str] = []
    for name in reader.schema.names:  # An object cannot hold a key twice.
        names.append(name if name not in names else f"{name}_{len(names) + 1}")
    lead = "[\n"
    for batch in reader:
        for row in _rows(batch):
            file.write(lead + json.dumps(dict(zip(names, map(_json_value, row), strict=True)), ensure_ascii=False))
            lead = ",\n"
    file.write("[]\n" if lead == "[\n" else "\n]\n")


def _write_csv(reader: pa.RecordBatchReader, file: TextIO) -> None:
    """Write CSV with a header line, quoting only the fields that need it."""
    import pyarrow as pa
    import pyarrow.csv

    if not reader.schema.names:
        return
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(reader.schema.names)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    for batch in reader:
        buffer = io.BytesIO()
        try:
            if batch.num_columns == 1 and batch.column(0).null_count:
                raise pa.ArrowInvalid("a row of one null would be a blank line, which readers skip")
            pyarrow.csv.write_csv(batch, buffer, options)
        except pa.ArrowException:  # Arrow is ten times faster, but writes no lists, and quotes all text or none.
            writer.writerows([_csv_field(value) for value in row] for row in _rows(batch))
        else:
            file.write(buffer.getvalue().decode())


def _write_for_journal(form: str, file_name: str, reader: pa.RecordBatchReader, file: TextIO) -> None:
    """Write LaTeX or a machine-readable table. Either needs all the rows at once."""
    from pysso.formats.journals import journal_text
    from pysso.formats.journals.columns import TableLegend

    file.write(journal_text(reader.read_all(), form, TableLegend(), file_name))


def _write_text(reader: pa.RecordBatchReader, file: TextIO) -> None:
    """Write aligned columns, as wide as the first batch needs, with one line for each row. Nothing is cut off.

    This does not use rich, which must hold every row in memory and is some fifty times slower.
    """
    aligns = [str.rjust if is_numeric(kind) else str.ljust for kind in reader.schema.types]
    names = [cell_text(name) for name in reader.schema.names]
    batches = ([[cell_text(value) for value in row] for row in _rows(batch)] for batch in reader)
    first = next(batches, [])
    widths = [max(map(len, column)) for column in zip(names, *first, strict=True)]

    def write(rows: list[list[str]]) -> None:
        for row in rows:
            cells = (align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True))
            file.write("  ".join(cells).rstrip() + "\n")

    if names:
        write([names, ["-" * width for width in widths], *first])
    for rows in batches:
        write(rows)


def is_numeric(kind: pa.DataType) -> bool:
    """Return whether this Arrow type is a number, whose column is aligned to the right."""
    import pyarrow as pa

    return any(test(kind) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))


def cell_text(value: object) -> str:
    """Format a value for display: floats to 12 significant digits, and unprintable characters as escapes."""
    if isinstance(value, dict):
        return ", ".join(f"{cell_text(key)} {cell_text(item)}" for key, item in value.items())
    text = f"{value:.12g}" if isinstance(value, float) else _csv_field(value)
    return text if text.isprintable() else repr(text)[1:-1]  # A user's text must not control the terminal.
