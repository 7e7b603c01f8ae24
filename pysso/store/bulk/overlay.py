"""Overlays: private stores in memory that start with some of a real store's tables, and leave that store unchanged.

Small tables are copied. A bulk table is a view of the real store's rows together with the rows added in the overlay.
"""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path
from typing import TYPE_CHECKING

from pysso.store.bulk.access import parquet_query
from pysso.store.bulk.snapshot import private_database
from pysso.store.bulk.tables import UNIT_COLUMNS, bulk_changes
from pysso.store.definitions import definitions
from pysso.store.lineage import lineage
from pysso.store.resources import quote_text, statement
from pysso.store.session import Session
from pysso.store.stage_cache import Value

if TYPE_CHECKING:
    import duckdb
    import pyarrow as pa

_ALWAYS_COPIED = ("bulk_folder", "bulk_files", "settings")
_GROUP_ROWS = 1 << 14  # Small, so that to read a night is to skip most of the others.


class _OverlaySession(Session):
    """A session on an overlay, whose inserts into a bulk table go to the in-memory table `added_<name>`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, overlay: Overlay) -> None:
        super().__init__(connection, overlay.bulk_folder)
        self._overlay, self.bulk.in_files = overlay, overlay.bulk_folder is not None

    def once(self, name: str, make: Callable[[], Value]) -> Value:
        """Return `make()`, computing it only in the first unit that asks, and sharing it through a file."""
        path = self._overlay.file.with_name(f"{name}.pickle")
        if not path.exists():
            # Two concurrent units may both compute it. Neither sees the other's half-written file.
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                pickle.dump(make(), draft)
            Path(draft.name).replace(path)
        value: Value = pickle.loads(path.read_bytes())
        return value

    def _on_cursor(self, cursor: duckdb.DuckDBPyConnection) -> Session:
        return _OverlaySession(cursor, self._overlay)

    def _statement(self, name: str) -> str:
        if not (change := bulk_changes().get(name)):
            return statement(name)
        verb, table = change
        assert verb == "INSERT INTO", "an overlay only adds rows"
        return statement(name).replace(f"{verb} {table}", f"{verb} added_{table}", 1)

    def _fetch_arrow(self, sql: str, params: dict[str, object] | None) -> pa.Table:
        """Run SQL as `fetch_few` does, which suits a pass's many small queries."""
        return self._fetch_copied(sql, params)

    def _change_to_files(self, name: str) -> None:
        """Return None, since added rows stay in memory."""


@dataclass(frozen=True)
class Overlay:
    """The files from which a unit builds its overlay. It holds only paths, so it is cheap to send to a worker."""

    file: Path
    """A DuckDB file of the tables that it starts with. Its blocks stay cached, whereas Parquet is decoded each time."""
    bulk_folder: Path | None
    """Where the bulk tables are instead, if the store keeps them in files."""
    tables: tuple[str, ...]
    """The tables that it starts with. The file may hold more, which a statement can name as `beneath.table`."""
    memory_limit: str

    @contextmanager
    def opened(self) -> Iterator[Session]:
        """Open a session on a new in-memory database with the whole schema, which lasts until the block ends."""
        with private_database(filter(None, [self.file.parent, self.bulk_folder]), self.memory_limit) as database:
            db, known, sources = _OverlaySession(database, self), definitions(), lineage().sources
            database.execute(f"ATTACH {quote_text(str(self.file))} AS beneath (TYPE duckdb, READ_ONLY)")
            for name, definition in known.items():
                if definition.kind == "TABLE" and name not in UNIT_COLUMNS:
                    database.execute(definition.sql)
                    if name in self.tables:
                        database.execute(f"INSERT INTO {name} BY NAME FROM beneath.{name}")
            if self.bulk_folder:
                db.bulk.publish()
            for name in UNIT_COLUMNS:
                database.execute(known[name].sql.replace(f"TABLE {name}", f"TABLE added_{name}", 1))
                parts = [self._stored_rows_query(name)] * (name in self.tables) + [f"FROM added_{name}"]
                database.execute(f"CREATE VIEW {name} AS {' UNION ALL '.join(parts)}")
            for name in TopologicalSorter(sources).static_order():
                if name in sources:
                    database.execute(known[name].sql)
            yield db

    def _stored_rows_query(self, table: str) -> str:
        """Return a query for the real store's rows of a bulk table."""
        return parquet_query(table, f"bulk_paths({quote_text(table)})") if self.bulk_folder else f"FROM beneath.{table}"


def take_overlay(
    db: Session, stage: str, tables: Collection[str], beneath: Collection[str], folder: Path, memory_limit: str
) -> Overlay:
    """Copy these tables to a file in `folder`, and return the overlay that starts with them.

    Bulk tables that are in Parquet files already are not copied. The products of `stage` itself start empty, and so
    do the small tables `beneath`, which are only in the file.
    """
    first = (*_ALWAYS_COPIED, *(name for name in tables if name not in lineage().products(stage)))
    overlay = Overlay(folder / "tables", db.bulk.folder if db.bulk.in_files else None, first, memory_limit)
    db.bulk.verify(UNIT_COLUMNS.keys() & tables)
    options = f"TYPE duckdb, ROW_GROUP_SIZE {_GROUP_ROWS}"
    db.connection.execute(f"ATTACH {quote_text(str(overlay.file))} AS beneath ({options})")
    try:
        for name in (*_ALWAYS_COPIED, *tables, *beneath):
            if not (name in UNIT_COLUMNS and db.bulk.in_files):
                db.connection.execute(f"CREATE TABLE beneath.{name} AS FROM {name}")
    finally:
        db.connection.execute("DETACH beneath")
    return overlay
