"""Adds rows by key. A row that is already stored is skipped, and a stored id with other values is an error."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError, warn
from pysso.formats.bands import plain_bands
from pysso.formats.detections.mapping import Plan
from pysso.formats.tables import values
from pysso.formats.tables.table import UserTable, quoted
from pysso.ingest.identity import SourceFiles
from pysso.runtime.types import Bools, Ints

if TYPE_CHECKING:
    from pysso.store import Session

KEYLESS = "keyless"
"""The name of a column that marks the rows that had no id, and whose key was made from their values."""

KEEP_BOTH = "ingest the new exposures and their detections with --id-prefix, as in `--id-prefix W84-`"
"""The advice for two different exposures that have one id."""

_KEY_COLUMNS = {
    "exposures": ["exposure_id"],
    "detections": ["exposure_id", "detection_id"],
    "efficiency": ["exposure_id", "mag"],
}
_NOT_COMPARED = ("file_id", "file_row", "healpix", "night", "mjd_tdb", "derived", KEYLESS)
# The same table as CSV and as Parquet may differ in its last digits, the more so in single precision.
_TOLERANCES = {"ra": 1e-8, "dec": 1e-8, "mjd_utc": 1e-8} | {f"observer_{axis}_au": 1e-9 for axis in "xyz"}
_RELATIVE_TOLERANCE = 1e-6


@dataclass
class Tally:
    """Counts the rows added, by file id and kind, and the rows without an id that were left out as near repeats."""

    added: Counter[tuple[int, str]] = field(default_factory=Counter)
    near_repeats: int = 0
    first_near_repeat: str = ""

    def __add__(self, other: Tally) -> Tally:
        first = self.first_near_repeat or other.first_near_repeat
        return Tally(self.added + other.added, self.near_repeats + other.near_repeats, first)


class IngestFiles:
    """The input tables of one ingest, by file id, and the number of rows that each has added."""

    def __init__(self, db: Session, *, replacing: bool = False) -> None:
        self._db = db
        self.sources = SourceFiles(db)
        self.first_id = self._next_id = max(self.sources.by_id, default=0) + 1
        self.first_compared_id = self.first_id if replacing else 0
        """A stored row from a file with a lower id than this may be replaced. Any other must match a new row of its id.

        It is 0 unless the ingest is replacing.
        """
        self.plans: dict[int, Plan] = {}
        self.tally = Tally()
        self.heirs: set[int] = set()
        """The ids of files that have become the owners of stored rows."""

    def open(self, plan: Plan, file_id: int | None = None) -> int:
        """Register the table that this plan reads, and return its file id, which by default is the next."""
        file_id = file_id or self._next_id
        self.plans[file_id], self._next_id = plan, file_id + 1
        self.sources.add(file_id, plan.kind, plan.source, plan.options.id_prefix)
        return file_id

    def provenance(self, file_id: int, chunk: UserTable) -> dict[str, pa.Array]:
        """Return the columns `file_id` and `file_row`, which say where each row of a chunk came from."""
        return {"file_id": pa.array(np.full(len(chunk), file_id, np.int32)), "file_row": pa.array(chunk.rows())}

    def location(self, rows: pa.Table, index: int) -> str:
        """Return the file and row from which `rows[index]` came, as text for a message."""
        if "file_row" not in rows.column_names:
            return "the store"
        file_id, row = rows["file_id"][index].as_py(), rows["file_row"][index].as_py()
        if file_id in self.plans:
            return self.plans[file_id].source.row_location(row)
        return f"the store (from {getattr(self.sources.by_id.get(file_id), 'path', None)}, row {row})"

    def count(self, kind: str, rows: pa.Table) -> None:
        """Add these rows to the counts of their files."""
        for entry in pc.value_counts(rows["file_id"]).to_pylist():
            self.tally.added[entry["values"], kind] += entry["counts"]

    def note_repeats(self, new: pa.Table, old: pa.Table) -> None:
        """Record that the files of the rows `new` also gave the corresponding rows `old`, which are kept instead.

        Nothing is recorded for a file that repeats itself, or an earlier ingest since which it has not changed.
        """
        file_ids, owners = (np.asarray(rows["file_id"].fill_null(0), np.int64) for rows in (new, old))
        own = [key << 32 | twin for key in np.unique(file_ids).tolist() for twin in (key, *self.sources.twins(key))]
        if (is_other := ~np.isin(file_ids << 32 | owners, own)).any():
            kind = self.plans[int(file_ids[0])].kind
            columns = {name: old[name] for name in _KEY_COLUMNS[kind]} | {n: new[n] for n in ("file_id", "file_row")}
            repeats = pa.table(columns | {"kind": pa.repeat(kind, len(new))}).filter(is_other)
            self._db.execute("ingest/repeats/new", {"repeats": repeats})

    def record(self) -> dict[str, int]:
        """Enter the files that gave rows in `source_files`, and return the total rows added of each kind."""
        tally = self.tally
        if tally.near_repeats:
            warn(
                f"left out {tally.near_repeats:,} rows with no id that repeat another's exposure, position and name, "
                f"but differ otherwise. The first is {tally.first_near_repeat}"
            )
        totals = {"exposures": 0, "efficiency": 0, "detections": 0}
        for (_, kind), count in tally.added.items():
            totals[kind] += count
        repeating = {key for (key,) in self._db.rows("ingest/repeats/new_files", first_file_id=self.first_id)}
        for file_id, plan in self.plans.items():
            count = tally.added[file_id, plan.kind] or tally.added[file_id, "exposures"]
            if count or file_id in repeating or file_id in self.heirs:
                self._db.execute("ingest/source_files", None, n_rows=count, **self.sources.by_id[file_id]._asdict())
        if pairs := [(key, old.file_id) for key in repeating for old in self.sources.like_ingests(key)]:
            ingests = pa.table(list(np.transpose(pairs)), names=["file_id", "earlier_id"])
            self._db.execute("ingest/repeats/outdated", {"ingests": ingests})
        return totals


def _values_agree(name: str, new: pa.ChunkedArray, old: pa.ChunkedArray) -> Bools:
    """Return which values of the column `name` agree within its tolerance. Two nulls agree."""
    both_null = values.flags(pc.and_(new.is_null(), old.is_null()).combine_chunks())
    if not pa.types.is_floating(old.type):
        return both_null | values.flags(pc.equal(new, old).combine_chunks())
    new_numbers, old_numbers = values.floats(new), values.floats(old)
    tolerance = _TOLERANCES.get(name, _RELATIVE_TOLERANCE * np.abs(old_numbers))
    return both_null | (np.abs(new_numbers - old_numbers) <= tolerance)


def _column_or_nulls(new: pa.Table, old: pa.Table, name: str) -> pa.ChunkedArray:
    """Return the column `name` of `new`, or nulls of the type in `old` if `new` lacks it."""
    return new[name] if name in new.column_names else pa.chunked_array([pa.nulls(len(new), old[name].type)])


def rows_differ(new: pa.Table, old: pa.Table) -> Bools:
    """Return which rows of `new` differ from the corresponding rows of `old`, ignoring bookkeeping columns."""
    names = [name for name in old.column_names if name not in _NOT_COMPARED]
    return np.asarray(
        ~np.all([_values_agree(name, _column_or_nulls(new, old, name), old[name]) for name in names], axis=0)
    )


def _was_not_read(files: IngestFiles, name: str, new: pa.ChunkedArray, old: pa.ChunkedArray) -> Bools:
    """Return which rows differ only by what earlier releases did not read.

    That is the plain name of a band, ZTF's chip, a trail, or that no flag of Rubin's is set.
    """
    if name == "band":
        return _values_agree(name, new, pa.chunked_array([plain_bands(old.combine_chunks())]))
    layouts, was_null = {plan.layout.name for plan in files.plans.values()}, np.asarray(old.is_null(), bool)
    if name == "flags" and "rubin" in layouts:
        return np.asarray(was_null & (values.floats(new) == 0))
    return np.asarray(was_null & ((name == "chip" and "ztf" in layouts) or name.startswith("trail_")))


def _check_same(files: IngestFiles, key_name: str, new: pa.Table, old: pa.Table) -> None:
    """Raise `InputError` if a row of `new` differs from the corresponding row of `old`.

    A row that had no id of its own is only counted, as a near repeat.
    """
    keyless = values.flags(new[KEYLESS].combine_chunks()) if KEYLESS in new.column_names else np.zeros(len(new), bool)
    counted = np.zeros(len(new), bool)
    for name in old.column_names:
        if name in _NOT_COMPARED:
            continue
        given = _column_or_nulls(new, old, name)
        if not (differs := ~_values_agree(name, given, old[name]) & ~counted).any():
            continue
        if not (differs := differs & ~_was_not_read(files, name, given, old[name])).any():
            continue
        index = int(np.argmax(differs * (2 - keyless)))
        plan, row = files.plans[new["file_id"][index].as_py()], new.slice(index, 1).to_pylist()[0]
        key_column, column = (plan.readings[n].column if n in plan.readings else n for n in (key_name, name))
        difference = (
            f"{quoted(column)} is {quoted(given[index].as_py())} here, and "
            f"{quoted(old[name][index].as_py())} in {files.location(old, index)}"
        )
        if not keyless[index]:
            key = row.get("source_id") or row[key_name]
            remedy = "; if such ids need not be unique, give --map detection_id=auto" * (key_name == "detection_id")
            is_exposure = "obs_code" in old.column_names
            if is_exposure:
                remedy += f"; if they are two exposures, {KEEP_BOTH}"
            is_stored = (old["file_id"][index].as_py() or 0) < files.first_id
            if is_stored and not (is_exposure and _seem_unrelated(row, old.slice(index, 1).to_pylist()[0])):
                remedy += "; to correct what the store holds, use `pysso ingest --replace` or `pysso remove`"
            subject = f", column {quoted(key_column)}: {quoted(key)} is a duplicate id"
            if key_name not in plan.readings:
                subject = ": repeats a time, station and band"
            raise InputError(f"{files.location(new, index)}{subject} with other values: {difference}{remedy}")
        files.tally += Tally(Counter(), int(differs.sum()), f"{files.location(new, index)}: {difference}")
        counted |= differs


def _seem_unrelated(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    """Return whether two exposures differ in both station and time, so that neither is a correction of the other."""
    return bool(new["obs_code"] != old["obs_code"] and abs(new["mjd_utc"] - old["mjd_utc"]) > _TOLERANCES["mjd_utc"])


def without_repeats(files: IngestFiles, key_name: str, rows: pa.Table, keys: Ints) -> tuple[pa.Table, Ints]:
    """Return the first row of each key, and those keys. Raise `InputError` if an id repeats with other values."""
    if (keys[1:] > keys[:-1]).all() or np.diff(np.sort(keys)).all():
        return rows, keys
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    repeat = first[group] != np.arange(len(keys))
    new, old = rows.filter(repeat), rows.take(first[group][repeat])
    _check_same(files, key_name, new, old)
    files.note_repeats(new, old)
    return rows.filter(~repeat), keys[~repeat]


def not_yet_stored(
    files: IngestFiles, key_name: str, rows: pa.Table, keys: Ints, stored: pa.Table, stored_keys: Ints
) -> pa.Table:
    """Return the rows whose keys are not in `stored_keys`. Raise `InputError` if a stored id has other values."""
    if not len(stored):
        return rows
    order = np.argsort(stored_keys)
    indices, found = look_up(stored_keys[order], keys)
    new, old = rows.filter(found), stored.take(order[indices[found]])
    _check_same(files, key_name, new, old)
    files.note_repeats(new, old)
    return rows.filter(~found)


def with_columns(rows: pa.Table, columns: Mapping[str, pa.Array]) -> pa.Table:
    """Return the table with these columns in place of those of the same names."""
    return pa.table({name: columns.get(name, rows[name]) for name in rows.column_names})


def look_up(sorted_keys: Ints, keys: Ints) -> tuple[Ints, Bools]:
    """Return the index of each key in `sorted_keys`, and whether it was found. If not, its index is arbitrary."""
    if not len(sorted_keys):
        return np.zeros(len(keys), np.int64), np.zeros(len(keys), bool)
    indices = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return indices, sorted_keys[indices] == keys
