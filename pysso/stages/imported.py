"""The forms of the stages from `link` to `extend` under `link.imported_only`, which keep to the imported linkages.

They fit each one's orbit and recognise an object that was reported twice. They use no tracklet, and add no detection.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.stages.dedup import Dedup
from pysso.stages.paper.extend import PaperExtend
from pysso.stages.reading.imported import imported_units, outcomes_of, read_imported_observations, sources_of_imports
from pysso.stages.reading.parts import Part

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session


class ImportedLink(Stage):
    """Makes a cluster of each imported linkage, with a starting orbit. A unit is the bin in which linkages begin."""

    name = "link"
    setting_keys = ("link.imported_only",)
    unit_column = "link_unit"
    also_refreshes = ("tracklets", "bins")
    extra_sql_folders = ("imported",)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each bin with imported linkages."""
        return imported_units(db, settings)

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the bin's linkages, and their observations wherever and whenever those are."""
        linkages = db.fetch("link/imported_linkages", key=key)
        return {"linkages": linkages, "observations": read_imported_observations(db, key)}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return the clusters, and the outcome of each linkage."""
        from pysso.linking.imported.orbits import starting_orbits

        linkages = inputs["linkages"]
        clusters = starting_orbits(linkages, inputs["observations"], settings)
        for name in ("healpix", "night", "r_au", "r_rate_au_day", "r_acceleration"):
            clusters = clusters.append_column(name, linkages[name])
        has_orbit = np.asarray(clusters["state"].is_valid())
        clusters = clusters.append_column("source", sources_of_imports(linkages)).filter(has_orbit)
        cluster_id, reason = Part.of(key).ids(len(clusters)), pa.array(["no_orbit", None]).take(1 * has_orbit)
        return Result(
            {
                "clusters": clusters.append_column("cluster_id", [cluster_id]),
                "imported_outcomes": outcomes_of(linkages, cluster_id, reason),
            }
        )

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the clusters and the outcomes."""
        for name in ("whole_clusters", "imported_outcomes"):
            db.execute(f"link/{name}", {f"new_{name}": table for name, table in outputs.items()}, key=key)


class ImportedFit(Stage):
    """Fits each imported linkage's own detections. A unit is a bin."""

    name = "fit"
    setting_keys = ("fit",)
    unit_column = "bin_id"
    appends = True
    extra_sql_folders = ("imported",)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each bin with clusters."""
        return units_of(db.fetch("fit/imported_units"))

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the bin's clusters and their observations."""
        clusters = db.fetch("fit/imported_orbits", key=key)
        return {"clusters": clusters, "observations": read_imported_observations(db, key)}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return the fits, and the detections that each kept."""
        from pysso.linking.imported.orbits import fit_linkages

        fits, members = fit_linkages(inputs["clusters"], inputs["observations"], settings)
        return Result({"cluster_fits": fits, "fit_detections": members})


class ImportedDedup(Dedup):
    """Drops only the fits that have no detection of their own. `discoveries` merges those that merely overlap."""

    def deduplicate(self, db: Session, settings: Settings, span: dict[str, int]) -> pa.Table:
        """Deduplicate as usual, but keep a fit unless better ones hold all of its detections."""
        dedup = settings.dedup.model_copy(update={"max_shared": 1.0})
        return super().deduplicate(db, settings.model_copy(update={"dedup": dedup}), span)

    def close(self, db: Session, settings: Settings) -> None:
        """Do nothing: an outside linker gives no odds, and so no p_real."""


class ImportedExtend(PaperExtend):
    """Pairs the linkages that are of one object, so that they make one discovery."""

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return the pairs that one orbit fits, with their detections."""
        from pysso.linking.imported.repeats import pair_repeats

        no_scales = pa.schema({"axis": pa.string(), "scale": pa.float64()}).empty_table()
        return self.result_of(pair_repeats(**inputs, settings=settings), inputs["linkages"], no_scales)
