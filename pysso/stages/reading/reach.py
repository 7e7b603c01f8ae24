"""Finds the exposures that a bin's orbits can reach. A unit reads no others, so its digest need cover no others."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Ints
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.stages.base import Stage, Unit
from pysso.stages.reading.exposures import ExposureTable, OutlinedExposures, bin_exposure_ids
from pysso.stages.reading.in_memory import KeyIndex
from pysso.store import Session
from pysso.store.stage_cache import StageCache
from pysso.store.udfs.digests import digest_of

NSIDE = 16
_PERIOD_NIGHTS = 16  # A whole survey has a few hundred periods.


def survey_periods(db: Session) -> pa.Table:
    """Return the periods of 16 nights in which the survey observed, with the bounds of their observers and fields."""
    return db.shared("periods", lambda: db.fetch("extend/periods", period_nights=_PERIOD_NIGHTS))


def patches_along(orbits: pa.Table, periods: pa.Table) -> pa.Table:
    """Return the `periods`, and the pixels at `NSIDE`, that the orbits can reach. `patches_reached` has the columns."""
    from pysso.linking.tracks.reach import patches_reached

    return patches_reached(orbits, periods, _PERIOD_NIGHTS, NSIDE)


class _ExposuresByPatch(ExposureTable):
    """A survey's exposures, indexed by the period and the pixel at `NSIDE` of their pointings."""

    def __init__(self, table: pa.Table) -> None:
        super().__init__(table)
        patch = _patch_keys(ints(table, "night") // _PERIOD_NIGHTS, ints(table, "healpix") >> healpix.key_shift(NSIDE))
        self._by_patch, self._reach_deg = KeyIndex(patch), floats(table, "reach_deg")

    def reached(self, db: Session, key: int, orbits: pa.Table, periods: pa.Table) -> Ints:
        """Return the rows of the bin's own exposures, and of those whose fields touch the orbits' paths."""
        patches, is_reached = patches_along(orbits, periods), np.zeros(len(self.table), bool)
        near, sizes = self._by_patch.find(_patch_keys(ints(patches, "period"), ints(patches, "pixel")))
        is_reached[near[floats(patches, "gap_deg").repeat(sizes) <= self._reach_deg[near]]] = True
        is_reached[self.rows(bin_exposure_ids(db, "extend/bin_exposures", key))] = True
        return np.flatnonzero(is_reached)


def _patch_keys(period: Ints, pixel: Ints) -> Ints:
    """Return one number for each pair of a period and a pixel at `NSIDE`."""
    return period * (12 * NSIDE**2) + pixel


def reached_exposures(
    db: Session, key: int, orbits: pa.Table, nights: tuple[int, int] | None = None
) -> OutlinedExposures:
    """Return the rows of `searched_exposures` that belong to the bin `key` or that its `orbits` can reach.

    With a first and a last of `nights`, only the periods that lie wholly between those are tried.
    """
    periods = survey_periods(db)
    if nights:
        periods = periods.filter((pc.field("first_night") >= nights[0]) & (pc.field("last_night") <= nights[1]))
    sky = db.shared("sky", lambda: _ExposuresByPatch(db.fetch("extend/all_exposures")))
    return sky.outlined(sky.reached(db, key, orbits, periods))


class ReachingStage(Stage):
    """A stage that follows the orbits of one bin, which is its unit, through all seasons.

    A unit's digest covers its `reached_exposures` and their nights, so new data elsewhere leave it current.
    """

    unit_column = "bin_id"
    rereads = True
    appends = True

    def orbits(self, db: Session, settings: Settings, key: int) -> pa.Table:
        """Return the orbits that the bin `key` follows."""
        raise NotImplementedError

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each bin, with a digest of its own inputs and of the exposures that it reaches."""
        if not (units := super().plan(db, settings)):
            return []
        periods, sky, planned = survey_periods(db), _ExposuresByPatch(db.fetch("extend/exposure_digests")), []
        digests, db = sky.table["digest"].to_numpy(), db.sharing(StageCache())
        for key, own_digest in units:
            rows = sky.reached(db, key, self.orbits(db, settings, key), periods)
            reached = pa.array(digests[rows].sum(keepdims=True), mask=np.array([not len(rows)]))
            planned.append(Unit(key, str(digest_of(pa.array([own_digest]), reached)[0].as_py())))
        return planned

    def keys(self, db: Session, settings: Settings) -> list[int]:
        """Return the units' keys, without the cost of finding what each reaches."""
        return [unit.key for unit in super().plan(db, settings)]
