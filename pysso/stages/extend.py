"""The stage `extend` follows each bin's linkages into other seasons, by their tracklets."""

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Bools, Ints
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.stages.base import Result, Tables
from pysso.stages.reading.along_orbits import first_failed, with_source_ids
from pysso.stages.reading.in_memory import HeldRows, held_rows
from pysso.stages.reading.patches import fetch_everywhere, fetch_patch, in_patch
from pysso.stages.reading.reach import ReachingStage, reached_exposures
from pysso.store import Session

_COARSE_NSIDE = 16
_SIZED_BY = "observed_detections"
_Patch = tuple[int, Ints, Ints]
"""An nside, some of its pixels, and some nights."""


def _read_tracklets(db: Session, patch: _Patch, exposure_id: Ints, is_swept: Bools, min_log_odds: float) -> pa.Table:
    """Return the likely tracklets of a patch that begin in a swept exposure, and end in any of the exposures."""

    def read_all() -> HeldRows:
        return HeldRows(db.fetch("extend/all_tracklets", min_log_odds=min_log_odds), "first_exposure_id")

    if held := held_rows(db, "tracklets", "tracklets", read_all):
        found = held.pick(exposure_id[is_swept])
        ends_well = np.isin(ints(found, "last_exposure_id"), exposure_id)
        return found.filter(ends_well & in_patch(db, found, *patch, _SIZED_BY))
    shown = {"new_exposures": pa.table({"exposure_id": exposure_id, "is_swept": is_swept})}
    return fetch_patch(db, "extend/tracklets", *patch, shown, sized_by=_SIZED_BY, min_log_odds=min_log_odds)


def _read_observations(db: Session, patch: _Patch, orbits: pa.Table) -> pa.Table:
    """Return the observations in a patch of the linkages that have these orbits."""

    def read_all() -> HeldRows:
        shown = {"new_orbits": db.fetch("extend/all_linkages")}
        return HeldRows(fetch_everywhere(db, "extend/observations", shown), "linkage_id")

    if held := held_rows(db, "observations", _SIZED_BY, read_all):
        found = held.pick(ints(orbits, "linkage_id"))
        return found.filter(in_patch(db, found, *patch, _SIZED_BY))
    return fetch_patch(db, "extend/observations", *patch, {"new_orbits": orbits}, sized_by=_SIZED_BY)


class Extend(ReachingStage):
    """Predicts where each linkage of a bin is in other seasons, and adds the tracklets that match."""

    name = "extend"
    setting_keys = ("extend.method", "extend.min_log_odds", "link.min_tracklet_log_odds", "link.variability_mag")

    def orbits(self, db: Session, settings: Settings, key: int) -> pa.Table:
        """Return the orbits of the bin's linkages that are likely enough to follow."""
        return db.fetch_few("extend/orbits", key=key, min_log_odds=settings.extend.min_log_odds)

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the bin's linkages with their observations, and the tracklets along them with their exposures."""
        from pysso.linking.tracks.windows import exposures_swept, load_starts
        from pysso.orbits.nbody import planets_over

        orbits = self.orbits(db, settings, key)
        [(first, last)] = db.rows("extend/season", key=key)
        outlined = reached_exposures(db, key, orbits)
        loaded = outlined.records
        swept = exposures_swept(planets_over(loaded.rows["mjd_tdb"]), load_starts(orbits), loaded)
        nights, min_log_odds = loaded.nights[loaded.rows["night"]], settings.link.min_tracklet_log_odds

        def patch_of(chosen: Bools) -> _Patch:
            """Return the sky and the nights of the chosen exposures."""
            pixels = healpix.pixels_near(_COARSE_NSIDE, loaded.rows["centre"][chosen], loaded.max_reach_rad)
            return _COARSE_NSIDE, pixels, nights[chosen]

        tracklets = _read_tracklets(db, patch_of(swept), loaded.ids, swept, min_log_odds)
        observations = _read_observations(db, patch_of((first <= nights) & (nights <= last)), orbits)
        observations = observations.sort_by([(name, "ascending") for name in ("linkage_id", "mjd_tdb", "ra", "dec")])
        on_nights = np.isin(loaded.nights, np.union1d(nights[swept], ints(observations, "night")))
        named = np.isin(loaded.ids, [ints(tracklets, f"{end}_exposure_id") for end in ("first", "last")])
        exposures = outlined.needed(named, on_nights if on_nights.any() else None)
        return {"linkages": orbits, "detections": observations, "exposures": exposures, "tracklets": tracklets}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return an extension for each linkage, with the tracklets that it gained or the reason that it has none."""
        from pysso.linking.tracks.extension import extend

        linkages = inputs["linkages"].select(["linkage_id"])
        linkages = linkages.append_column("extension_id", linkages["linkage_id"])
        found = extend(inputs["linkages"], inputs["detections"], inputs["exposures"], inputs["tracklets"], settings)
        tracks, members = with_source_ids("extension_id", linkages, *found)
        reason = first_failed({"no_tracklet": floats(tracks, "log_odds") > -np.inf})
        tracks = tracks.rename_columns({"log_odds": "log_gain"}).append_column("reason", reason)
        return Result({"extensions": tracks, "extension_linkages": linkages, "extension_tracklets": members})
