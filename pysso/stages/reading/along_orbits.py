"""Reads the detections along orbits, and labels the tracks that result, for the stages that follow orbits."""

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.runtime.types import Bools
from pysso.sky import healpix
from pysso.sky.vectors import unit_vectors
from pysso.stages.base import Tables
from pysso.stages.reading.exposures import OutlinedExposures
from pysso.stages.reading.in_memory import HeldRows, held_rows
from pysso.stages.reading.maps import read_maps
from pysso.stages.reading.patches import fetch_patch, in_patch
from pysso.store import Session

_COARSE_NSIDE = 256
_BLOCK_MARGIN_RAD = 0.006  # A block of tiles, with room for an error ellipse and for the calibration's offsets.


def read_along(db: Session, orbits: pa.Table, outlined: OutlinedExposures) -> Tables:
    """Return the inputs of `gather`: `orbits`, the `exposures` that they may cross, and the `detections` near them.

    The exposures' `maps` and `stations` go with them. The detections are those in the `tiles_along` the orbits.
    """
    from pysso.linking.tracks.outlines import fields_over
    from pysso.linking.tracks.windows import TILES_PER_CIRCLE, load_starts, tiles_along
    from pysso.orbits.nbody import planets_over

    loaded, starts = outlined.records, load_starts(orbits)
    tiles = np.unique(tiles_along(planets_over(loaded.rows["mjd_tdb"], starts.epoch_mjd_tdb), starts, loaded))
    tiles_deg, rows, columns = TILES_PER_CIRCLE / 360, tiles >> 16 & 0xFFFF, tiles & 0xFFFF
    corners = [
        healpix.pixel(_COARSE_NSIDE, (columns + x) / tiles_deg, np.minimum((rows + y) / tiles_deg - 90, 90))
        for x in (0, 1)
        for y in (0, 1)
    ]
    patch = _COARSE_NSIDE, np.ravel(corners), tiles >> 32
    # One tile stands for each block of 16 by 16, which is 0.25 degrees from corner to corner.
    some = np.unique(tiles & ~0xF000F, return_index=True)[1]
    directions = unit_vectors(columns[some] / tiles_deg, rows[some] / tiles_deg - 90)
    night = np.searchsorted(loaded.nights, tiles[some] >> 32)
    exposures = outlined.needed(fields_over(loaded.fields, night, directions, _BLOCK_MARGIN_RAD))

    def read_all() -> HeldRows:
        return HeldRows(db.fetch("fit/all_detections", tiles_deg=tiles_deg), "tile")

    if held := held_rows(db, "detections", "observed_detections", read_all):
        found, ids = held.pick(tiles), ints(exposures, "exposure_id")
        kept = in_patch(db, found, *patch, "observed_detections") & np.isin(ints(found, "exposure_id"), ids)
        detections = found.drop_columns(["tile", "night", "healpix"]).filter(kept)
    else:
        shown = {"new_tiles": pa.table({"tile": tiles}), "new_exposures": exposures.select(["exposure_id"])}
        detections = fetch_patch(
            db, "fit/detections", *patch, shown, sized_by="observed_detections", tiles_deg=tiles_deg
        )
    return {"orbits": orbits, "exposures": exposures, "detections": detections} | read_maps(db, exposures)


def first_failed(tests: dict[str, Bools]) -> pa.Array:
    """Return the name of the first test that each row fails, or null. `tests` holds whether each row passes each."""
    failed = ~np.array(list(tests.values()))
    return pa.array(list(tests)).take(pa.array(failed.argmax(axis=0), mask=~failed.any(axis=0)))


def with_source_ids(name: str, source: pa.Table, tracks: pa.Table, members: pa.Table) -> tuple[pa.Table, pa.Table]:
    """Return `tracks` and `members` with the id column `name` of `source`, which has a row for each track."""
    ids = ints(source, name)
    return tracks.append_column(name, [ids]), members.append_column(name, [ids[ints(members, "track")]])
