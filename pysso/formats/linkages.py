"""Reads any program's table of linkages, which has a row for each detection of each."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError
from pysso.formats.tables import values
from pysso.formats.tables.containers import TableLike, open_source
from pysso.formats.tables.table import quoted
from pysso.runtime.types import Ints


class GivenLinkages(NamedTuple):
    """An outside linker's linkages. `members` pairs each one's `number` with the `row_index` of its detections."""

    name: str
    """The file that lists them."""
    linkages: pa.Table
    """A row for each, with its `number` and any other columns of `imported_linkages` that the file gives."""
    members: pa.Table
    ids: Ints | None
    """Each detection's id, by `row_index`, if all are whole numbers."""
    positions: pa.Table | None = None
    """Each detection's `row_index`, `file_row`, `mjd_utc`, `ra`, `dec` and `obs_code`, if the program gives them."""
    positions_name: str = ""

    def label(self, number: int) -> str:
        """Return what the file calls the linkage with this `number`."""
        is_text = "source_id" in self.linkages.column_names
        return quoted(self.linkages["source_id"][number].as_py() if is_text else number)


def read_linkage_table(table: TableLike, encoding: str | None = None) -> GivenLinkages:
    """Read a table of `linkage_id` and `detection_id`, which difi calls `obs_id`. A row with no linkage is skipped."""
    source = open_source(table, encoding)
    label_column, id_column = source.require("linkage_id"), source.require("detection_id", "obs_id")
    rows = source.whole([label_column, id_column])
    labels = pc.replace_substring(rows.names(label_column), "\N{NO-BREAK SPACE}", " ")
    is_linked = values.flags(labels.is_valid())
    if len(rows) and not is_linked.any():
        raise InputError(f"{source.name}: column {quoted(label_column)} is empty in every row")
    ids, _ = (rows := rows.filter_rows(is_linked)).integers_or_texts(id_column)
    rows.check(values.flags(ids.is_valid()), id_column, "is not a `detection_id` that `pysso linker export` wrote")
    coded = labels.filter(is_linked).dictionary_encode()
    if values.matches(coded.dictionary, r"^(0|-?[1-9]\d{0,17})$").all():
        linkages = pa.table({"number": pc.cast(coded.dictionary, pa.int64())})
    else:
        linkages = pa.table({"number": np.arange(len(coded.dictionary)), "source_id": coded.dictionary})
    distinct, row_index = np.unique(np.asarray(ids, np.int64), return_inverse=True)
    members = pa.table({"number": linkages["number"].take(coded.indices), "row_index": row_index})
    return GivenLinkages(source.name, linkages, members, distinct)
