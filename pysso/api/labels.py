"""Read and store a user's truth labels, which say which object made which detection."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError
from pysso.formats.ids import read_ids
from pysso.formats.tables import values
from pysso.formats.tables.containers import TableLike, open_source
from pysso.formats.tables.table import UserTable

if TYPE_CHECKING:
    from pysso.store import Session

# A source may be split into two or three detections. A label on more than this names a class, such as noise.
_MAX_DETECTIONS_PER_EXPOSURE = 5


def store_labels(db: Session, labels: TableLike, ignore: Iterable[object], encoding: str | None) -> None:
    """Validate a table of `detection_id`, `object_id` and optionally `kind`, and add it to `truth_labels`.

    Rows whose object is blank or in `ignore` are skipped. Raise `InputError`, naming the row, at the first fault.
    """
    source = open_source(labels, encoding)
    detection_column, object_column = (
        source.require("detection_id", "obs_id"),
        source.require("object_id", "object_name"),
    )
    kind = source.find("kind", "population")
    table = source.whole([detection_column, object_column, *([kind] if kind else [])])

    names = _read_object_ids(table, object_column)
    ignored = _normalise_ids(pa.array(map(str, ignore), pa.string()))
    named = values.flags(names.is_valid()) & ~values.flags(pc.is_in(names, ignored))
    if not named.any():
        raise InputError(f"{source.name}: has no row that names an object; to remove the labels, use --clear")
    keys, _ = read_ids(table, detection_column)
    table.check(
        values.flags(keys.is_valid()) | ~named, detection_column, "is not allowed here: a detection's id is needed"
    )
    kinds = (table.texts(kind) if kind else pa.nulls(len(table), pa.string())).fill_null("labelled")
    if kind:
        is_reserved = values.flags(pc.is_in(kinds, pa.array(["injected", "attributed"])))
        table.check(~is_reserved | ~named, kind, "is kept for pysso's own objects")

    rows = pa.table({"row_index": np.arange(len(table)), "detection_id": keys, "object_id": names, "population": kinds})
    inputs = {"new_labels": rows.filter(named)}
    faults = dict(db.rows("label/faults", inputs, most=_MAX_DETECTIONS_PER_EXPOSURE))
    complaints = {
        "unknown": (detection_column, "is not a detection that was ingested"),
        "two_objects": (detection_column, "is given to more than one object"),
        "crowd": (
            object_column,
            f"has more than {_MAX_DETECTIONS_PER_EXPOSURE} detections in one exposure, so it is not one object; "
            "if it means none, leave it out with --ignore",
        ),
        "two_kinds": (object_column, "is given more than one kind"),
    }
    for fault, (column, why) in complaints.items():
        if fault in faults:
            table.check(np.arange(len(table)) != faults[fault], column, why)
    db.execute("label/truth_labels", inputs)


def _read_object_ids(table: UserTable, column: str) -> pa.Array:
    """Return a column of object ids as strings, with whole numbers written without a decimal point."""
    if pa.types.is_floating(table.arrow[column].type):
        whole, other = table.integers_or_texts(column)
        return pc.coalesce(whole.cast(pa.string()), other)
    return _normalise_ids(table.texts(column))


def _normalise_ids(texts: pa.Array) -> pa.Array:
    """Normalise object ids that are text: "7.0" becomes "7", but "007" is kept.

    A column of integers that has blanks is often saved as floats.
    """
    spaced = pc.replace_substring(texts, "\N{NO-BREAK SPACE}", " ")
    return pc.replace_substring_regex(spaced, r"^(-?\d+)\.0$", r"\1")
