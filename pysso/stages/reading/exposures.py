"""Holds a survey's exposures in memory while a stage runs, so that a unit picks its own without scanning them all."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from pysso.observing.time_order import in_time_order
from pysso.runtime.arrow import ints
from pysso.stages.reading.in_memory import HeldRows, held_rows

if TYPE_CHECKING:
    from pysso.linking.catalogue import ExposureRecords
    from pysso.linking.tracks.outlines import Outlines
    from pysso.runtime.types import Bools, Ints
    from pysso.store import Session

FEW_EXPOSURES = 1500
"""A unit that has no more exposures than this is given them all, since to choose among them would save nothing."""


class ExposureTable(HeldRows):
    """A table with a row for each exposure, whose key is the id."""

    def __init__(self, table: pa.Table) -> None:
        super().__init__(table, "exposure_id")
        self._by_time = in_time_order(self.table)
        self._time_rank = np.argsort(self._by_time)

    def in_order(self, rows: Ints) -> Ints:
        """Return some distinct rows in order of time, which saves `load_exposures` from sorting them."""
        return self._by_time[np.sort(self._time_rank[rows])]

    def outlined(self, rows: Ints) -> OutlinedExposures:
        """Return some distinct rows in outline, from which a unit can choose those that it needs."""
        rows = self.in_order(rows)
        return OutlinedExposures(self._outlines.records(rows), self.table, rows)

    @cached_property
    def _outlines(self) -> Outlines:
        from pysso.linking.tracks.outlines import Outlines

        return Outlines(self.table)


class OutlinedExposures(NamedTuple):
    """A unit's exposures as records in outline, with each one's row of the survey's whole `table`."""

    records: ExposureRecords
    table: pa.Table
    rows: Ints

    def needed(self, is_needed: Bools, on_nights: Bools | None = None) -> pa.Table:
        """Return the whole rows of the needed exposures, and of each night's first and last, which set its span.

        `on_nights` marks the nights to keep, if not all.
        """
        starts, is_kept = self.records.night_starts, is_needed | (len(self.rows) <= FEW_EXPOSURES)
        is_kept[starts[:-1]] = is_kept[starts[1:] - 1] = True
        if on_nights is not None:
            is_kept &= on_nights[self.records.rows["night"]]
        return self.table.take(self.rows[is_kept])


def shared_exposures(db: Session, statement: str) -> ExposureTable:
    """Return the exposures that a statement selects. Only the first unit of a stage to ask for them runs it."""
    return db.shared(statement, lambda: ExposureTable(db.fetch(statement)))


def bin_exposure_ids(db: Session, statement: str, key: int) -> Ints:
    """Return the ids of a bin's exposures, by a statement that lists those of the bin $key, or of all if it is null."""
    if held := held_rows(db, statement, "bin_exposures", lambda: HeldRows(db.fetch(statement, key=None), "bin_id")):
        return ints(held.pick(np.array([key])), "exposure_id")
    return ints(db.fetch_few(statement, key=key), "exposure_id")
