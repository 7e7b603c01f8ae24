"""Write a table in the machine-readable form of the AAS journals (https://journals.aas.org/mrt-standards/).

astropy's writer is not used, since it gives every row of a column the same decimals. The standard asks for digits that
follow each measurement's error.
"""

import re
import textwrap
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pysso.formats.journals.columns import ColumnLegend, TableLegend, WrittenColumn, written_columns

_DIGITS, _ALL_DIGITS = 6, 17
_WIDTH, _MIN_EXPLANATION_WIDTH = 80, 30
_MAX_LIST_COLUMNS = 36
_STANDARD_LABELS = {"ra": "RAdeg", "dec": "DEdeg"}


def mrt_table(table: pa.Table, legend: TableLegend, file_name: str) -> str:
    """Return a table as ASCII text: a header that describes each column byte by byte, and then rows of fixed width.

    A missing value is blank. The lines `Title` and `Authors`, which are the paper's, are left for its author.
    """
    columns = _split_lists(table, legend, written_columns(table, legend, _DIGITS))
    laid_out = [_laid_out(column) for column in columns]
    rows = [" ".join(row).rstrip() for row in zip(*(cells for _, cells in laid_out), strict=True)]
    if any(not row.strip("-=") for row in rows):  # A reader would skip a blank row, and take a rule for the header's.
        numbered = table.append_column("Seq", [range(1, len(table) + 1)])
        own = {**legend.columns, "Seq": ColumnLegend("Number of the row")}
        return mrt_table(numbered, replace(legend, columns=own), file_name)
    lines = [
        "Title:",
        "Authors:",
        *_wrapped("Table: ", legend.title),
        "=" * _WIDTH,
        f"Byte-by-byte Description of file: {_ascii(file_name)}",
        "-" * _WIDTH,
        *_description(columns, [form for form, _ in laid_out]),
        "-" * _WIDTH,
        *([*_wrapped("Note (G1): ", legend.note), "-" * _WIDTH] if legend.note else []),
        *rows,
    ]
    return "\n".join(lines) + "\n"


def _ascii(text: str) -> str:
    """Return text with Python's escapes in place of line breaks and all else that is not printable ASCII."""
    return re.sub("[^ -~]", lambda found: found[0].encode("unicode_escape").decode(), text)


def _wrapped(lead: str, text: str, indent: int = 4) -> list[str]:
    """Return `text` after `lead`, in lines of the header's width.

    No line starts with a digit, which a reader would take for the first byte of another column.
    """
    unbroken = re.sub(r" (?=\d)", "\N{NO-BREAK SPACE}", _ascii(text))
    width = max(_WIDTH, len(lead) + _MIN_EXPLANATION_WIDTH)
    lines = textwrap.wrap(
        unbroken,
        width,
        initial_indent=lead,
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines] or [lead.rstrip()]


def _split_lists(table: pa.Table, legend: TableLegend, columns: list[WrittenColumn]) -> list[WrittenColumn]:
    """Return the columns with each short list of floats, such as a state, as one column for each of its places.

    Those keep every digit, since a rounded state or covariance would give another orbit. Other lists stay JSON text.
    """
    split: list[WrittenColumn] = []
    new_index = {}
    for index, (column, values) in enumerate(zip(columns, table.columns, strict=True)):
        new_index[index], lengths = len(split), []
        if pa.types.is_list(values.type) or pa.types.is_fixed_size_list(values.type):
            is_floats = pa.types.is_floating(values.type.value_type)
            lengths = pc.list_value_length(values).drop_null().unique().to_pylist() * is_floats
        if len(lengths) != 1 or not 0 < lengths[0] <= _MAX_LIST_COLUMNS:
            split.append(column)
            continue
        for k in range(lengths[0]):
            [part] = written_columns(pa.table({"part": pc.list_element(values, k)}), legend, _ALL_DIGITS)
            said = f"Value {k + 1} of {column.name}. {column.legend.explanation * (k == 0)}".strip()
            split.append(part._replace(name=f"{column.name}_{k + 1}", legend=ColumnLegend(said)))
    return [c if c.error_of is None else c._replace(error_of=new_index[c.error_of]) for c in split]


def _laid_out(column: WrittenColumn) -> tuple[str, list[str]]:
    """Return a column's Fortran format, and its cells at that width, with the decimal points in line."""
    cells = [cell or "" for cell in column.cells]
    if not column.is_number:
        cells = [_ascii(cell) for cell in cells]
        width = max([1, *map(len, cells)])
        return f"A{width}", [cell.ljust(width) for cell in cells]
    if any("e" in cell for cell in cells):
        cells = [cell and _with_exponent(cell) for cell in cells]
        width, decimals = max(map(len, cells)), max(len(cell.partition(".")[2].partition("e")[0]) for cell in cells)
        return f"E{width}.{decimals}", [cell.rjust(width) for cell in cells]
    parts = [cell.partition(".") for cell in cells]
    before, after = max([1, *(len(whole) for whole, _, _ in parts)]), max((len(p[2]) for p in parts), default=0)
    if not after:
        return f"I{before}", [cell.rjust(before) for cell in cells]
    # Every number has its point, or Fortran would take its last digits for decimals.
    cells = [f"{whole:>{before}}{'.' if whole else ' '}{fraction:<{after}}" for whole, _, fraction in parts]
    return f"F{before + 1 + after}.{after}", cells


def _with_exponent(number: str) -> str:
    """Return a number's text with an exponent, and the same significant digits."""
    n_digits = len(number.partition("e")[0].replace(".", "").lstrip("-0"))
    return f"{float(number):#.{max(n_digits - 1, 0)}e}"


def _labels(columns: list[WrittenColumn]) -> list[str]:
    """Return a different word for each column. That of an error is `e_` and its value's, as the standard has it."""

    def word(column: WrittenColumn) -> str:
        if column.error_of is not None:
            return f"e_{word(columns[column.error_of])}"
        return column.legend.label or _STANDARD_LABELS.get(column.name) or _ascii(column.name).replace(" ", "_") or "_"

    labels: list[str] = []
    for label in map(word, columns):
        while label in labels:
            label += f"_{len(labels) + 1}"
        labels.append(label)
    return labels


def _description(columns: list[WrittenColumn], formats: list[str]) -> list[str]:
    """Return the heading, the rule and the lines that give each column's bytes, format, unit, label and meaning."""
    labels, lines, first = _labels(columns), [], 1
    widths, label_width = [int(form[1:].partition(".")[0]) for form in formats], max(5, *map(len, labels))
    n_digits = max(len(str(sum(widths) + len(widths))), 3)
    for column, form, label, width in zip(columns, formats, labels, widths, strict=True):
        last = first + width - 1
        span = f"{first:{n_digits + 1}}-{last:{n_digits}}" if width > 1 else f"{last:{2 * n_digits + 2}}"
        said = column.legend.explanation or column.name
        if column.error_of is not None and not column.legend.explanation:
            said = f"Standard error of {labels[column.error_of]}"
        # At the start of an explanation, these marks would state limits, an order or a null value.
        said = "? " * (column.is_number and None in column.cells) + (
            f"Column {said}" if said.startswith(tuple("?[]*=+-")) else said
        )
        lead = f"{span} {form:<6} {column.unit or '---':<6} {label:<{label_width}} "
        lines += _wrapped(lead, said, len(lead) + 1)
        first = last + 2
    heading = f"{'Bytes':>{2 * n_digits + 2}} Format Units  {'Label':<{label_width}} Explanations"
    return [heading, "-" * _WIDTH, *lines]
