"""Runs a user's own SQL, and warns when it reads products that are not current."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import duckdb

from pysso.errors import InputError, warn
from pysso.store.bulk.tables import UNIT_COLUMNS, bulk_tables_behind
from pysso.store.connection import Store
from pysso.store.definitions import definitions, names_mentioned
from pysso.store.parsing import parse_access
from pysso.store.session import Session

if TYPE_CHECKING:
    import pyarrow as pa

Parameters = Sequence[object] | Mapping[str, object] | None
_BATCH_ROWS = 65_536
_RESULT_TABLES = {
    "comparison": {"comparisons", "comparison_tests", "comparison_objects"},
    "estimate": {"estimates", "estimate_quantities", "estimate_curves"},
}
_CALLED = re.compile(r"([^\s(,]+)\s*\(")
_SETS_POSITION_OR_TIME = re.compile(
    r"\bset\b(?:(?!\bwhere\b).)*\b(ra|dec|mjd_utc|obs_code|exposure_id)\W*=", re.I | re.S
)
_CHANGES_A_VIEW = re.compile(r"base table|is not an? table", re.IGNORECASE)
_NAMES_IN_TEXT = re.compile(r"\bquery(_table)?\s*\(|\b(from|join)\s*'", re.IGNORECASE)


@contextmanager
def stream(
    store: Store, query: str, params: Parameters, *, write: bool, tables: Mapping[str, Any] | None = None
) -> Iterator[pa.RecordBatchReader]:
    """Run a user's query, and give the result of its last statement as a stream of Arrow batches.

    The store stays open until the block ends. Only with `write` may the query change it. It can read the `tables` in
    memory under their keys. Raises `InputError` if the query fails, and warns if it reads results that are not current.
    """
    import pyarrow as pa

    if not query.strip():
        raise InputError("the query is empty")
    if isinstance(params, str | bytes | int | float):
        raise InputError(f"the query's parameters go in a list or a dict, such as [{params!r}]")
    failures: list[Exception] = []

    def batches(reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
        try:
            yield from reader
        except (OSError, pa.ArrowException) as error:  # Arrow's wrapping of an error late in the query.
            failures.append(error)
            raise

    try:
        with store.write("sql --write") if write else store.read() as db:
            if tables is not None:
                _register(db, tables)
            if write:
                _mark_edits(db, query)
            if db.bulk.must_verify:
                db.bulk.verify(bulk_tables_behind(_names_read(db, query, matters=bulk_tables_behind)))
            _warn_unless_current(db, query)
            _warn_of_outdated_results(db, query)
            result = db.connection.sql(query, params=params)
            if result is None:
                yield pa.table({}).to_reader()
            else:
                with result.to_arrow_reader(_BATCH_ROWS) as reader:
                    yield pa.RecordBatchReader.from_batches(reader.schema, batches(reader))
    except (duckdb.Error, OSError, pa.ArrowException) as error:
        if not failures and not isinstance(error, duckdb.Error):
            raise
        hint = "\nQueries are read-only unless --write (write=True) is given." if "read-only" in str(error) else ""
        if write and _CHANGES_A_VIEW.search(str(error)) and names_mentioned(query) & UNIT_COLUMNS.keys():
            hint = (
                "\nWith store.bulk=parquet the bulk tables are views: use `pysso remove` or `pysso ingest --replace`."
            )
        raise InputError(f"{error}{hint}") from None


def _register(db: Session, tables: Mapping[str, Any]) -> None:
    """Let this session alone read tables in memory by their names. Raise `InputError` if one would hide another."""
    from pysso.formats.tables.memory import from_memory

    if not isinstance(tables, Mapping):
        raise InputError('the tables go in a dict by name, such as tables={"mine": table}')
    taken = {name for (name,) in db.rows("store/relations")}
    for name, table in tables.items():
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"{name!r} cannot name a table: use letters, digits and underscores")
        if name.lower() in taken:
            raise InputError(f"there is already a table or view called {name!r}; give yours another name")
        if isinstance(table, str | os.PathLike):
            raise InputError(f"the table {name!r} must be in memory; a query can read a file itself, as FROM 'a.csv'")
        taken.add(name.lower())
        db.connection.register(name, from_memory(table).whole().arrow)


def _warn_unless_current(db: Session, query: str) -> None:
    """Warn if the query reads a table whose stage is not current."""
    if set(db.states().values()) <= {"current"}:
        return
    if problems := db.not_current(_names_read(db, query, matters=db.not_current)):
        warn(f"this result is not current: {problems}; use `pysso run`")


def _names_read(db: Session, query: str, matters: Callable[[set[str]], object]) -> set[str]:
    """Return the names that a query reads, or none if `matters` is false for all the names that it mentions."""
    indirect = _read_through_user_views(db, query)
    if _NAMES_IN_TEXT.search(query):
        indirect |= names_mentioned(query.replace("'", " "))
    if not matters(names_mentioned(query) | indirect):
        return set()
    # Only now is it worth parsing, to tell a table from a column of the same name.
    access = parse_access(query)
    return indirect | (access.reads if access else names_mentioned(query))


def _warn_of_outdated_results(db: Session, query: str) -> None:
    """Warn if the query may return outdated comparisons or estimates, which no run replaces."""
    for kind, tables in _RESULT_TABLES.items():
        names = names_mentioned(query) if kind in query.lower() else set()
        unfiltered = names & tables and f"current_{kind}s" not in names
        if unfiltered and (outdated := ", ".join(str(key) for (key,) in db.rows(f"store/outdated_{kind}s"))):
            warn(f"these {kind}s are not current: {outdated}; join `current_{kind}s` to leave them out")


def _read_through_user_views(db: Session, query: str) -> set[str]:
    """Return the names that a query reads through views or macros which the user added to the store."""
    views = {name: sql for name, sql in db.rows("store/views") if name not in definitions()}
    # Listing the macros takes 20 ms, so skip it if the query calls only pysso's own.
    if views or set(_CALLED.findall(query.lower())) - definitions().keys():
        views |= {name: sql for name, sql in db.rows("store/macros") if name not in definitions()}
    reached = ""
    while used := [name for name in views if name in (query + reached).lower()]:
        reached += "".join(f"\n{views.pop(name)}" for name in used)
    return names_mentioned(reached)


def _mark_edits(db: Session, query: str) -> None:
    """Mark every stage downstream of the tables that a query edits, so that all of its units are done again.

    Their digests cannot be trusted to show the edit, since a digest need not cover every column.
    """
    access = parse_access(query)
    edited = access.writes if access else names_mentioned(query)
    db.mark_changed(*edited, redo=True)
    if {"exposures", "observed_detections"} & set(edited) and _SETS_POSITION_OR_TIME.search(query):
        warn(
            "ingest worked out `healpix`, `night`, `mjd_tdb` and the observer's position, and they do not follow this "
            "edit; to correct a position or a time, use `pysso ingest --replace`"
        )
    if "settings" in edited:
        db.mark_stale(db.states())
