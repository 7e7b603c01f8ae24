"""Creates a store at the present format, and brings an older one up to it."""

import os
from collections.abc import Callable
from pathlib import Path

import duckdb

from pysso._version import __version__
from pysso.errors import StoreError, warn
from pysso.store.bulk import upkeep
from pysso.store.connection import Store
from pysso.store.resources import migration_steps, present_format
from pysso.store.schema import apply_views_and_comments, create_tables
from pysso.store.session import Session

_FORMAT_OF_DIGESTS = 5
"""The first format whose digests are computed as they are now. Raise it when a planning query changes its value."""
_FORMAT_OF_RUBIN_FLAGS = 15
"""The first format whose ingest reads the flags of Rubin's `DiaSource`."""
_FORMAT_OF_GROUPS = 18
"""The first format whose discoveries have an `orbit_group`."""


def create_store(path: Path, fill: Callable[[Session], None]) -> None:
    """Create a store at `path`, calling `fill` to write its first rows.

    It is made under another name and then renamed, so that a half-made store is never seen.
    """
    if path.exists():
        raise StoreError(f"{path} already exists; choose another name, or remove it first")
    if not path.parent.is_dir():
        raise StoreError(f"cannot create {path}: there is no folder {path.parent}")
    upkeep.require_no_folder(path)
    draft = path.with_name(f"{path.name}.new{os.getpid()}")
    try:
        _write_schema(draft, path)
        with Store(draft, draft_of=path) as store, store.write() as db:
            db.execute("store/new_format", format=present_format(), version=__version__)
            fill(db)
            if db.settings().store.bulk == "parquet":
                upkeep.convert_to_files(db)
        if _wal_path(draft).exists():
            raise StoreError(f"cannot create {path}: the disk is full or failing")
        _wal_path(path).unlink(missing_ok=True)  # Left by a store of this name that was killed and then removed.
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
        _wal_path(draft).unlink(missing_ok=True)


def migrate(path: Path, restate_units: Callable[[Session], None]) -> tuple[int, int]:
    """Apply every missing migration in one transaction, and return the store's formats before and after.

    If the ledger's digests are of an older form, `restate_units` is called after the migrations to recompute them.
    """
    with Store(path, allow_older=True) as store, store.exclusive("migration"):
        with store.read() as db:
            [(before, _)] = db.rows("store/all_store_format")
        if before < present_format():
            with store.write() as db:
                # Only the store's own views can tell this, and they are about to be replaced.
                outdated = [key for (key,) in db.rows("store/outdated_comparisons")]
                in_files = upkeep.replace_views_with_empty_tables(db)
                for number, step in migration_steps().items():
                    if number > before:
                        _apply_step(db, step)
                if db.bulk.in_files:
                    db.bulk.write_empty_files()
                    db.bulk.publish()
                with db.bulk.without(db.bulk.names()):  # A lost file must not stop it, as only a run can mend that.
                    upkeep.replace_tables_with_views(db, in_files)
                    apply_views_and_comments(db)
                if before < _FORMAT_OF_GROUPS:
                    _fill_groups(db)
                if before < _FORMAT_OF_DIGESTS:
                    db.execute("store/restated_comparisons", outdated=outdated)
                    restate_units(db)
                db.execute("store/changed_format", format=present_format(), version=__version__)
                if before < _FORMAT_OF_RUBIN_FLAGS and db.execute("store/has_rubin_detections"):
                    warn(
                        "this store has exposures of Rubin (X05), whose flags its earlier format did not read. If its "
                        "detections are Rubin's DiaSource, the fake and withdrawn ones among them count as real until "
                        "you ingest their files again with --replace"
                    )
        upkeep.remove_unlisted_files(store)
    return before, present_format()


def _write_schema(draft: Path, path: Path) -> None:
    """Write a file that has every table, view and macro and no rows, as the draft of the store at `path`."""
    with Store(draft, draft_of=path) as store, store.write() as db:
        create_tables(db)
        apply_views_and_comments(db)


def _fill_groups(db: Session) -> None:
    """Give the stored discoveries their groups, which need the planetary ephemeris and so cannot be found in SQL."""
    from pysso.orbits.groups import with_groups

    if len(orbits := db.fetch("discoveries/ungrouped")):
        db.execute("discoveries/grouped", {"new_groups": with_groups(orbits)})


def _apply_step(db: Session, step: Path) -> None:
    """Run one migration file, and raise a `StoreError` that names it if it fails."""
    try:
        db.connection.execute(step.read_text(encoding="utf-8"))
    except duckdb.Error as error:
        raise StoreError(f"migration {step.stem} failed, so the store is as it was: {error}") from None


def _wal_path(path: Path) -> Path:
    """Return the path of DuckDB's write-ahead log for a store."""
    return path.with_name(f"{path.name}.wal")
