"""The stage that gives each real discovery its dynamical class. An orbit that was integrated before is not repeated.

The statements in `sql/integrations/` store the integrations. They belong to no stage, so they survive changes upstream.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from pysso.runtime.arrow import floats, rows_of
from pysso.runtime.cores import cpu_text
from pysso.stages.base import Result, Stage, Tables, Unit, units_of

if TYPE_CHECKING:
    from pysso.dynamics.trials import CloneSet
    from pysso.settings import Settings
    from pysso.store import Session

_BATCH_SIZE = 16


def _clone_sets(orbits: pa.Table) -> list[CloneSet]:
    """Return the best fit and the clones of each orbit in a table."""
    from pysso.dynamics.trials import families_of

    states, covariances = rows_of(orbits, "state", 6), rows_of(orbits, "covariance", 36)
    return families_of(
        states, floats(orbits, "epoch_mjd_tdb"), covariances, orbits["fit_flag"].to_pylist(), for_plots=True
    )


class Classify(Stage):
    """Classify the real discoveries by integrating their orbits. A unit is a batch of discoveries."""

    name = "classify"
    setting_keys = ("classify",)
    unit_column = "batch"
    idle_hash = ""

    def is_idle(self, settings: Settings) -> bool:
        """Return whether classification is switched off."""
        return not settings.classify.enabled

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each batch of real discoveries."""
        return units_of(db.fetch(f"{self.name}/units", batch_size=_BATCH_SIZE))

    def estimate_cost(self, db: Session, settings: Settings, keys: list[int]) -> str:
        """Return a sentence on how many orbits these batches must integrate, and the CPU time that it will take."""
        from pysso.dynamics.classes import likely_cpu_s

        batches = [_clone_sets(self.read(db, settings, key)["new"]) for key in keys]
        cpu_s = sum(likely_cpu_s(batch, settings.classify) for batch in batches)
        return f"{sum(map(len, batches)):,} new or changed orbits will take about {cpu_text(cpu_s)}"

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the digests of `all` of a batch's orbits, and the `new` orbits, which have no stored integration."""
        from pysso.dynamics.trials import clone_set_digest

        orbits = db.fetch(f"{self.name}/orbits", batch_size=_BATCH_SIZE, key=key)
        digests = pa.array(
            [clone_set_digest(clone_set, settings.classify.span_myr) for clone_set in _clone_sets(orbits)], pa.string()
        )
        orbits = orbits.append_column("orbit_digest", digests)
        is_done = pc.is_in(digests, db.fetch("classify/integrated", {"new_orbits": orbits})["orbit_digest"])
        return {"all": orbits.select(["discovery_id", "orbit_digest"]), "new": orbits.filter(pc.invert(is_done))}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Integrate and classify the new orbits, and count those whose stored result is used again."""
        from pysso.dynamics.classes import classify_families

        new = inputs["new"]
        found = classify_families(_clone_sets(new), settings.classify, histories=True)
        tables = {"integrations": found.append_column("orbit_digest", new["orbit_digest"]), "classes": inputs["all"]}
        return Result(tables, {"integrated_before": len(inputs["all"]) - len(new)})

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the new integrations and each discovery's class, and delete the integrations that are out of date."""
        db.execute("integrations/orbit_integrations", {"new_orbit_integrations": outputs["integrations"]})
        db.execute(f"{self.name}/discovery_classes", {"new_discovery_classes": outputs["classes"]}, key=key)
        db.execute("integrations/outdated")
