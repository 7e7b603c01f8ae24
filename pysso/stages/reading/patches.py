"""Reads the rows of a large table that lie on some patch of sky, without scanning the rest."""

import numpy as np
import pyarrow as pa

from pysso.runtime.types import Ints
from pysso.sky import healpix
from pysso.stages.base import Tables
from pysso.store import Session

# One range of keys is scanned for each pixel of this nside that the patch touches.
_RANGE_NSIDE = 2
# If a table has fewer rows than this, one scan of it costs less than a statement for each of several ranges.
_FEW_ROWS = {"observed_detections": 20_000_000, "tracklets": 500_000}


def fetch_patch(
    db: Session, name: str, nside: int, pixels: Ints, nights: Ints, tables: Tables | None = None, *,
    sized_by: str | None = None, **params: object,
) -> pa.Table:  # fmt: skip
    """Run the statement `name` over some nights and nested HEALPix pixels at `nside`, and return its rows.

    It is run once for each range of keys, `$first_healpix` to `$last_healpix`, with the nights `$first_night` to
    `$last_night`. Besides `tables` and `params`, it may read `new_pixels`, whose `pixel` is `healpix >> $shift`, and
    `new_nights`. If the table `sized_by` is small, the ranges are joined into one.
    """
    pixels, nights, shift = np.unique(pixels), np.unique(nights), healpix.key_shift(nside)
    groups = np.split(pixels, np.flatnonzero(np.diff(pixels >> (healpix.key_shift(_RANGE_NSIDE) - shift))) + 1)
    shown = {"new_pixels": pa.table({"pixel": pixels}), "new_nights": pa.table({"night": nights})} | (tables or {})
    span = int(nights.min(initial=2**30)), int(nights.max(initial=0))
    params |= {"shift": shift, "first_night": span[0], "last_night": span[1]}
    ranges = [(int(group[0]) << shift, (int(group[-1] + 1) << shift) - 1) for group in groups if len(group)]
    if len(ranges) > 1 and sized_by and _is_small(db, sized_by):
        ranges = [(ranges[0][0], ranges[-1][1])]
    parts = []
    for first, last in ranges or [(0, -1)]:
        with db.bulk.within(span, [(first, last)]):
            parts.append(db.fetch(name, shown, first_healpix=first, last_healpix=last, **params))
    return pa.concat_tables(parts)


def _is_small(db: Session, table: str) -> bool:
    """Return whether a table has so few rows that a patch of it is best read in one scan."""
    return db.shared(f"n_{table}", lambda: db.bulk.count(table)) < _FEW_ROWS[table]
