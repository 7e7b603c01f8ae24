"""What both forms for journals share: a table's legend, and its columns as text with the digits that they deserve."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from pysso.errors import InputError
from pysso.formats.tables.writing import as_text, unit_of

_MAX_TYPED_DIGITS = 8  # A column whose numbers are all this short was rounded or typed by someone, and is kept.
_POSITION, _DATE = re.compile(r"(^|_)(ra|dec)(_deg)?$"), re.compile(r"(^|_)m?jd(_|$)")
_POSITION_DECIMALS = 7  # For dates too. A few significant digits of either would be useless.
_MAX_DECIMALS = 12
_PLAIN_RANGE = (1e-4, 1e9)  # Outside it, a number that has no error gets an exponent.


class ColumnLegend(NamedTuple):
    """How one column is presented. Whatever is left empty follows from the column's name."""

    explanation: str = ""
    label: str = ""
    """Its name in a machine-readable table."""
    heading: str = ""
    """Its heading, as LaTeX source. This is not escaped, so it must not hold a user's text."""
    decimals: int | None = None


@dataclass(frozen=True)
class TableLegend:
    """A table's title, note and columns. The title and the note are plain text."""

    title: str = ""
    note: str = ""
    columns: Mapping[str, ColumnLegend] = field(default_factory=dict)


class WrittenColumn(NamedTuple):
    """A column whose values are text, or None where they are missing."""

    name: str
    cells: list[str | None]
    is_number: bool
    unit: str
    """In the notation of the CDS, or empty."""
    legend: ColumnLegend
    error_of: int | None = None
    """The index of the column whose standard error this is."""


def decimals_for_error(sigma: float) -> int:
    """Return the decimals that show a positive error to one significant digit, or to two if the first is 1."""
    return min(max(-math.floor(math.log10(sigma / 2)), 0), _MAX_DECIMALS)


def written_columns(table: pa.Table, legend: TableLegend, digits: int) -> list[WrittenColumn]:
    """Return a table's columns as text.

    A value and its error, as in `a_au` and `sigma_a_au`, are rounded together by `decimals_for_error`. Other floats
    get `digits` significant digits, unless they have decimals of their own. NaN and infinity count as missing.
    """
    if not table.num_columns:
        raise InputError("the result has no columns, so there is no table to write")
    names, errors = table.column_names, _error_columns(table.schema)
    error_of = {error: value for value, error in errors.items()}
    written = []
    for index, (name, column) in enumerate(zip(names, table.columns, strict=True)):
        own, is_number = legend.columns.get(name, ColumnLegend()), True
        if pa.types.is_floating(column.type):
            error = index if index in error_of else errors.get(index)
            sigmas = [None] * len(column) if error is None else table.column(error).to_pylist()
            decimals = own.decimals
            if decimals is None and (_POSITION.search(name.lower()) or _DATE.search(name.lower())):
                decimals = _POSITION_DECIMALS
            cells = _float_cells(column, sigmas, decimals, digits)
        elif pa.types.is_integer(column.type) or pa.types.is_decimal(column.type):
            cells = [None if x is None else format(x, "d" if isinstance(x, int) else "f") for x in column.to_pylist()]
        else:
            cells, is_number = as_text(column.combine_chunks()).to_pylist(), False
        unit = (unit_of(name) or "d" * bool(_DATE.search(name))) if is_number else ""
        written.append(WrittenColumn(name, cells, is_number, unit, own, error_of.get(index)))
    return written


def _error_columns(schema: pa.Schema) -> dict[int, int]:
    """Return the index of each float column's error, by its own index. A name that occurs twice is not paired."""
    floats = {
        f.name: k for k, f in enumerate(schema) if pa.types.is_floating(f.type) and schema.names.count(f.name) == 1
    }
    errors = {
        floats[name]: floats[error] for name in floats for error in (f"{name}_err", f"sigma_{name}") if error in floats
    }
    return {value: error for value, error in errors.items() if value not in errors.values()}


def _float_cells(
    column: pa.ChunkedArray, sigmas: list[float | None], decimals: int | None, digits: int
) -> list[str | None]:
    """Round each float by its error if it has one, else to `decimals` if given, else to `digits` significant digits."""
    # Going by way of text gives a 32-bit float its own shortest digits, and not those of the nearest 64-bit one.
    values = column.cast(pa.string()).cast(pa.float64()).to_pylist()
    finite = [x for x in values if x is not None and math.isfinite(x)]
    if decimals is None and all(_is_plain(x) and float(f"{x:.{_MAX_TYPED_DIGITS}g}") == x for x in finite):
        decimals = max((len(repr(x).rstrip("0").partition(".")[2]) for x in finite), default=0)

    def cell(x: float | None, sigma: float | None) -> str | None:
        if x is None or not math.isfinite(x):
            return None
        if sigma is not None and 10.0**-_MAX_DECIMALS < sigma < math.inf:
            return f"{x:z.{decimals_for_error(sigma)}f}"
        if decimals is not None:
            return f"{x:z.{decimals}f}"
        if x.is_integer() and _is_plain(x):
            return f"{x:z.0f}"
        if not _is_plain(x):
            return f"{x:.{digits - 1}e}"
        return f"{x:.{max(digits - 1 - math.floor(math.log10(abs(x))), 0)}f}"

    return list(map(cell, values, sigmas))


def _is_plain(x: float) -> bool:
    """Return whether a number is written without an exponent."""
    return x == 0 or _PLAIN_RANGE[0] <= abs(x) < _PLAIN_RANGE[1]
