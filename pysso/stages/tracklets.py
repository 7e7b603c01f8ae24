"""The stage `tracklets`, which joins each night's detections into tracklets."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.settings import Settings
from pysso.settings.search import least_stored_log_odds
from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.stages.reading.in_memory import HeldRows, held_rows
from pysso.store import Session

if TYPE_CHECKING:
    from pysso.linking.nightly.tracklets import NightTracklets

IDS_A_NIGHT = 10**10


class Tracklets(Stage):
    """Make tracklets and measure the exposures' backgrounds. A unit is a night."""

    name = "tracklets"
    setting_keys = ("tracklets", "reference_band", "colours_mag", "link.imported_only")
    unit_column = "night"

    def external_digest(self, settings: Settings) -> str:
        """Return whatever in the linker's settings changes the tracklets, so that they are then made again.

        That is a lower minimum of the log odds that are stored, or a search for near objects.
        """
        min_log_odds = least_stored_log_odds(settings.tracklets, settings.link)
        lowered = "" if min_log_odds == settings.tracklets.min_clumped_log_odds else str(min_log_odds)
        return lowered + ("near" if settings.link.seeks_near else "")

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each night."""
        ignores_imports = settings.tracklets.min_clumped_log_odds is None or settings.link.imported_only
        return units_of(db.fetch("tracklets/units", keeps_all=ignores_imports))

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the night's exposures, its unmasked and known detections, any trails, and the imported ones' ids."""
        shown = {"new_pixels": pa.schema({"pixel": pa.int64()}).empty_table()}

        def detections(night: int | None) -> pa.Table:
            return db.fetch("tracklets/night_detections", shown, key=night, shift=None)

        held = held_rows(db, "detections", "observed_detections", lambda: HeldRows(detections(None), "night"))
        with db.bulk.within(nights=(key, key)):
            inputs = {name: db.fetch_few(f"tracklets/night_{name}", key=key) for name in ("exposures", "imported")}
            inputs |= read_trails(db, settings, key, shown, None)
            return inputs | {"detections": held.pick(np.array([key])) if held else detections(key)}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Find the night's tracklets, and number them from the night times `IDS_A_NIGHT`."""
        from pysso.linking.nightly.tracklets import find_tracklets

        wanted = ints(inputs["imported"], "detection_id")[: 0 if settings.link.imported_only else None]
        night = find_tracklets(inputs["exposures"], inputs["detections"], settings, wanted, trails=trails_of(inputs))
        return Result(tracklet_tables(night, key * IDS_A_NIGHT), night.counts)


def read_trails(db: Session, settings: Settings, key: int, pixels: Tables, shift: int | None) -> Tables:
    """Return a night's trails in some pixels and a sample of them all, if there are any and near objects are sought."""
    if not settings.link.seeks_near or not len(sample := db.fetch("tracklets/night_trail_sample", key=key)):
        return {}
    return {"trails": db.fetch("tracklets/night_trails", pixels, key=key, shift=shift), "trail_sample": sample}


def trails_of(inputs: Tables) -> tuple[pa.Table, pa.Table] | None:
    """Return the tables of `read_trails` among a unit's inputs, as `find_tracklets` takes them."""
    return (inputs["trails"], inputs["trail_sample"]) if "trails" in inputs else None


def tracklet_tables(night: NightTracklets, first_id: int) -> Tables:
    """Return a night's results under the names of the store's tables, with tracklets numbered from `first_id`."""
    return {
        "exposure_backgrounds": night.backgrounds,
        "tracklets": night.tracklets.append_column("tracklet_id", [first_id + np.arange(len(night.tracklets))]),
        "tracklet_detections": night.members.append_column("tracklet_id", [first_id + ints(night.members, "tracklet")]),
    }
