"""Finds the sources by which the catalogue is calibrated, a patch of sky and a season at a time."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.calibration import patches
from pysso.errors import warn
from pysso.runtime.arrow import ints
from pysso.sky import healpix
from pysso.sky.vectors import unit_vectors
from pysso.stages.base import Result, Stage, Tables, Unit
from pysso.stages.reading.patches import fetch_patch

if TYPE_CHECKING:
    from pysso.runtime.types import Ints
    from pysso.settings import Settings
    from pysso.store import Session

# This margin beyond the patch's pointings holds the fields of the widest cameras.
_MARGIN_RAD = 0.25
_FIRST_TIME = (
    "this store was searched with its stated errors and depths. This run calibrates it, and so does the search again; "
    "calibrate.enabled=false would leave it as it was"
)


def _patch_keys(exposures: pa.Table) -> Ints:
    """Return the key of each exposure's patch."""
    pixels = ints(exposures, "healpix") >> healpix.key_shift(patches.NSIDE)
    return patches.patch_keys(pixels, ints(exposures, "night"))


def _exposures_and_patches(db: Session) -> tuple[pa.Table, Ints]:
    """Return all the exposures in order of time, and the key of each one's patch."""
    exposures = db.fetch("pilot/all_exposures").combine_chunks()
    return exposures, _patch_keys(exposures)


class Pilot(Stage):
    """Finds the calibrators among the real detections. A unit is one patch of sky in one season."""

    name = "pilot"
    setting_keys = ("calibrate", "reference_band", "colours_mag", "mask.flag_bits", "tracklets.max_gap_hours")
    unit_column = "patch"
    idle_hash = ""

    def is_idle(self, settings: Settings) -> bool:
        return not settings.calibrate.enabled

    def external_digest(self, settings: Settings) -> str:
        return "near" * settings.link.seeks_near

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each patch, and warn if the store has already been searched without calibration."""
        if not len(exposures := db.fetch("pilot/digests")):
            return []
        if db.rows("pilot/searched_uncalibrated")[0][0]:
            warn(_FIRST_TIME)
        keys, digests = _patch_keys(exposures), exposures["digest"].to_numpy()
        return [Unit(key, hashlib.sha256(digests[keys == key]).hexdigest()[:16]) for key in np.unique(keys).tolist()]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Read the patch's central exposures, up to `calibrate.patch_detections`, and their detections."""
        exposures, keys = db.shared("patches", lambda: _exposures_and_patches(db))
        exposures = exposures.take(np.flatnonzero(keys == key))
        pixels = healpix.cone_pixels(patches.NSIDE, *patches.centre_deg(key), patches.RADIUS_RAD + _MARGIN_RAD)
        flag_bits = settings.mask.flag_bits

        def fetch(name: str) -> pa.Table:
            """Run a statement over the patch's pixels and the exposures chosen so far."""
            shown, nights = {"new_exposures": exposures.select(["exposure_id"])}, ints(exposures, "night")
            return fetch_patch(
                db, name, patches.NSIDE, pixels, nights, shown, sized_by="observed_detections", flag_bits=flag_bits
            )

        ids, counted = ints(exposures, "exposure_id"), fetch("pilot/counts")
        order = np.argsort(ids)
        rows = order[np.searchsorted(ids[order], ints(counted, "exposure_id"))]
        counts = np.bincount(rows, ints(counted, "n"), len(ids)).astype(np.int64)
        centres = unit_vectors(exposures["ra"], exposures["dec"])
        exposures = exposures.take(patches.central_exposures(centres, counts, settings.calibrate.patch_detections))
        return {"exposures": exposures, "detections": fetch("pilot/detections")}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        if not len(inputs["detections"]):
            return Result({})
        from pysso.calibration.pilot import find_calibrators

        visits, counts = find_calibrators(inputs["exposures"], inputs["detections"], settings)
        return Result({"calibrator_visits": visits}, counts)
