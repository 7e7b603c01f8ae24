"""Holds a survey's exposures in memory while a stage runs, so that a unit picks its own without scanning them all."""

import numpy as np
import pyarrow as pa

from pysso.observing.time_order import in_time_order
from pysso.runtime.arrow import ints
from pysso.runtime.types import Ints
from pysso.store import Session


class ExposureTable:
    """A table with a row for each exposure, from which rows are picked by id."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table.combine_chunks()
        ids = ints(table, "exposure_id")
        self._by_id = np.argsort(ids)
        self._sorted_ids = ids[self._by_id]
        self._by_time = in_time_order(self.table)
        self._time_rank = np.argsort(self._by_time)

    def rows(self, ids: Ints) -> Ints:
        """Return the rows of those of these ids that the table has."""
        index = np.searchsorted(self._sorted_ids, ids)
        inside = index < len(self._sorted_ids)
        return self._by_id[index[inside][self._sorted_ids[index[inside]] == ids[inside]]]

    def take(self, rows: Ints) -> pa.Table:
        """Return some distinct rows in order of time, which saves `load_exposures` from sorting them."""
        return self.table.take(self._by_time[np.sort(self._time_rank[rows])])


def shared_exposures(db: Session, statement: str) -> ExposureTable:
    """Return the exposures that a statement selects. Only the first unit of a stage to ask for them runs it."""
    return db.shared(statement, lambda: ExposureTable(db.fetch(statement)))
