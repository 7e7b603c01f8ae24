"""Converts a store's bulk tables between DuckDB tables and Parquet files, and removes files that it no longer lists."""

from __future__ import annotations

import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from pysso.errors import StoreError
from pysso.store.bulk.access import parquet_query
from pysso.store.bulk.tables import EMPTY_FILE, UNIT_COLUMNS, bulk_folder_of
from pysso.store.definitions import definitions
from pysso.store.resources import quote_name, quote_text
from pysso.store.schema import apply_views_and_comments

if TYPE_CHECKING:
    from pathlib import Path

    from pysso.settings import Settings
    from pysso.store import Session, Store

_BATCH_ROWS = 1 << 21

_log = logging.getLogger("pysso")


def require_no_folder(store: Path) -> None:
    """Raise `StoreError` if a bulk folder with rows is already at this store's path.

    It may belong to a store that was moved without it, and its files would be removed as unlisted.
    """
    if (folder := bulk_folder_of(store)).exists() and any(
        path.name != EMPTY_FILE for path in folder.rglob("*.parquet")
    ):
        raise StoreError(f"{folder} is there already, from another store; move it beside that store, or remove it")


@contextmanager
def writing(store: Store, purpose: str) -> Iterator[None]:
    """Keep out other writers during a command that may write bulk files, and remove unlisted files before and after."""
    with store.exclusive(purpose):
        remove_unlisted_files(store)
        try:
            yield
        finally:
            with suppress(StoreError, OSError):  # The next command tries again.
                remove_unlisted_files(store)


def remove_unlisted_files(store: Store) -> None:
    """Remove the bulk files that the store does not list, and repoint its views if it has been moved.

    The caller must hold the writer's lock. Nothing is removed while a listed file is missing, since the folder may then
    belong to another copy of the store.
    """
    folder = bulk_folder_of(store.path)
    with store.read() as db:
        if not (recorded := db.rows("store/all_bulk_folder")):
            return
        [(path, holds_rows)], listed = recorded, set(db.bulk.names())
    if not holds_rows:
        shutil.rmtree(folder, ignore_errors=True)
        with store.write() as db:
            db.execute("store/no_bulk_folder")
        return
    listed |= {f"{table}/{EMPTY_FILE}" for table in UNIT_COLUMNS}
    present = {f"{table}/{path.name}" for table in UNIT_COLUMNS for path in (folder / table).glob("*")}
    for name in present - listed if listed <= present else ():
        if name.endswith((".parquet", ".part")):
            (folder / name).unlink(missing_ok=True)
    if path != str(folder):
        with store.write() as db:
            _record_folder(db, holds_rows=True)
            db.bulk.publish()


def convert(store: Store, settings: Settings) -> None:
    """Move the bulk tables to where `store.bulk` says, if they are not there, saving `settings` in that transaction."""
    with store.read() as db:
        if db.bulk.in_files == (to_parquet := settings.store.bulk == "parquet"):
            return
    _log.info("converting %s to store.bulk=%s", store.path, settings.store.bulk)
    if to_parquet:
        require_no_folder(store.path)
        with store.write() as db:
            _record_folder(db, holds_rows=False)
    with store.write() as db:
        (convert_to_files if to_parquet else _convert_to_tables)(db)
        db.save_settings(settings)
    if to_parquet:
        _compact(store)
    remove_unlisted_files(store)


def convert_to_files(db: Session) -> None:
    """Write the bulk tables to Parquet files, and replace each table with a view of its files."""
    import pyarrow as pa

    from pysso.store.bulk.writing import write_files

    folder = db.bulk.folder
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot make {folder}: {error.strerror}") from None
    for table in UNIT_COLUMNS:
        with db.connection.sql(f"FROM {table}").to_arrow_reader(_BATCH_ROWS) as batches:
            files = [write_files(folder, table, pa.Table.from_batches([batch])) for batch in batches]
        if files:
            db.execute("store/bulk/new_files", {"new_files": pa.concat_tables(files)})
    db.bulk.write_empty_files()
    db.bulk.publish()
    replace_tables_with_views(db, UNIT_COLUMNS)
    _record_folder(db, holds_rows=True)
    apply_views_and_comments(db)


def replace_tables_with_views(db: Session, tables: Iterable[str]) -> None:
    """Drop these bulk tables, and show the rows of their files under their names."""
    for table in tables:
        db.connection.execute(f"DROP TABLE {table}")
        db.bulk.create_view(table)


def replace_views_with_empty_tables(db: Session) -> list[str]:
    """Replace each bulk table's view of its files with an empty table of the same columns, and return their names.

    A migration can then alter a column's type in either kind of store. The views that follow it cast the files' values.
    """
    tables, columns = [name for name, _ in db.rows("store/views") if name in UNIT_COLUMNS], db.rows("store/columns")
    for table in tables:
        own = ", ".join(f"{quote_name(name)} {kind}" for relation, name, kind, _ in columns if relation == table)
        db.connection.execute(f"DROP VIEW {table}; CREATE TABLE {table} ({own})")
    return tables


def _convert_to_tables(db: Session) -> None:
    """Load the Parquet files into DuckDB tables, which replace the views."""
    for table in UNIT_COLUMNS:
        db.connection.execute(f"DROP VIEW {table}; {definitions()[table].sql}")
        db.connection.execute(f"INSERT INTO {table} {parquet_query(table, f'bulk_paths({quote_text(table)})')}")
    db.connection.execute("DROP MACRO bulk_paths")
    db.execute("store/no_bulk_files")
    db.execute("store/no_bulk_empty_files")
    _record_folder(db, holds_rows=False)
    apply_views_and_comments(db)


def _record_folder(db: Session, *, holds_rows: bool) -> None:
    """Record the bulk folder's present path, and whether its files hold the bulk tables' rows."""
    db.execute("store/no_bulk_folder")
    db.execute("store/bulk/new_folder", path=str(db.bulk.folder), holds_rows=holds_rows)


def _compact(store: Store) -> None:
    """Shrink the store's file by copying it to a new one, since DuckDB keeps the space of a dropped table."""
    import duckdb

    from pysso.store.connection import STORAGE_VERSION

    draft = store.path.with_name(f"{store.path.name}.compacted")
    drafts = (draft, draft.with_name(f"{draft.name}.wal"))
    for path in drafts:
        path.unlink(missing_ok=True)
    try:
        with store.read() as db:
            db.connection.execute(f"ATTACH {quote_text(str(draft))} AS compacted (STORAGE_VERSION '{STORAGE_VERSION}')")
            try:
                db.connection.execute("COPY FROM DATABASE store TO compacted")
            finally:
                db.connection.execute("DETACH compacted")
            if not drafts[1].exists() and not store.path.with_name(f"{store.path.name}.wal").exists():
                shutil.copymode(store.path, draft)
                os.replace(draft, store.path)  # noqa: PTH105
    except (duckdb.Error, OSError) as error:
        _log.warning("%s is converted, but keeps its size: %s", store.path, error)
    finally:
        for path in drafts:
            path.unlink(missing_ok=True)
