"""Finds the exposures that a bin's orbits can reach. A unit reads no others, so its digest need cover no others."""

import pyarrow as pa
import pyarrow.compute as pc

from pysso.settings import Settings
from pysso.sky import healpix
from pysso.stages.base import Stage, Unit
from pysso.store import Session

NSIDE = 16
_PERIOD_NIGHTS = 16  # A whole survey has a few hundred periods.


def survey_periods(db: Session) -> pa.Table:
    """Return the periods of 16 nights in which the survey observed, with the bounds of their observers and fields."""
    return db.fetch("extend/periods", period_nights=_PERIOD_NIGHTS)


def patches_along(orbits: pa.Table, periods: pa.Table) -> pa.Table:
    """Return the `periods`, and the pixels at `NSIDE`, that the orbits can reach. `patches_reached` has the columns."""
    from pysso.linking.tracks.reach import patches_reached

    return patches_reached(orbits, periods, _PERIOD_NIGHTS, NSIDE)


def reached_exposures(db: Session, key: int, orbits: pa.Table, nights: tuple[int, int] | None = None) -> pa.Table:
    """Return the rows of `searched_exposures` that belong to the bin `key` or that its `orbits` can reach.

    With a first and a last of `nights`, only the periods that lie wholly between those are tried.
    """
    periods = survey_periods(db)
    if nights:
        periods = periods.filter((pc.field("first_night") >= nights[0]) & (pc.field("last_night") <= nights[1]))
    _mark_reached(db, key, orbits, periods)
    return db.fetch("extend/reached_exposures")


class ReachingStage(Stage):
    """A stage that follows the orbits of one bin, which is its unit, through all seasons.

    A unit's digest covers its `reached_exposures` and their nights, so new data elsewhere leave it current.
    """

    unit_column = "bin_id"
    rereads = True

    def orbits(self, db: Session, settings: Settings, key: int) -> pa.Table:
        """Return the orbits that the bin `key` follows."""
        raise NotImplementedError

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each bin, with a digest of its own inputs and of the exposures that it reaches."""
        periods, planned = survey_periods(db), []
        for key, own_digest in super().plan(db, settings):
            _mark_reached(db, key, self.orbits(db, settings, key), periods)
            [(digest,)] = db.rows("extend/reached_digest", own_digest=own_digest)
            planned.append(Unit(key, str(digest)))
        return planned

    def keys(self, db: Session, settings: Settings) -> list[int]:
        """Return the units' keys, without the cost of finding what each reaches."""
        return [unit.key for unit in super().plan(db, settings)]


def _mark_reached(db: Session, key: int, orbits: pa.Table, periods: pa.Table) -> None:
    """Create the temporary table `reached`, of the bin's own exposures and those that the orbits can reach."""
    shown = {"new_patches": patches_along(orbits, periods)}
    db.execute("extend/reached", shown, key=key, period_nights=_PERIOD_NIGHTS, shift=healpix.key_shift(NSIDE))
