"""Write a table for a journal: as LaTeX, or in the machine-readable form of the AAS."""

import pyarrow as pa

from pysso.formats.journals.columns import TableLegend
from pysso.formats.journals.latex import latex_table
from pysso.formats.journals.mrt import mrt_table

JOURNAL_FORMATS = ("latex", "mrt")


def journal_text(table: pa.Table, form: str, legend: TableLegend, file_name: str) -> str:
    """Return a table in one of `JOURNAL_FORMATS`, as ASCII. A machine-readable table states its own `file_name`."""
    return latex_table(table, legend) if form == "latex" else mrt_table(table, legend, file_name)
