"""Integrate each block of synthetic objects over the survey, and store its paths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import floats, lists, rows_of
from pysso.sky.constants import LIGHT_AU_DAY
from pysso.stages.base import Result, Stage, Tables

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session


def longest_light_days(settings: Settings) -> float:
    """Return the longest light time from any synthetic object, plus a margin of a day."""
    return 2 * settings.population.largest_a_au / LIGHT_AU_DAY + 1


class EphemeridesStage(Stage):
    """Integrates the synthetic objects, and stores their paths. A unit is one block of objects."""

    name = "ephemerides"
    setting_keys = ("ephemerides", "population.a_max_au", "population.q_max_au", "population.e_max", "population.kinds")
    unit_column = "block"
    can_hold = True

    def is_idle(self, settings: Settings) -> bool:
        return not settings.population.in_store

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        return {"objects": db.fetch("ephemerides/objects", key=key)}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        from pysso.injection.integration import integrate_paths

        objects = inputs["objects"]
        epoch, first, last = (objects[f"{name}_mjd_tdb"][0].as_py() for name in ("epoch", "first", "last"))
        span = (first - longest_light_days(settings), last + 1)
        states, are_all_near = rows_of(objects, "state", 6), bool(settings.population.kinds)
        pieces = integrate_paths(states, epoch, span, settings.ephemerides, are_all_near)
        segments = {
            "object_id": objects["object_id"].take(pieces.owner),
            **{name: getattr(pieces, name) for name in ("start_mjd_tdb", "end_mjd_tdb", "error_au", "step_days")},
            **{f"{axis}_au": lists(pieces.coefficients_au[:, k]) for k, axis in enumerate("xyz")},
        }
        return Result({"path_segments": pa.table(segments)})

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the paths, and warn of any that exceeds `ephemerides.max_error_au`."""
        super().write(db, settings, key, outputs)
        segments = outputs["path_segments"]
        rough = floats(segments, "error_au") > settings.ephemerides.max_error_au
        if rough.any():
            warn(
                f"the paths of synthetic objects {np.unique(segments['object_id'].to_numpy()[rough]).tolist()} exceed "
                "ephemerides.max_error_au where they graze a planet; path_segments.error_au says by how much"
            )
