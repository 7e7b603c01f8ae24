"""The stage `passes`, each unit of which draws synthetic objects, injects them and searches for them in an overlay."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa

from pysso.settings.population import PopulationSettings
from pysso.stages.base import Stage, Tables, Unit
from pysso.stages.injection import survey_model
from pysso.stages.injection.ephemerides import EphemeridesStage
from pysso.stages.injection.population import warn_of_unused_settings
from pysso.stages.passes.added import AddedInject, AddedMask, stages_for_pass
from pysso.stages.passes.objects import draw_objects, first_object_id, n_plain_passes
from pysso.stages.reading.checked_tracks import read_fates, read_tracks
from pysso.stages.split import SplitStage
from pysso.store import ledger
from pysso.store.audits import materialise, sources_of
from pysso.store.stage_cache import StageCache

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session


class Passes(Stage):
    """Runs the injection passes, one for each unit. All the work is done in `read`, since it needs a database.

    A pass's digest names its range of objects, so adding passes of the same size leaves the earlier ones current.
    """

    name = "passes"
    unit_column = "pass"
    idle_hash = ""
    measures_search = True
    overlays = (
        "exposures", "efficiency_samples", "exposure_calibrations", "observed_detections", "detection_masks",
        "exposure_backgrounds", "tracklets", "tracklet_detections", "p_real_model", "units",
        "calibrations", "exposure_sensitivity", "station_sensitivity", "passes", "pass_objects", "pass_curves",
    )  # fmt: skip
    setting_keys = (
        "seed", "reference_band", "colours_mag", "ephemerides", "inject", "mask", "tracklets", "bins", "link", "fit",
        "heliolinc", "dedup", "extend", "pairing", "discoveries",
        *(f"population.{key}" for key in PopulationSettings.model_fields),
    )  # fmt: skip
    kept_beneath = ("imported_linkages", "imported_detections")
    plan_keys = ("population.size", "population.passes", "population.focused_passes")

    def __init__(self, search: list[Stage]) -> None:
        """Take the stages from `mask` to `discoveries`, which each pass repeats."""
        self._search = search

    def is_idle(self, settings: Settings) -> bool:
        """Return whether there are no synthetic objects, or they are injected into the store itself."""
        return not settings.population.size or settings.population.in_store

    def external_digest(self, settings: Settings) -> str:
        """Return a digest of the files that describe the camera."""
        return survey_model.camera_digest(settings)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each pass. A focused pass's digest also covers the plain passes that it learns from.

        If the search relies on imports, a pass that has none is left out, since its objects would all count as lost.
        """
        first_id, n_plain = partial(first_object_id, settings.population), n_plain_passes(settings.population)
        units = []
        warn_of_unused_settings(settings)
        for (digest,) in db.rows("passes/inputs"):
            for key in range(settings.population.passes):
                learned_from = f" after {n_plain} to {first_id(n_plain)}" if key >= n_plain else ""
                units.append(Unit(key, f"{digest} from {first_id(key)} to {first_id(key + 1)}{learned_from}"))
        if not settings.relies_on_imports:
            return units
        imported = dict(db.rows("passes/imported"))
        return [
            Unit(key, f"{digest} with {imported[key]}" + " as the first" * (key == min(imported)))
            for key, digest in units
            if key in imported
        ]

    def sequential_groups(self, units: list[Unit], settings: Settings) -> list[list[Unit]]:
        """Return the plain passes and then the focused passes, which need the plain passes' results."""
        first_focused = n_plain_passes(settings.population)
        return [[unit for unit in units if (unit.key >= first_focused) == is_focused] for is_focused in (False, True)]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Run the whole of pass `key` in the overlay `db`, and return the tables to keep."""
        weights, first = inject_pass(db, settings, key), 0
        if settings.relies_on_imports:
            db.execute("overlay/imports", key=key)
            db.execute("overlay/imported_detections")
            first = db.execute("overlay/first_imported_pass")
        for stage in stages_for_pass(self._search, settings):
            if not (stage.is_idle(settings) or isinstance(stage, AddedMask)):
                run_in_overlay(db, stage, settings)
        return _pass_results(db, settings, key, weights, is_first=key == first)


def inject_pass(db: Session, settings: Settings, key: int) -> pa.Table:
    """Draw, inject and mask the objects of pass `key` in the overlay `db`, and return their ids and weights."""
    db.execute("overlay/own_ledger")
    db.execute("overlay/add_synthetic")
    weights = draw_objects(db, settings, key)
    for stage in (EphemeridesStage(), AddedInject(), AddedMask()):
        run_in_overlay(db, stage, settings)
    return weights


def run_in_overlay(db: Session, stage: Stage, settings: Settings) -> None:
    """Run every unit of one stage in an overlay. Each gets its own session, for its temporary tables."""
    with db.another() as own:
        keys = stage.keys(own, settings)
    cache = StageCache()
    for key in keys:
        with db.another() as own:
            result = stage.compute(stage.read(own.sharing(cache), settings, key), settings, key)
            stage.write(own, settings, key, result.tables)
            if len(keys) > 1 and isinstance(stage, SplitStage):  # Its last part finds the others in the ledger.
                ledger.record(own, [ledger.Entry(stage.name, key, "", "", 0, 0.0)])
    stage.finish_in_pass(db)


def _pass_results(db: Session, settings: Settings, key: int, weights: pa.Table, *, is_first: bool) -> Tables:
    """Return the tables that are kept from a finished pass: its summary, its objects' outcomes and its completeness."""
    materialise(db, [*sources_of("objects"), "objects"])
    is_focused, gaps = key >= n_plain_passes(settings.population), db.fetch("selection/gap_counts")
    found = {
        "passes": db.fetch("overlay/summary", {"new_gaps": gaps}, is_focused=is_focused),
        "pass_objects": db.fetch("overlay/objects", {"new_weights": weights}),
        "pass_completeness": db.fetch("overlay/completeness"),
    }
    if is_first:  # These tables are the same in every pass, or one pass gives a large enough sample.
        db.execute("discoveries/discovery_linkages")
        tracks, members = read_tracks(db, settings)
        inputs = {"new_tracks": tracks, "new_members": members, "new_fates": read_fates(db, settings)}
        found |= {f"pass_{name}": db.fetch(f"overlay/{name}", inputs) for name in ("curves", "tracks", "fates")}
    return found
