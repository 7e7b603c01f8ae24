"""The stage `singles` links, across seasons, the single detections that the search of tracklets leaves."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import SettingsError
from pysso.linking.tracks.p_real import CONFIDENT_P_REAL
from pysso.runtime.arrow import floats, ints
from pysso.runtime.cores import cpu_text
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.sky.seasons import SEASON_DAYS
from pysso.sky.vectors import unit_vectors
from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.stages.reading.along_orbits import first_failed
from pysso.stages.reading.bin import in_own_pixel
from pysso.stages.reading.patches import fetch_patch
from pysso.store import Session

if TYPE_CHECKING:
    from pysso.linking.singles.linker import RegionSearch

MAX_DETECTIONS = 20_000_000
"""A unit that would hold more detections is refused. Each takes about 150 bytes."""

_COARSE_NSIDE = 16
_FIRST_ID = 4 * 10**15  # Above every linkage's id, and still exact as a double.
_IDS_A_REGION = 10**8
_REGIONS_TIMED = 2


class Singles(Stage):
    """Searches each region of sky for tracks of single detections. A unit is a region, with all of its seasons."""

    name = "singles"
    setting_keys = ("link.singles_min_r_au", "link.variability_mag", "extend.min_log_gain", "discoveries.min_tracklets")
    unit_column = "pixel"
    idle_hash = ""

    def is_idle(self, settings: Settings) -> bool:
        """Return whether `link.singles` is off, or the linking is left to another program."""
        return not settings.link.singles or settings.link.imported_only

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each region whose exposures span more than one season."""
        _create_region_tables(db, settings, None)
        return units_of(db.fetch("singles/units", season_days=SEASON_DAYS))

    def estimate_cost(self, db: Session, settings: Settings, keys: list[int]) -> str:
        """Return the estimated CPU time of the units `keys` in words, or raise SettingsError if they are too costly.

        The search is timed on a sample of a few regions, which are drawn in proportion to their detections.
        """
        from pysso.linking.singles.linker import cpu_s_an_anchor

        _create_region_tables(db, settings, None)
        shown = {"new_regions": pa.table({"pixel": keys})}
        sizes = db.fetch("singles/sizes", shown, shift=healpix.key_shift(settings.bins.nside))
        if (largest := floats(sizes, "n_held").max(initial=0)) > MAX_DETECTIONS:
            raise SettingsError(
                f"a unit of the search of single detections would hold {largest:,.0f} detections, but the limit is "
                f"{MAX_DETECTIONS:,}. Choose a greater bins.nside with a smaller bins.buffer_rad, or set "
                "link.singles=false"
            )
        totals = np.cumsum(floats(sizes, "n_anchors"))
        drawn = np.searchsorted(totals, totals[-1] * (np.arange(_REGIONS_TIMED) + 0.5) / _REGIONS_TIMED)
        chosen, weights = np.unique(ints(sizes, "pixel")[drawn], return_counts=True)
        each_s = [cpu_s_an_anchor(_region_search(self.read(db, settings, int(key)), settings)) for key in chosen]
        cpu_s, link = totals[-1] * np.average(each_s, weights=weights), settings.link
        cost = cpu_text(cpu_s)
        if cpu_s > 3600 * link.singles_max_cpu_hours:
            raise SettingsError(
                f"to link {totals[-1]:,.0f} single detections beyond {link.singles_min_r_au:g} au would take about "
                f"{cost}, and link.singles_max_cpu_hours is {link.singles_max_cpu_hours:g}. The cost falls steeply "
                "with distance and density: raise link.singles_min_r_au, or ingest only the more reliable detections"
            )
        return f"about {cost} of linking, for {totals[-1]:,.0f} detections"

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return a region's bins and exposures, and the detections in them that no confident linkage accounts for."""
        _create_region_tables(db, settings, key)
        exposures = db.fetch("singles/exposures")
        centres, reach_rad = unit_vectors(exposures["ra"], exposures["dec"]), np.radians(floats(exposures, "reach_deg"))
        pixels = healpix.pixels_near(_COARSE_NSIDE, centres, reach_rad.max())
        shown, nights = {"new_exposures": exposures.select(["exposure_id"])}, ints(exposures, "night")
        detections = fetch_patch(db, "singles/detections", _COARSE_NSIDE, pixels, nights, shown)
        return {"bins": db.fetch("singles/bins", key=key), "exposures": exposures, "detections": detections}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return the region's tracks and decoys with their detections, and a reason for each that is not to be
        gathered.
        """
        from pysso.linking.singles.linker import link_singles

        tracks, members, counts = link_singles(_region_search(inputs, settings))
        tests = {
            "decoy": ~np.array(tracks["is_decoy"], bool),
            "unlikely": floats(tracks, "log_odds") >= 0,
            "weak_extension": floats(tracks, "log_gain") >= settings.extend.min_log_gain,
            "bad_fit": np.asarray(tracks["variations"].is_valid()),
        }
        bins, night = inputs["bins"], ints(tracks, "night")
        bin_id = ints(bins, "bin_id")[np.searchsorted(ints(bins, "last_night")[:-1], night)]
        ids = _FIRST_ID + key * _IDS_A_REGION + np.arange(len(tracks))
        tracks = tracks.drop_columns("night").append_column("bin_id", [bin_id])
        tracks = tracks.append_column("track_id", [ids]).append_column("reason", first_failed(tests))
        detections = {"track_id": ids[ints(members, "track")]}
        detections["detection_id"] = ints(inputs["detections"], "detection_id")[ints(members, "row")]
        return Result({"single_tracks": tracks, "single_track_detections": pa.table(detections)}, counts)


def _create_region_tables(db: Session, settings: Settings, pixel: int | None) -> None:
    """Create the temporary tables of the regions' exposures and of the linkages whose detections are left out.

    `pixel` is one region, or None for all.
    """
    db.execute("singles/regions", key=pixel)
    limits = {"min_r_au": settings.link.singles_min_r_au, "min_tracklets": settings.discoveries.min_tracklets}
    db.execute(
        "singles/excluded_linkages",
        None,
        min_p_real=CONFIDENT_P_REAL,
        min_log_gain=settings.extend.min_log_gain,
        **limits,
    )


def _region_search(inputs: Tables, settings: Settings) -> "RegionSearch":
    """Return a unit's inputs ready to search, with the detections of the region's own pixel as anchors."""
    from pysso.linking.singles.linker import prepare

    centre, detections = inputs["bins"].to_pylist()[0], inputs["detections"]
    is_anchor = in_own_pixel(inputs["bins"], detections)
    return prepare(inputs["exposures"], detections, is_anchor, unit_vectors(centre["ra"], centre["dec"]), settings)
