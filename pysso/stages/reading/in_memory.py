"""Holds rows in memory while a stage runs, so that each of its many light units picks its own without a scan."""

from collections.abc import Callable
from itertools import count

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.runtime.types import Ints
from pysso.store import Session

MAX_HELD_ROWS = 8_000_000
"""No larger table is held. This many detections take about 600 MB."""

# A table is held once this many units have scanned it, and one more for every so many of its rows. By then they have
# cost about half as much as reading it whole, so a stage with few units never pays for that.
_FEWEST_SCANS, _ROWS_PER_SCAN = 20, 100_000


class KeyIndex:
    """Finds the rows of a table that have given keys. Many rows may share a key."""

    def __init__(self, keys: Ints) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def find(self, wanted: Ints) -> tuple[Ints, Ints]:
        """Return the rows that have each of the `wanted` keys in turn, and how many have each."""
        firsts = np.searchsorted(self._keys, wanted)
        sizes = np.searchsorted(self._keys, wanted, "right") - firsts
        return self._order[np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())], sizes


class HeldRows:
    """A table from which rows are picked by a key, which is its column `key` without the lowest `shift` bits."""

    def __init__(self, table: pa.Table, key: str, shift: int = 0) -> None:
        self.table, self._index = table.combine_chunks(), KeyIndex(ints(table, key) >> shift)

    def rows(self, keys: Ints) -> Ints:
        """Return the numbers of the rows that have any of these distinct keys."""
        return self._index.find(keys)[0]

    def pick(self, keys: Ints) -> pa.Table:
        """Return the rows that have any of these distinct keys, in the table's order."""
        return self.table.take(np.sort(self.rows(keys)))


def row_count(db: Session, table: str) -> int:
    """Return the number of rows in a table that the running stage does not write."""
    return db.shared(f"rows of {table}", lambda: db.bulk.count(table))


def held_rows(db: Session, name: str, sized_by: str, read_all: Callable[[], HeldRows]) -> HeldRows | None:
    """Return the rows that the stage's units share under `name`, or None if this unit should scan for its own.

    They are held only if the table `sized_by` is small and many units have asked. Which units those are depends on
    the threads and workers, so a caller must give the same rows either way.
    """
    n_scans = next(db.shared(f"scans of {name}", count))
    if n_scans < _FEWEST_SCANS:
        return None
    n_rows = row_count(db, sized_by)
    if n_rows > MAX_HELD_ROWS or n_scans < _FEWEST_SCANS + n_rows // _ROWS_PER_SCAN:
        return None
    return db.shared(name, read_all)
