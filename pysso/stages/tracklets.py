"""The stage `tracklets`, which joins each night's detections into tracklets."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.settings import Settings
from pysso.settings.search import least_stored_log_odds
from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.store import Session

if TYPE_CHECKING:
    from pysso.linking.nightly.tracklets import NightTracklets

IDS_A_NIGHT = 10**10
_INPUTS = ("exposures", "detections", "imported")


class Tracklets(Stage):
    """Make tracklets and measure the exposures' backgrounds. A unit is a night."""

    name = "tracklets"
    setting_keys = ("tracklets", "reference_band", "colours_mag")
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
        return units_of(db.fetch("tracklets/units", keeps_all=settings.tracklets.min_clumped_log_odds is None))

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the night's exposures, its unmasked and known detections, and the ids of the imported ones."""
        shown = {"new_pixels": pa.schema({"pixel": pa.int64()}).empty_table()}
        with db.bulk.within(nights=(key, key)):
            return {name: db.fetch(f"tracklets/night_{name}", shown, key=key, shift=None) for name in _INPUTS}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Find the night's tracklets, and number them from the night times `IDS_A_NIGHT`."""
        from pysso.linking.nightly.tracklets import find_tracklets

        wanted = ints(inputs["imported"], "detection_id")
        night = find_tracklets(inputs["exposures"], inputs["detections"], settings, wanted)
        return Result(tracklet_tables(night, key * IDS_A_NIGHT), night.counts)


def tracklet_tables(night: NightTracklets, first_id: int) -> Tables:
    """Return a night's results under the names of the store's tables, with tracklets numbered from `first_id`."""
    return {
        "exposure_backgrounds": night.backgrounds,
        "tracklets": night.tracklets.append_column("tracklet_id", [first_id + np.arange(len(night.tracklets))]),
        "tracklet_detections": night.members.append_column("tracklet_id", [first_id + ints(night.members, "tracklet")]),
    }
