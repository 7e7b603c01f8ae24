"""Reads the rows of a large table that lie on some patch of sky, without scanning the rest."""

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.runtime.types import Bools, Ints
from pysso.sky import healpix
from pysso.stages.base import Tables
from pysso.stages.reading.in_memory import row_count
from pysso.store import Session

# One range of keys is scanned for each pixel of this nside that the patch touches.
_RANGE_NSIDE = 2
# If a table has fewer rows than this, one scan of it costs less than a statement for each of a few ranges.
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
    pixels, nights = np.unique(pixels), np.unique(nights)
    shown = {"new_pixels": pa.table({"pixel": pixels}), "new_nights": pa.table({"night": nights})} | (tables or {})
    span, parts = _span(nights), []
    params |= {"shift": healpix.key_shift(nside), "first_night": span[0], "last_night": span[1]}
    for first, last in _key_ranges(db, nside, pixels, sized_by):
        with db.bulk.within(span, [(first, last)]):
            parts.append(db.fetch(name, shown, first_healpix=first, last_healpix=last, **params))
    return pa.concat_tables(parts)


def fetch_everywhere(db: Session, name: str, tables: Tables | None = None, **params: object) -> pa.Table:
    """Run a statement that is written for `fetch_patch` over all nights and the whole sky, and return its rows."""
    shown = {"new_pixels": pa.table({"pixel": np.arange(12)})} | (tables or {})
    ranges = {"first_night": -(2**30), "last_night": 2**30, "first_healpix": 0, "last_healpix": 2**62}
    return db.fetch(name, shown, shift=healpix.key_shift(1), **ranges, **params)


def in_patch(db: Session, rows: pa.Table, nside: int, pixels: Ints, nights: Ints, sized_by: str) -> Bools:
    """Return which rows, by their `night` and `healpix`, lie in the ranges that `fetch_patch` would scan."""
    (first_night, last_night), night, keys = _span(nights), ints(rows, "night"), ints(rows, "healpix")
    inside = np.zeros(len(rows), bool)
    for first, last in _key_ranges(db, nside, np.unique(pixels), sized_by):
        inside |= (first <= keys) & (keys <= last)
    return np.asarray(inside & (first_night <= night) & (night <= last_night))


def _span(nights: Ints) -> tuple[int, int]:
    """Return the first and the last of some nights, or an empty span if there are none."""
    return int(nights.min(initial=2**30)), int(nights.max(initial=0))


def _key_ranges(db: Session, nside: int, pixels: Ints, sized_by: str | None) -> list[tuple[int, int]]:
    """Return the ranges of `healpix` to scan for some sorted pixels. There is only one if `sized_by` is small."""
    shift = healpix.key_shift(nside)
    groups = np.split(pixels, np.flatnonzero(np.diff(pixels >> (healpix.key_shift(_RANGE_NSIDE) - shift))) + 1)
    ranges = [(int(group[0]) << shift, (int(group[-1] + 1) << shift) - 1) for group in groups if len(group)]
    if len(ranges) > 1 and sized_by and row_count(db, sized_by) < _FEW_ROWS[sized_by] * max(len(ranges) // 8, 1):
        return [(ranges[0][0], ranges[-1][1])]
    return ranges or [(0, -1)]
