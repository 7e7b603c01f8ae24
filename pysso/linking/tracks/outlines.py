"""Exposures in outline: only when and where each was taken, which is all that is needed to choose what to read.

An outline's record is a sixth of a whole one, and a whole sky has tens of thousands of exposures within a bin's reach.
"""

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import ExposureRecords
from pysso.observing.fields import FieldIndex, fields_near
from pysso.runtime.arrow import floats, ints, observers_au
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.triples import row
from pysso.sky.vectors import unit_vectors

_VECTOR = ("f8", (3,))
_OUTLINE = np.dtype(
    [("mjd_tdb", "f8"), ("night", "i8"), ("observer_au", *_VECTOR), ("centre", *_VECTOR), ("reach_rad", "f8")]
)


class Outlines:
    """The outlines of a table of exposures, any part of which can be indexed quickly."""

    def __init__(self, table: pa.Table) -> None:
        self._ids, self._rows = ints(table, "exposure_id"), np.empty(len(table), _OUTLINE)
        self._rows["mjd_tdb"], self._rows["night"] = floats(table, "mjd_tdb"), ints(table, "night")
        self._rows["centre"] = unit_vectors(floats(table, "ra"), floats(table, "dec"))
        self._rows["observer_au"], self._rows["reach_rad"] = observers_au(table), np.radians(floats(table, "reach_deg"))
        self._index_rank = np.argsort(np.lexsort((self._rows["centre"][:, 2], self._rows["night"])))

    def records(self, chosen: Ints) -> ExposureRecords:
        """Return the rows `chosen`, which are in order of time, as `load_exposures` would but with fewer fields."""
        rows, order = self._rows.take(chosen), np.argsort(self._index_rank[chosen])
        is_first = np.diff(rows["night"], prepend=rows["night"][:1] - 1) != 0
        nights, starts = rows["night"][is_first], np.append(np.flatnonzero(is_first), len(rows))
        rows["night"], reach_rad = np.cumsum(is_first) - 1, rows["reach_rad"][order]
        widest_rad = np.maximum.reduceat(reach_rad, starts[:-1])
        fields = FieldIndex(starts[1:], widest_rad, order, rows["centre"][order], reach_rad)
        return ExposureRecords(rows, self._ids[chosen], nights, starts, fields, float(widest_rad.max(initial=1e-3)))


@kernel
def fields_over(fields: FieldIndex, night: Ints, directions: Floats, margin_rad: float) -> Bools:
    """Return whether each indexed exposure reaches to within a margin of any of some unit vectors on their nights."""
    is_over, found = np.zeros(len(fields.exposure), np.bool_), np.empty(len(fields.exposure) + 1, np.int64)
    for k in range(len(night)):
        for slot in range(fields_near(fields, night[k], row(directions, k), margin_rad, found)):
            is_over[found[slot]] = True
    return is_over
