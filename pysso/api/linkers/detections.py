"""Reads the unmasked detections of a store or of one injection pass, under the ids that an export gives them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from pysso.errors import InputError, StoreError
from pysso.formats.export_ids import exported_ids
from pysso.runner.exports import LinkerExport, passes_of
from pysso.runtime.arrow import ints, rows_by_id
from pysso.runtime.blas import one_blas_thread
from pysso.runtime.types import Ints
from pysso.settings import Settings
from pysso.store import Session, Store

BATCH_ROWS = 1_000_000
"""About this many detections are held at once, in whole exposures of one night."""


def require_masked(db: Session) -> None:
    """Raise `StoreError` unless the store has exposures, and its detections are injected and masked."""
    if not db.bulk.count("exposures"):
        raise StoreError("the store has no exposures; use `pysso ingest`")
    if problems := db.not_current(["unmasked_detections"]):
        raise StoreError(f"{problems}; use `pysso run STORE --until mask` first")


def require_pass(settings: Settings, number: int | None) -> None:
    """Raise `InputError` unless `number` is None, or that of a pass which an outside linker can be given."""
    if number is None:
        return
    if not (passes := passes_of(settings)):
        raise InputError("this store has no passes, which need population.size and population.passes; leave out --pass")
    if number not in passes:
        raise InputError(f"there is no pass {number!r}; this store's are 0 to {passes[-1]}")
    if settings.population.focused_passes:
        raise InputError("an outside linker cannot be given focused passes; set population.focused_passes=0")


@contextmanager
def session_on(store: Store, number: int | None) -> Iterator[Session]:
    """Open a session on the detections of the pass `number`, which is injected anew, or with None on the store's."""
    if number is None:
        with store.read() as db:
            yield db
        return
    from pysso.stages.passes.stage import Passes, inject_pass
    from pysso.store.bulk.overlay import take_overlay

    tables = [name for name in Passes.overlays if not name.startswith("tracklet")]
    with store.read() as db:
        settings = db.settings()
    with tempfile.TemporaryDirectory(dir=settings.resources.shared_folder or store.path.parent) as folder:
        with store.read() as db:
            overlay = take_overlay(db, Passes.name, tables, (), Path(folder), settings.resources.memory_limit)
        with overlay.opened() as db:
            with one_blas_thread():
                inject_pass(db, settings, number)
            yield db


def detections_in(db: Session, export: LinkerExport, exposures: pa.Table, rows: Ints) -> Iterator[pa.Table]:
    """Yield in batches the unmasked detections in some rows of `linker/exposures`, each with its `exported_id`."""
    exposure_id, nights = ints(exposures, "exposure_id"), ints(exposures, "night")
    for night in np.unique(nights[rows]).tolist():
        own = rows[nights[rows] == night]
        with db.bulk.within(nights=(night, night)):
            counts = db.fetch("linker/counts", night=night)
        counts = counts.filter(np.isin(ints(counts, "exposure_id"), exposure_id[own]))
        sizes = np.bincount(rows_by_id(ints(counts, "exposure_id"), exposure_id[own]), ints(counts, "n"), len(own))
        for batch in np.split(own, np.flatnonzero(np.diff(np.cumsum(sizes) // BATCH_ROWS)) + 1):
            shown = {"new_exposures": pa.table({"exposure_id": exposure_id[batch], "exposure_row": batch})}
            with db.bulk.within(nights=(night, night)):
                found = db.fetch("linker/detections", shown, night=night)
            ids = exported_ids(str(export.export_key), len(exposures), ints(found, "exposure_row"), ints(found, "rank"))
            yield found.append_column("exported_id", [ids])
