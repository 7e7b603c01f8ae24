"""The stages `recount` and `reclassify`, which find what the search would have made of the known objects set aside."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pysso.runtime.arrow import ints
from pysso.stages.base import Stage, Tables, Unit
from pysso.stages.classify import Classify
from pysso.stages.identify import Identify
from pysso.stages.likelihood_link import Link
from pysso.stages.paper.link import hypotheses_of
from pysso.stages.passes.added import AddedDedup, AddedLink, AddedTracklets, stages_for_pass
from pysso.stages.passes.stage import Passes, run_in_overlay

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.runtime.types import Bools
    from pysso.settings import Settings
    from pysso.store import Session

_BELT_EDGE_AU = 4.0


def nearest_findable_au(settings: Settings) -> float:
    """Return the distance from the Sun, in au, inside which a known object is taken to be out of the search's reach.

    A linker can find an object somewhat nearer than it looks, so this is half of the least distance searched. The
    margin shrinks to a fifth where it would take in the main belt.
    """
    link = settings.link
    least_au = float(hypotheses_of(settings)[:, 0].min()) if link.method == "heliolinc" else link.min_r_au
    if link.singles:
        least_au = min(least_au, link.singles_min_r_au)
    return min(max(least_au / 2, _BELT_EDGE_AU), 0.8 * least_au)


class Recount(Stage):
    """Puts the distant known objects back in an overlay, runs the search there, and keeps those that it discovers.

    It has one unit, and all the work is done in `read`, as for an injection pass.
    """

    name = "recount"
    setting_keys = ("attribute.mask",)  # The others come in through the hashes of the stages that it repeats.
    idle_hash = ""
    measures_search = True
    overlays = (
        *(table for table in Passes.overlays if not table.startswith("pass")),
        *("synthetic_detections", "discovery_names", "named_sightings"),
    )
    kept_beneath = (
        "known_objects", "known_crossings", "attribution_candidates", "attributions",
        "bins", "linkages", "linkage_detections", "discovery_linkages",
    )  # fmt: skip

    def __init__(self, search: list[Stage]) -> None:
        """Take the stages from `mask` to `discoveries`."""
        self._search = search

    def is_idle(self, settings: Settings) -> bool:
        """Return whether the known objects are left in the search."""
        return not settings.attribute.mask

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return the one unit, or none if no known object is within the reach of pysso's own linker."""
        _list_distant_objects(db, settings)
        return [] if settings.relies_on_imports else super().plan(db, settings)

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Run the search in the overlay `db`, and return its discoveries of known objects, with their detections."""
        with db.another() as store:
            store.execute("overlay/look_beneath")
            _list_distant_objects(store, settings)
            shown = {f"new_{name}": store.fetch(f"recount/{name}") for name in ("attributed", "leads")}
        for name in ("own_ledger", "unmask_known", "add_known", "known_objects", "attributions", "lead_tracklets"):
            db.execute(f"overlay/{name}", shown)
        for stage in [*self._stages(settings), Identify()]:
            run_in_overlay(db, stage, settings)
        found = db.fetch("recount/found")
        members = db.fetch("recount/found_detections", {"new_found": found})
        return {"recounted_discoveries": found, "recounted_detections": members}

    def _stages(self, settings: Settings) -> list[Stage]:
        """Return the stages after `mask`. Those up to `dedup` are a pass's, and the rest are the store's own.

        A pass needs only to know whether an object is discovered, but here its orbit, H and name are wanted too.
        """
        stages: list[Stage] = []
        for own, quicker in zip(self._search[1:], stages_for_pass(self._search, settings)[1:], strict=True):
            if isinstance(quicker, AddedLink):
                stages.append(_LinkFromLeads())
            elif not own.is_idle(settings):
                stages.append(quicker if isinstance(quicker, AddedTracklets | AddedDedup) else own)
        return stages


def _list_distant_objects(db: Session, settings: Settings) -> None:
    """List in a temporary table the known objects that the search could possibly find."""
    db.execute("recount/distant_objects", nearest_au=nearest_findable_au(settings))


class _LinkFromLeads(AddedLink):
    """Links outward from the known objects' tracklets, and from those of the store that may be theirs too."""

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        inputs = super().read(db, settings, key)
        leads = ints(db.fetch("overlay/all_lead_tracklets"), "tracklet_id")
        for name in inputs.keys() & {"tracklets", "near_tracklets"}:
            is_lead = np.isin(ints(inputs[name], "tracklet_id"), leads)
            inputs[name] = inputs[name].append_column("is_lead", [is_lead])
        return inputs

    def anchors(self, tracklets: pa.Table, nside: int, pixel: int) -> Bools:
        leads = Link.anchors(self, tracklets, nside, pixel) & (ints(tracklets, "is_lead") > 0)
        return np.asarray(super().anchors(tracklets, nside, pixel) | leads)


class Reclassify(Classify):
    """Classifies the recounted discoveries. It is apart from `classify`, which `run --update` keeps current."""

    name = "reclassify"
    extra_sql_folders = ("classify",)
    measures_search = True

    def is_idle(self, settings: Settings) -> bool:
        """Return whether classification is switched off, or the known objects are left in the search."""
        return super().is_idle(settings) or not settings.attribute.mask
