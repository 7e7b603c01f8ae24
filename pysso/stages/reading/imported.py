"""Adds the linkages imported from heliolinx to the clusters of either linker."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import ints
from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.stages.reading.bin import numbered, store_clusters
from pysso.stages.reading.in_memory import row_count

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session

_PREFIX = "imported_"
_REMEDY = "Imports go through our own tracklets, so tracklets.max_rate_deg_day and max_gap_hours must be heliolinx's"


class WithImports(Stage):
    """Adds imported linkages to a linker's stage. It must come before that stage among a class's bases."""

    also_refreshes = ("tracklets", "bins")

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return the linker's units and those that hold imported linkages, with digests that cover the imports."""
        digests = {} if settings.heliolinc.imported_only else dict(super().plan(db, settings))
        for key, digest in units_of(db.fetch("link/imported_units")):
            digests[key] = f"{digests.get(key, '')}+{digest}"
        if n_outside := db.rows("link/imported_strays")[0][0]:
            warn(f"{n_outside:,} imported linkages are left out, since they begin where there is no bin. {_REMEDY}")
        return [Unit(*item) for item in sorted(digests.items())]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the linker's inputs, and the unit's imported linkages with their tracklets and exposures."""
        inputs = {} if settings.heliolinc.imported_only else super().read(db, settings, key)
        if row_count(db, "imported_linkages") and len(linkages := db.fetch("link/imported_linkages", key=key)):
            first, last = int(ints(linkages, "night").min()), int(ints(linkages, "last_night").max())
            shown = {"new_imported": linkages.select(["imported_id"])}
            inputs |= {
                f"{_PREFIX}linkages": linkages,
                f"{_PREFIX}tracklets": db.fetch("link/imported_tracklets", shown, first_night=first, last_night=last),
                f"{_PREFIX}exposures": db.fetch("link/imported_exposures", first_night=first, last_night=last),
            }
        return inputs

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Run the linker, fit the imported linkages, and number their clusters after the linker's own."""
        own, imported = _own_and_imported(inputs)
        result = super().compute(own, settings, key) if own else Result({})
        if not imported:
            return result
        from pysso.linking.heliolinc.imported import fit_imported

        clusters, members, reason = fit_imported(**imported, min_tracklets=settings.link.min_tracklets)
        tables, before = numbered(key, clusters, members, "heliolinx"), len(result.tables.get("clusters", ()))
        for name, table in tables.items():
            column = table.column_names.index("cluster_id")
            tables[name] = table.set_column(column, "cluster_id", [before + ints(table, "cluster_id")])
        cluster_id, failed = np.zeros(len(reason), np.int64), np.asarray(reason.is_valid())
        cluster_id[~failed] = ints(tables["clusters"], "cluster_id")
        outcomes = {"imported_id": imported["linkages"]["imported_id"], "cluster_id": pa.array(cluster_id, mask=failed)}
        tables["outcomes"] = pa.table(outcomes | {"reason": reason})
        return Result(result.tables | {_PREFIX + name: table for name, table in tables.items()}, result.counts)

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store both kinds of cluster, and the outcome of each imported linkage."""
        own, imported = _own_and_imported(outputs)
        if own:
            super().write(db, settings, key, own)
        if imported:
            store_clusters(db, key, imported)
            db.execute("link/imported_outcomes", {"new_imported_outcomes": imported["outcomes"]}, key=key)
            if "too_few_tracklets" in imported["outcomes"]["reason"].to_pylist():
                warn(f"some imported linkages have too few tracklets, as imported_outcomes shows. {_REMEDY}")


def _own_and_imported(tables: Tables) -> tuple[Tables, Tables]:
    """Separate the linker's own tables from those of the imports, whose names lose their prefix."""
    own = {name: table for name, table in tables.items() if not name.startswith(_PREFIX)}
    return own, {name.removeprefix(_PREFIX): table for name, table in tables.items() if name not in own}
