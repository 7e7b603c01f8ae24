"""The stage `gather` collects every detection along each extended orbit, single ones too, and scores the track."""

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import floats
from pysso.settings import Settings
from pysso.stages.base import Result, Tables
from pysso.stages.injection.survey_model import trailing_digest
from pysso.stages.reading.along_orbits import first_failed, read_along, with_source_ids
from pysso.stages.reading.reach import ReachingStage, reached_exposures
from pysso.store import Session


class Gather(ReachingStage):
    """Turns a bin's extensions, and its tracks of single detections, into candidates for discovery."""

    name = "gather"
    setting_keys = ("extend", "link.variability_mag", "fit.clip_sigma")
    extra_sql_folders = ("fit", "extend", "sensitivity")

    def external_digest(self, settings: Settings) -> str:
        return trailing_digest(settings)

    def orbits(self, db: Session, settings: Settings, key: int) -> pa.Table:
        """Return the orbits of the bin's tracks, without their errors."""
        return _without_errors(db.fetch_few("gather/orbits", key=key))

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the bin's orbits, the exposures that they can reach in any season, and the detections along them."""
        orbits = db.fetch_few("gather/orbits", key=key)
        return read_along(db, orbits, reached_exposures(db, key, _without_errors(orbits)))

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return each track's refitted orbit and detections, with a reason if it is rejected."""
        from pysso.linking.tracks.gather import gather

        found = gather(settings=settings, **inputs)
        tracks, members = with_source_ids("extension_id", inputs["orbits"], *found)
        log_odds = floats(tracks, "log_odds")
        log_gain = log_odds - floats(inputs["orbits"], "linkage_log_odds")
        # If the linker gave no log odds, those of the added tracklets are used instead.
        log_gain = np.where(np.isnan(log_gain), floats(inputs["orbits"], "log_gain"), log_gain)
        tests = {
            "unlikely": log_odds >= settings.extend.min_total_log_odds,
            "weak_extension": log_gain >= settings.extend.min_log_gain,
        }
        candidates = tracks.append_column("reason", first_failed(tests))
        return Result({"candidates": candidates, "candidate_detections": members})


def _without_errors(orbits: pa.Table) -> pa.Table:
    """Return the orbits without their errors.

    Detections are sought only where an orbit is known to arcminutes, so its errors add nothing to the sky that it
    reaches.
    """
    return orbits.drop_columns("variations")
