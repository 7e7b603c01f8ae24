"""Reads and changes the bulk tables, whether they are DuckDB tables or Parquet files. Only here do the two differ."""

from __future__ import annotations

import glob
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import duckdb

from pysso.store.bulk.tables import UNIT_COLUMNS, column_types
from pysso.store.bulk.verifying import BulkFile, Verifier, damage_error
from pysso.store.definitions import definitions
from pysso.store.resources import quote_name, quote_text, statement

if TYPE_CHECKING:
    import pyarrow as pa

IntRange = tuple[int, int]
_WHOLE_SKY = (-(2**62), 2**62)
_WIDENED_TABLES = ("observed_detections", "synthetic_detections")


class StatementRunner(Protocol):
    """What the bulk tables need of a session: its connection, and the running of named statements."""

    connection: duckdb.DuckDBPyConnection

    def rows(self, name: str, /, tables: Mapping[str, Any] | None = None, **params: object) -> list[tuple[Any, ...]]:
        """Run a statement, and return its rows."""

    def execute(self, name: str, /, tables: Mapping[str, Any] | None = None, **params: object) -> int:
        """Run a statement, and return the first value of its result."""


class BulkTables:
    """A session's access to the bulk tables, as `Session.bulk`. Any files of theirs are in `folder`.

    Without a `verifier` the files are trusted, as on a snapshot or an overlay, whose owner has verified them.
    """

    def __init__(self, db: StatementRunner, folder: Path, verifier: Verifier | None = None) -> None:
        self._db, self.folder, self._verifier = db, folder, verifier
        self._verified: frozenset[str] = frozenset()

    @cached_property
    def in_files(self) -> bool:
        """Return whether the store keeps its bulk tables in Parquet files."""
        return any(holds_rows for _, holds_rows in self._db.rows("store/all_bulk_folder"))

    @contextmanager
    def within(
        self, nights: IntRange | None = None, healpix: Sequence[IntRange] = (_WHOLE_SKY,), ids: IntRange | None = None
    ) -> Iterator[None]:
        """Open only the bulk files that may have rows in these ranges, until the block ends.

        Each range is (first, last), inclusive: one of nights, any number of `healpix`, and one of `detection_id`. The
        block's statements must still filter for themselves. Blocks do not nest, and do not see files added during them.
        """
        limits: dict[str, object] = {"first_healpix": [int(a) for a, _ in healpix]}
        limits["last_healpix"] = [int(b) for _, b in healpix]
        for name, span in (("night", nights), ("id", ids)):
            limits[f"first_{name}"], limits[f"last_{name}"] = map(int, span) if span else (None, None)
        with self._narrowed("store/bulk/narrowed", limits):
            yield

    def names(self) -> list[str]:
        """Return the names of the files that hold the bulk tables' rows."""
        return [name for (name,) in self._db.rows("store/all_bulk_files")]

    def without(self, names: Collection[str]) -> AbstractContextManager[None]:
        """Return a block like that of `within`, which opens none of the files with these names."""
        return self._narrowed("store/bulk/narrowed_to_new", {"names": list(names)})

    @property
    def must_verify(self) -> bool:
        """Whether this session has files to verify before it reads them."""
        return self._verifier is not None and self.in_files

    def damaged(self, tables: Collection[str] = tuple(UNIT_COLUMNS), *, by_size: bool = False) -> list[BulkFile]:
        """Return the lost or damaged files among those that these tables would open. `by_size` reads no file."""
        if self._verifier is None or not self.in_files:
            return []
        return self._verifier.damaged(self._in_scope(tables), by_size=by_size)

    def verify(self, tables: Collection[str] = tuple(UNIT_COLUMNS)) -> None:
        """Raise `StoreError` if a file that these bulk tables would open is lost or damaged."""
        if unverified := set(tables) - self._verified:
            if damaged := self.damaged(unverified):
                raise damage_error(self.folder, damaged)
            self._verified |= unverified

    def _in_scope(self, tables: Collection[str]) -> list[BulkFile]:
        return list(map(BulkFile._make, self._db.rows("store/bulk/in_scope", of_tables=list(tables))))

    @contextmanager
    def _narrowed(self, name: str, params: Mapping[str, object]) -> Iterator[None]:
        """Open only the files that the statement `name` chooses, until the block ends."""
        if not self.in_files:
            yield
            return
        self._db.rows(name, None, **params)
        wholly_verified = self._verified
        try:
            yield
        finally:
            self._verified = wholly_verified
            with suppress(duckdb.Error):  # An aborted transaction refuses, and would hide the cause.
                self._db.connection.execute("RESET VARIABLE pysso_bulk_files")

    def count(self, table: str) -> int:
        """Return the number of rows in any table, without opening a bulk file."""
        if table in UNIT_COLUMNS and self.in_files:
            return self._db.execute("store/bulk/n_rows", table=table)
        return int(self._db.connection.execute(f"SELECT count(*) FROM {quote_name(table)}").fetchall()[0][0])

    def written(self, table: str, name: str, tables: Mapping[str, Any] | None, params: dict[str, object]) -> pa.Table:
        """Write the rows that the statement `name` inserts into `table` to new files, and return the files' listing.

        The files are no part of the store until that listing is given to `add`.
        """
        with self._temporary_table(table):
            self._db.rows(name, tables, **params)
            return self._write_temporary_table(table)

    def add(self, files: pa.Table) -> None:
        """Make new files part of the store, given their rows for `bulk_files`."""
        if len(files):
            self._db.execute("store/bulk/new_files", {"new_files": files})
            self.publish()

    def forget(self, table: str, keys: Collection[int] | None = None) -> None:
        """Take a table's files off the store's list: those of the units `keys`, or all of them if that is None."""
        self._db.execute("store/bulk/forgotten_files", table=table, keys=None if keys is None else list(keys))
        self.publish()

    def forget_files(self, files: Collection[BulkFile]) -> None:
        """Take these files off the store's list."""
        self._db.execute("store/bulk/forgotten_names", names=[file.name for file in files])
        self.publish()

    def write_empty_files(self) -> None:
        """Write each bulk table's file with no rows, and record its checksum."""
        from pysso.store.bulk.writing import write_empty_file

        self._db.execute("store/no_bulk_empty_files")
        for table in UNIT_COLUMNS:
            with self._temporary_table(table):
                schema = self._db.connection.sql(f"FROM temp.{table}").to_arrow_table().schema
            checksum, n_bytes = write_empty_file(self.folder, table, schema)
            self._db.execute("store/bulk/new_empty_file", table=table, checksum=checksum, n_bytes=n_bytes)

    def change(
        self, verb: str, table: str, name: str, tables: Mapping[str, Any] | None, params: dict[str, object]
    ) -> int:
        """Run the statement `name`, which changes a bulk `table` held in files, and return how many rows it changed.

        `verb` is INSERT INTO, DELETE FROM or UPDATE. A delete or an update is run on one file at a time.
        """
        if verb == "INSERT INTO":
            self.add(files := self.written(table, name, tables, params))
            return sum(files["n_rows"].to_pylist())
        total = 0
        self.verify([table])  # Or the damage would be written to a new file, with a checksum of its own.
        for file in (file.name for file in self._in_scope([table]) if file.n_rows):
            with self._temporary_table(table):
                self._db.connection.execute(
                    f"INSERT INTO {table} BY NAME {parquet_query(table, '$1')}", [glob.escape(str(self.folder / file))]
                )
                [(n_changed,)] = self._db.rows(name, tables, **params)
                if n_changed:
                    self._db.execute("store/bulk/forgotten_names", names=[file])
                    self._db.execute("store/bulk/new_files", {"new_files": self._write_temporary_table(table)})
                total += n_changed
        self.publish()
        return total

    def publish(self) -> None:
        """Point the bulk tables' views at the files that `bulk_files` now lists."""
        [(names,)] = self._db.rows("store/bulk/names")
        texts = {"names": names, "folder": str(self.folder), "store_name": self.folder.stem}
        self._db.connection.execute(
            re.sub(r"\$(\w+)", lambda found: quote_text(texts[found[1]]), statement("store/bulk/paths"))
        )

    def create_view(self, table: str) -> None:
        """Create the view that shows a bulk table's files under the table's name."""
        self._db.connection.execute(
            f"CREATE VIEW {table} AS {parquet_query(table, f'bulk_paths({quote_text(table)})')}"
        )

    @contextmanager
    def _temporary_table(self, table: str) -> Iterator[None]:
        """Hide a bulk table's view during the block, behind an empty temporary table with the same types and
        constraints.
        """
        self._db.connection.execute(definitions()[table].sql.replace("CREATE TABLE", "CREATE TEMP TABLE", 1))
        try:
            yield
        finally:
            with suppress(duckdb.Error):
                self._db.connection.execute(f"DROP TABLE temp.{table}")

    def _write_temporary_table(self, table: str) -> pa.Table:
        """Write the rows of the temporary table to files, and return their listing."""
        from pysso.store.bulk.writing import write_files

        return write_files(self.folder, table, self._db.connection.sql(f"FROM temp.{table}").to_arrow_table())


def parquet_query(table: str, files: str) -> str:
    """Return a query for a bulk table's columns, with their own types, from the files in the SQL expression `files`.

    Files are never rewritten by a migration, so a column that was added since one was written is read as null.
    """
    kinds, options = column_types(table), "hive_partitioning = false"
    if table in _WIDENED_TABLES:
        fields = (f"'{name}': {{name: '{name}', type: '{kind}', default_value: NULL}}" for name, kind in kinds.items())
        options += f", schema = MAP {{{', '.join(fields)}}}"
    columns = ", ".join(f'"{name}"::{kind} AS "{name}"' for name, kind in kinds.items())
    return f"SELECT {columns} FROM read_parquet({files}, {options})"
