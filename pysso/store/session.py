"""A session on the store, in which the statements of `sql/` are run by name."""

from __future__ import annotations

import copy
import json
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from pysso.errors import StoreError
from pysso.store.bulk.access import BulkTables
from pysso.store.bulk.tables import bulk_changes, bulk_reads
from pysso.store.bulk.verifying import Verifier
from pysso.store.files import file_stamp, sha256_of, was_edited
from pysso.store.lineage import lineage
from pysso.store.resources import quote_text, statement, statement_names, without_comments
from pysso.store.stage_cache import StageCache, Value

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.settings import Settings

USABLE = ("current", "held")
"""The states of a stage whose rows may be read without a warning."""
_COPY_WARNING = "Arrow output on a DB-API result makes an extra copy"
_STATE_PHRASES = {"pending": "has not been run", "stale": "is stale", "incomplete": "is incomplete"}


class Session:
    """An open connection to a store, as `Store.read` and `Store.write` give it.

    It belongs to one thread, and its temporary tables end with it.
    """

    def __init__(
        self, connection: duckdb.DuckDBPyConnection, bulk_folder: Path | None = None, verifier: Verifier | None = None
    ) -> None:
        """Wrap a connection. Without `bulk_folder`, any bulk files are sought where a plain client would seek them.

        With a `verifier`, a statement raises `StoreError` if it would read a bulk file that is lost or damaged.
        """
        self.connection = connection
        self._stage_cache: StageCache | None = None
        self._waiting: dict[str, list[dict[str, pa.Table]]] | None = None
        self.bulk = BulkTables(self, bulk_folder or Path(), verifier)
        if bulk_folder:
            connection.execute(f"SET VARIABLE pysso_bulk_folder = {quote_text(str(bulk_folder))}")

    def fetch(self, name: str, /, tables: Mapping[str, Any] | None = None, **params: object) -> pa.Table:
        """Run the statement `name` of `sql/`, and return its result as an Arrow table.

        The statement can read the Arrow `tables` under their keys. `params` fill its `$parameters`, and any that it
        does not use are ignored.
        """
        self.verify_reads(name)
        with self._registered(tables):
            return self._fetch_arrow(self._statement(name), _used_parameters(name, params))

    def fetch_few(self, name: str, /, **params: object) -> pa.Table:
        """Run a statement as `fetch` does, in a way that starts sooner but copies the rows once more."""
        self.verify_reads(name)
        return self._fetch_copied(self._statement(name), _used_parameters(name, params))

    def rows(self, name: str, /, tables: Mapping[str, Any] | None = None, **params: object) -> list[tuple[Any, ...]]:
        """Run a statement as `fetch` does, but return its rows as Python tuples, which suits small results."""
        self.verify_reads(name)
        with self._registered(tables):
            return self.connection.execute(self._statement(name), _used_parameters(name, params)).fetchall()

    def execute(self, name: str, /, tables: Mapping[str, Any] | None = None, **params: object) -> int:
        """Run a statement as `fetch` does, and return how many rows it changed, or for a query its first value.

        A change to a bulk table goes to its Parquet files, if the store keeps it in files.
        """
        if change := self._change_to_files(name):
            return self.bulk.change(*change, name, tables, params)
        rows = self.rows(name, tables, **params)
        return int(rows[0][0]) if rows else 0

    def append(self, name: str, tables: Mapping[str, pa.Table], **unit: int) -> None:
        """Run a statement that only inserts the rows of `tables`, after giving them the constant columns `unit`.

        Within `appending_together` it waits, and runs once for many units. So it must order the rows by their unit.
        """
        import pyarrow as pa

        tables = dict(tables)
        for column, value in unit.items():
            tables = {key: rows.append_column(column, pa.repeat(value, len(rows))) for key, rows in tables.items()}
        if self._waiting is None:
            self.execute(name, tables)
        else:
            self._waiting.setdefault(name, []).append(tables)

    @contextmanager
    def appending_together(self) -> Iterator[None]:
        """Put off each `append` to the end of the block, since a statement costs far more than a few more rows."""
        import pyarrow as pa

        self._waiting = waiting = dict[str, list[dict[str, pa.Table]]]()
        try:
            yield
        finally:
            self._waiting = None
        for name, parts in waiting.items():
            for _, group in groupby(parts, lambda tables: [rows.schema for rows in tables.values()]):
                alike = list(group)
                self.execute(name, {key: pa.concat_tables(tables[key] for tables in alike) for key in alike[0]})

    def verify_reads(self, name: str) -> None:
        """Raise `StoreError` if the statement `name` would read a bulk file that is lost or damaged."""
        if name != "store/all_bulk_folder" and self.bulk.must_verify:  # That one tells whether there are files.
            self.bulk.verify(bulk_reads(name))

    @contextmanager
    def another(self) -> Iterator[Session]:
        """Open a second session, with temporary tables of its own, on the same snapshot or overlay."""
        with self.connection.cursor() as cursor:
            yield self._on_cursor(cursor)

    def sharing(self, cache: StageCache) -> Session:
        """Return a session on the same connection that keeps its `shared` values in the cache of one stage's units."""
        self.bulk.in_files = cache.get("in_files", lambda: self.bulk.in_files)
        db = copy.copy(self)
        db._stage_cache = cache
        return db

    def shared(self, name: str, make: Callable[[], Value]) -> Value:
        """Return `make()`, which may read only what the running stage does not write. Its units share the value."""
        return self._stage_cache.get(name, make) if self._stage_cache else make()

    def once(self, name: str, make: Callable[[], Value]) -> Value:
        """Return `make()`, which must be the same in every injection pass. An overlay caches it under `name`."""
        return make()

    def settings(self) -> Settings:
        """Return the stored settings, validated."""
        from pysso.settings import Settings

        nested: dict[str, Any] = {}
        for key, value in self.rows("store/all_settings"):
            section, _, field = key.rpartition(".")
            (nested.setdefault(section, {}) if section else nested)[field] = json.loads(value)
        try:
            return Settings.model_validate(nested)
        except ValueError as error:
            raise StoreError(f"the store's `settings` table is not valid: {error}") from None

    def save_settings(self, settings: Settings) -> None:
        """Replace the stored settings."""
        values: dict[str, object] = {}
        for name, value in settings.model_dump(mode="json").items():
            if hasattr(getattr(settings, name), "model_dump"):
                values |= {f"{name}.{field}": item for field, item in value.items()}
            else:
                values[name] = value
        self.execute("store/no_settings")
        self.execute("store/new_settings", keys=list(values), values=[json.dumps(value) for value in values.values()])

    def states(self) -> dict[str, str]:
        """Return each stage's state, in the order of running.

        Unlike the table `stage_status`, this shows a stage as stale as soon as a file named in its settings is edited.
        """
        recorded = self.rows("store/all_stage_status")
        states = {stage: state for stage, state, _ in recorded}
        edited = {key.partition(".")[0] for key, *noted in self.rows("store/all_setting_files") if was_edited(*noted)}
        if "identify" in edited:  # The stage `catalogue` reads the same file, unless it is switched off.
            edited |= {stage for stage, _, settings_hash in recorded if stage == "catalogue" and settings_hash}
        if edited:
            edited |= lineage().downstream([table for stage in edited for table in lineage().products(stage)], states)
        return states | {stage: "stale" for stage in edited if states.get(stage, "pending") != "pending"}

    def note_files(self) -> None:
        """Record the present contents of the files that the stored settings name."""
        self.execute("store/no_setting_files")
        for key, value in self.rows("store/named_files"):
            with suppress(OSError):  # A missing file is reported by the stage that needs it.
                path = json.loads(value)
                self.execute(
                    "store/new_setting_file", key=key, path=path, stamp=file_stamp(path), sha256=sha256_of(path)
                )

    def mark_stale(self, stages: Collection[str], *, redo: bool = False) -> None:
        """Mark these stages as stale. With `redo`, the next run redoes all their units, whatever their digests."""
        if stages:
            self.execute("store/stale_stages", stages=sorted(stages))
            if redo:
                self.execute("store/no_update_base")
                self.execute("store/ledger/distrusted_units", stages=sorted(stages))

    def mark_changed(self, *tables: str, redo: bool = False) -> None:
        """Mark as stale the stages downstream of these tables. `redo` is as for `mark_stale`."""
        self.mark_stale(lineage().downstream(tables, self.states()), redo=redo)

    def not_current(self, names: Iterable[str]) -> str:
        """Return a phrase that names each stage behind these tables or views that is not current, or else nothing."""
        graph, names = lineage(), set(names)
        tables = graph.tables_behind(names)
        if "synthetic_detections" in tables - names and not self.rows("store/any_synthetic"):
            tables.remove("synthetic_detections")  # If nothing is injected, `detections` is complete without a run.
        for stage in (name.removesuffix("/in_use") for name in statement_names() if name.endswith("/in_use")):
            if (unnamed := tables.intersection(graph.products(stage)) - names) and not self.rows(f"{stage}/in_use"):
                tables -= unnamed  # Likewise, a view need not wait for a stage that is not in use.
        return ", ".join(
            f"stage {stage} {_STATE_PHRASES[state]}"
            for stage, state in self.states().items()
            if state not in USABLE and tables.intersection(graph.products(stage))
        )

    def require_current(self, *tables: str) -> None:
        """Raise `StoreError` unless these tables or views match the present inputs and settings."""
        if problems := self.not_current(tables):
            raise StoreError(f"{problems}; use `pysso run` first")

    def _on_cursor(self, cursor: duckdb.DuckDBPyConnection) -> Session:
        """Return a session of the same kind on another cursor."""
        return Session(cursor, self.bulk.folder)

    def _statement(self, name: str) -> str:
        """Return the SQL to run for a statement's name. An overlay redirects its inserts here."""
        return statement(name)

    def _fetch_arrow(self, sql: str, params: dict[str, object] | None) -> pa.Table:
        """Run SQL, and return its result as an Arrow table."""
        return self.connection.sql(sql, params=params).to_arrow_table()

    def _fetch_copied(self, sql: str, params: dict[str, object] | None) -> pa.Table:
        """Run SQL without making a relation, which DuckDB binds twice, and return its result as an Arrow table."""
        # Any change to the filters lets every other warning be shown again, so this one is added only if it must be.
        if not any(message and message.pattern == _COPY_WARNING for _, message, *_ in warnings.filters[:1]):
            warnings.filterwarnings("ignore", _COPY_WARNING, module=re.escape(__name__))
        return self.connection.execute(sql, params).to_arrow_table()

    def _change_to_files(self, name: str) -> tuple[str, str] | None:
        """Return the verb and table of a statement that changes a bulk table held in files, and otherwise None."""
        return change if (change := bulk_changes().get(name)) and self.bulk.in_files else None

    @contextmanager
    def _registered(self, tables: Mapping[str, Any] | None) -> Iterator[None]:
        """Register Arrow tables with the connection, under their keys, until the block ends."""
        for name, table in (tables or {}).items():
            self.connection.register(name, table)
        try:
            yield
        finally:
            for name in tables or {}:
                with suppress(duckdb.Error):  # An aborted transaction refuses, and would hide the cause.
                    self.connection.unregister(name)


def _used_parameters(name: str, params: dict[str, object]) -> dict[str, object] | None:
    """Return those of `params` that a statement uses, or None if it uses none."""
    return {key: value for key, value in params.items() if key in _parameter_names(name)} or None


@cache
def _parameter_names(name: str) -> frozenset[str]:
    """Return the names of a statement's `$parameters`."""
    return frozenset(re.findall(r"\$(\w+)", without_comments(statement(name))))
