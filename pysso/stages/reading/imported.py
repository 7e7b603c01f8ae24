"""Reads the linkages imported from an outside linker, and adds them to the clusters of either of pysso's own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import StoreError, warn
from pysso.runtime.arrow import ints
from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.stages.reading.bin import numbered, store_clusters
from pysso.stages.reading.in_memory import row_count

if TYPE_CHECKING:
    from pysso.runtime.types import Ints
    from pysso.settings import Settings
    from pysso.store import Session

_PREFIX = "imported_"
_REMEDY = (
    "Unless link.imported_only is set, imports go through pysso's own tracklets, so tracklets.max_rate_deg_day and "
    "max_gap_hours must be the outside linker's"
)


def imported_units(db: Session, settings: Settings) -> list[Unit]:
    """Return a unit for each bin with imported linkages.

    Raise `StoreError` if an edit by hand has changed the detections, so that the synthetic ones are no longer those
    that were exported. Every other change is refused before it is made.
    """
    is_injected = settings.population.size or settings.population.file
    for digest, was_injected in db.rows("link/exported_digests"):
        if (is_injected or was_injected) and [(digest,)] != db.rows("link/detections_digest"):
            raise StoreError(
                "the exposures or detections have changed since they were exported to an outside linker, so its "
                "linkages no longer hold. Undo the change, or use `pysso linker forget`, and export and link again"
            )
    if n_outside := db.rows("link/imported_strays")[0][0]:
        warn(f"{n_outside:,} imported linkages are left out, since they begin where there is no bin. {_REMEDY}")
    return units_of(db.fetch("link/imported_units"))


def read_imported_observations(db: Session, key: int) -> pa.Table:
    """Return the observations of the imported linkages that begin in the bin `key`, with each one's `imported_id`."""
    [(first_night, last_night, first_healpix, last_healpix)] = db.rows("imported/extent", key=key)
    with db.bulk.within((first_night, last_night), [(first_healpix, last_healpix)]):
        return db.fetch(
            "imported/observations", key=key, first_night=first_night, last_night=last_night,
            first_healpix=first_healpix, last_healpix=last_healpix,
        )  # fmt: skip


def sources_of_imports(linkages: pa.Table) -> pa.ChunkedArray:
    """Return the `source` of each imported linkage's cluster. Only heliolinx's own files give a hypothesis."""
    return pc.if_else(linkages["r_au"].is_valid(), "heliolinx", "imported")


def outcomes_of(linkages: pa.Table, cluster_id: Ints, reason: pa.Array) -> pa.Table:
    """Return the linkages' rows of `imported_outcomes`. `cluster_id` has a value for each whose `reason` is null."""
    every, failed = np.zeros(len(reason), np.int64), np.asarray(reason.is_valid())
    every[~failed] = cluster_id
    return pa.table(
        {"imported_id": linkages["imported_id"], "cluster_id": pa.array(every, mask=failed), "reason": reason}
    )


class WithImports(Stage):
    """Adds imported linkages to a linker's stage. It must come before that stage among a class's bases."""

    also_refreshes = ("tracklets", "bins")
    extra_sql_folders = ("imported",)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return the linker's units and those that hold imported linkages, with digests that cover the imports."""
        digests = {} if settings.heliolinc.imported_only else dict(super().plan(db, settings))
        for key, digest in imported_units(db, settings):
            digests[key] = f"{digests.get(key, '')}+{digest}"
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
            if linkages["state"].null_count:
                inputs[f"{_PREFIX}observations"] = read_imported_observations(db, key)
        return inputs

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Run the linker, fit the imported linkages, and number their clusters after the linker's own."""
        own, imported = _own_and_imported(inputs)
        result = super().compute(own, settings, key) if own else Result({})
        if not imported:
            return result
        from pysso.linking.heliolinc.imported import fit_imported
        from pysso.linking.imported.orbits import starting_orbits

        if (observations := imported.pop("observations", None)) is not None:
            linkages = imported["linkages"]
            found = starting_orbits(linkages, observations, settings)
            for name in ("state", "epoch_mjd_tdb"):
                filled = pc.coalesce(linkages[name], found[name].cast(linkages[name].type))
                linkages = linkages.drop_columns(name).append_column(name, filled)
            imported["linkages"] = linkages
        clusters, members, reason = fit_imported(**imported, min_tracklets=settings.link.min_tracklets)
        tables, before = numbered(key, clusters, members, "imported"), len(result.tables.get("clusters", ()))
        for name, table in tables.items():
            column = table.column_names.index("cluster_id")
            tables[name] = table.set_column(column, "cluster_id", [before + ints(table, "cluster_id")])
        clusters = tables["clusters"].drop_columns("source")
        tables["clusters"] = clusters.append_column("source", sources_of_imports(clusters))
        tables["outcomes"] = outcomes_of(imported["linkages"], ints(clusters, "cluster_id"), reason)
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
