"""Keeps the ledger: the record of runs and units of work, from which an interrupted run resumes."""

import json
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from pysso._version import __version__
from pysso.runtime.versions import ephemeris_version, library_versions
from pysso.settings import Settings
from pysso.store.bulk.tables import UNIT_COLUMNS
from pysso.store.lineage import lineage
from pysso.store.resources import quote_name
from pysso.store.session import Session


class Entry(NamedTuple):
    """A unit's row in the ledger. `error` is the reason why it failed, or None if it succeeded."""

    stage: str
    key: int
    settings_hash: str
    inputs_digest: str
    run_id: int
    cpu_s: float
    error: str | None = None
    counts: Mapping[str, int] = {}
    """The numbers of its bulk rejects, by reason."""


def begin_run(db: Session, settings: Settings) -> int:
    """Record a run with its settings and versions, and return its id."""
    [(run_id,)] = db.rows(
        "store/ledger/new_run",
        settings=settings.model_dump_json(),
        version=__version__,
        seed=settings.seed,
        now=_now(),
        ephemeris=ephemeris_version(),
        libraries=json.dumps(library_versions()),
    )
    return int(run_id)


def finish_run(db: Session, run_id: int, *, complete: bool) -> None:
    """Record that a run has ended, and whether all of its units succeeded."""
    db.execute("store/ledger/finished_run", run_id=run_id, status="done" if complete else "incomplete", now=_now())


def record(db: Session, entries: Sequence[Entry]) -> None:
    """Record some units. Call it in the transaction that stores their rows."""
    if not entries:
        return
    stages, keys, hashes, digests, run_ids, cpu_s, errors, counts = map(list, zip(*entries, strict=True))
    columns = {"hashes": hashes, "digests": digests, "run_ids": run_ids, "cpu_s": cpu_s, "errors": errors}
    db.execute("store/ledger/new_units", None, stages=stages, keys=keys, version=__version__, **columns)
    if rows := [
        (*unit, why, int(n)) for *unit, own in zip(stages, keys, counts, strict=True) for why, n in own.items()
    ]:
        stages, keys, reasons, numbers = map(list, zip(*rows, strict=True))
        db.execute("store/ledger/new_unit_counts", stages=stages, keys=keys, reasons=reasons, counts=numbers)


def keep_only(db: Session, stage: str, unit_column: str | None, settings_hash: str, wanted: dict[int, str]) -> set[int]:
    """Delete a stage's outdated units with their rows, and return the keys of the units that are still current.

    A unit is current if it succeeded under `settings_hash`, with the inputs digest that `wanted` gives for its key.
    `unit_column` is the column that holds the unit's key in the stage's tables. If it is None, one outdated unit makes
    them all outdated.
    """
    recorded = db.rows("store/ledger/units", stage=stage)
    kept = {key for key, *entry in recorded if entry == [settings_hash, wanted.get(key), "done"]}
    if unit_column is None and any(key not in kept and status == "done" for key, *_, status in recorded):
        kept = set()  # Its units' rows cannot be told apart.
    if forgotten := [key for key, *_ in recorded if key not in kept]:
        if unit_column or not kept:
            _delete_rows(db, stage, unit_column if kept else None, forgotten)
        db.execute("store/ledger/forgotten_units", stage=stage, keys=forgotten)
        db.execute("store/ledger/forgotten_unit_counts", stage=stage, keys=forgotten)
        db.mark_changed(*lineage().products(stage))
    return kept


def _delete_rows(db: Session, stage: str, unit_column: str | None, keys: Collection[int]) -> None:
    """Delete the rows of the units `keys` from a stage's tables, or all the rows if `unit_column` is None."""
    for table in lineage().products(stage):
        if table in UNIT_COLUMNS and db.bulk.in_files:
            db.bulk.forget(table, None if unit_column is None else keys)
        elif unit_column is None:
            db.connection.execute(f"DELETE FROM {quote_name(table)}")
        else:
            db.connection.execute(
                f"DELETE FROM {quote_name(table)} WHERE {quote_name(unit_column)} IN (SELECT unnest($keys))",
                {"keys": list(keys)},
            )


def _now() -> datetime:
    """Return the present time in UTC, without a time zone, as the store's TIMESTAMP columns hold it."""
    return datetime.now(UTC).replace(tzinfo=None)
