"""Write a table as LaTeX that needs no package, so that it compiles in any journal's class."""

import re
import string
import unicodedata

import pyarrow as pa

from pysso.errors import warn
from pysso.formats.journals.columns import TableLegend, WrittenColumn, written_columns

ROWS_PER_PAGE = 45
_DIGITS = 4
_PAGE_CHARACTERS = 120  # About what fits across a page in this size of type, with two for each gap.
_MAX_PRINTED_ROWS = 200
_MAX_WAITING_FLOATS = 10  # LaTeX stops if too many tables are waiting for their pages.
_MISSING = r"\ldots"

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "  # noqa: SIM905
        "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        strict=True,
    )
)
_MATHS = {"<": "<", ">": ">", "|": "|", "\\": r"\backslash", "~": r"\sim", "°": r"^\circ", "±": r"\pm", "×": r"\times"}
_MATHS |= {"≤": r"\leq", "≥": r"\geq", "−": "-", "′": "'", "″": "''", "²": "^2", "³": "^3"}
_MATHS |= {letter: f"\\{name}" for letter, name in _GREEK.items()}
_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"}
# After the end of a row, a bare bracket or star would be read as an argument. A bare grave joins with ! or ?.
_ESCAPES |= {"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}", "^": r"\^{}", '"': r'\texttt{"}', "–": "--", "—": "---"}
_ESCAPES |= {"ß": r"{\ss}", "ø": r"{\o}", "Ø": r"{\O}", "ł": r"{\l}", "Ł": r"{\L}", "æ": r"{\ae}", "Æ": r"{\AE}"}
_ESCAPES |= {"\N{RIGHT SINGLE QUOTATION MARK}": "'", "\N{MODIFIER LETTER TURNED COMMA}": "{`}"}
_ESCAPES |= {character: f"${source}$" for character, source in _MATHS.items()}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_UNITS = {"AU": "au", "AU/d": r"au\,d$^{-1}$", "deg/d": r"deg\,d$^{-1}$", "km/s": r"km\,s$^{-1}$"}


def escaped(text: str) -> str:
    """Return LaTeX source, in ASCII, that prints `text` on one line. A character that LaTeX lacks becomes its code."""

    def source(character: str) -> str:
        if character in _ESCAPES or " " <= character <= "~":
            return _ESCAPES.get(character, character)
        parts = unicodedata.normalize("NFD", character)
        if parts[0] in string.ascii_letters and parts[1:] in _ACCENTS:
            return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
        return f"(U+{ord(character):04X})"

    one_line = " ".join(unicodedata.normalize("NFC", text).split())
    return "-{}".join("".join(map(source, part)) for part in re.split("-(?=-)", one_line))  # Two would make a dash.


def latex_table(table: pa.Table, legend: TableLegend) -> str:
    """Return a table as a `table*`, which is continued in others if it is longer than a page.

    A value and its error share a cell. A warning says if the table is too wide or too long to print.
    """
    written = written_columns(table, legend, _DIGITS)
    errors = {column.error_of: column for column in written if column.error_of is not None}
    shown = [(column, errors.get(k)) for k, column in enumerate(written) if column.error_of is None]
    concise = bool(errors) and not _fits_page(shown, concise=False)
    note = f"{legend.note} {'Parentheses give the error in the last digits.' * concise}".strip()
    if not _fits_page(shown, concise):
        warn(f"these {len(shown)} columns may be wider than a page; choose fewer with a query, or write them as mrt")
    head = [[column.legend.heading or escaped(column.name) for column, _ in shown]]
    if any(column.unit for column, _ in shown):
        head.append([f"({_UNITS.get(column.unit, column.unit)})" * bool(column.unit) for column, _ in shown])
    rows = list(zip(*(_cells(column, error, concise) for column, error in shown), strict=True))
    alignment = "".join(
        ("l" if concise else "c") if error else "r" if column.is_number else "l" for column, error in shown
    )
    lines = []
    starts = range(0, max(len(rows), 1), ROWS_PER_PAGE)
    if len(rows) > _MAX_PRINTED_ROWS:
        warn(
            f"these {len(rows):,} rows fill {len(starts):,} pages; a journal wants the first few, and the whole as mrt"
        )
    for page, start in enumerate(starts):
        if page and not page % _MAX_WAITING_FLOATS:
            lines.append(r"\clearpage")
        lines.append(r"\begin{table*}")
        if start:
            lines.append(r"\addtocounter{table}{-1}")
        lines += [
            rf"\caption{{{'Continued.' if start else escaped(legend.title)}}}",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\hline\hline",
            *(" & ".join(row) + r" \\" for row in head),
            r"\hline",
            *(" & ".join(row) + r" \\" for row in rows[start : start + ROWS_PER_PAGE]),
            r"\hline",
            r"\end{tabular}",
        ]
        if note and not start:
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\textbf{{Notes.}} {escaped(note)}}}")
        lines.append(r"\end{table*}")
    return "\n".join(lines) + "\n"


def _cells(column: WrittenColumn, errors: WrittenColumn | None, concise: bool) -> list[str]:
    """Return the source of a column's cells, each with its error if it has one: 1.23 ± 0.04, or concisely 1.23(4)."""

    def number(text: str) -> str:
        mantissa, _, exponent = text.partition("e")
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa

    def cell(text: str | None, error: str | None) -> str:
        if text is None:
            return _MISSING
        if not column.is_number:
            return escaped(text)
        if error is None:
            return f"${number(text)}$"
        if concise and (digits := _last_digits(text, error)):
            return f"${text}({digits})$"
        return rf"${number(text)} \pm {number(error)}$"

    return list(map(cell, column.cells, errors.cells if errors else [None] * len(column.cells)))


def _last_digits(value: str, error: str) -> str:
    """Return an error in units of its value's last digit, or nothing if the two were not rounded alike."""
    is_alike = "e" not in value + error and len(value.partition(".")[2]) == len(error.partition(".")[2])
    return error.replace(".", "").lstrip("0") if is_alike else ""


def _fits_page(shown: list[tuple[WrittenColumn, WrittenColumn | None]], concise: bool) -> bool:
    """Return whether these columns, each with that of its errors, are likely to fit across a page."""

    def width(column: WrittenColumn, errors: WrittenColumn | None) -> int:
        pairs = zip(column.cells, errors.cells if errors else [None] * len(column.cells), strict=True)
        texts = (
            f"{x}  {(concise and _last_digits(x, error)) or error}" if x and error else x or "" for x, error in pairs
        )
        return 2 + max(0 if column.legend.heading else len(column.name), 4, *map(len, texts))

    return sum(width(*pair) for pair in shown) <= _PAGE_CHARACTERS
