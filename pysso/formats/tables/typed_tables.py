"""Open Parquet, SQLite and JSON tables, whose values carry their own types."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from pysso.errors import InputError
from pysso.formats.orbits.nested_json import flatten_orbits
from pysso.formats.tables.memory import metadata_in, mixed_array, record_fields, units_in
from pysso.formats.tables.table import CHUNK_ROWS, Source, nested_fields, reporting_read_errors
from pysso.formats.tables.text import TextFile, open_bytes

_SQLITE_ROWS = 2048  # Python objects for more rows than this fall out of the cache, and take twice as long.


def open_parquet(path: Path, name: str) -> Source:
    """Open a Parquet file, which may be compressed. Hive partitions in its path, such as `night=5/`, become columns."""
    import pyarrow.parquet as pq

    def opened() -> Any:
        with path.open("rb") as raw, open_bytes(path) as stream:
            return pq.ParquetFile(path if raw.read(4) == b"PAR1" else pa.BufferReader(stream.read()), pre_buffer=False)

    with reporting_read_errors(name, "Parquet"), opened() as file:
        schema = file.schema_arrow
        units = units_in(schema)
    # A partitioned dataset keeps some columns only in the names of its folders.
    pairs = (part.split("=", 1) for part in path.parts[:-1] if re.fullmatch(r"\w+=.+", part))
    partitions = {key: value for key, value in pairs if key not in schema.names}

    def read(columns: list[str]) -> Iterator[pa.Table]:
        with reporting_read_errors(name, "Parquet"), opened() as file:
            for batch in file.iter_batches(
                CHUNK_ROWS, columns=[c for c in columns if c in schema.names], use_threads=False
            ):
                table = pa.Table.from_batches([batch])
                for key in partitions.keys() & set(columns):
                    absent = partitions[key] == "__HIVE_DEFAULT_PARTITION__"
                    table = table.append_column(key, pa.repeat("" if absent else partitions[key], len(table)))
                yield table

    return Source(
        name,
        [*schema.names, *partitions],
        read,
        units=units,
        metadata=metadata_in(schema),
        nested=nested_fields(schema),
    )


def _quote_identifier(name: str) -> str:
    """Quote a name for use in SQLite's SQL."""
    return '"' + name.replace('"', '""') + '"'


def open_sqlite(path: Path, name: str) -> Source:
    """Open the only table of an SQLite database, or else OpSim's `observations`, `SummaryAllProps` or `Summary`."""
    import sqlite3

    def connect() -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False))

    with reporting_read_errors(name, "SQLite"), connect() as db:
        tables = [row[0] for row in db.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")]
        chosen = [
            table for table in tables if table.lower() in ("observations", "summaryallprops", "summary")
        ] or tables
        if len(chosen) != 1:
            raise InputError(f"{name}: needs one table, or one named 'observations', but has {tables}")
        names = [row[0] for row in db.execute("SELECT name FROM pragma_table_info(?)", chosen)]

    def read(columns: list[str]) -> Iterator[pa.Table]:
        with reporting_read_errors(name, "SQLite"), connect() as db:
            cursor = db.execute(
                f"SELECT {', '.join(map(_quote_identifier, columns))} FROM {_quote_identifier(chosen[0])}"
            )
            batches = iter(partial(cursor.fetchmany, min(_SQLITE_ROWS, CHUNK_ROWS)), [])
            pieces = ([mixed_array(column) for column in zip(*rows, strict=True)] for rows in batches)
            while chunk := list(islice(pieces, max(CHUNK_ROWS // _SQLITE_ROWS, 1))):
                yield pa.table([_joined(column) for column in zip(*chunk, strict=True)], names=columns)

    return Source(name, names, read)


def _joined(pieces: Sequence[pa.Array]) -> pa.Array:
    """Concatenate the pieces of an SQLite column, whose values need not be of one type."""
    if len({piece.type for piece in pieces}) == 1:
        return pa.concat_arrays(pieces)
    return mixed_array(value for piece in pieces for value in piece.to_pylist())


def open_json(file: TextFile, name: str) -> Source:
    """Open a JSON table: an array of objects, one object on each line, or the nested orbits of the MPC and JPL."""
    import json

    with reporting_read_errors(name, "JSON"):
        text = file.whole().strip()
        if text.startswith("["):
            records = json.loads(text)
        else:
            first, end = json.JSONDecoder().raw_decode(text)
            records = [first, *(json.loads(line) for line in text[end:].split("\n") if line.strip())]
        records = flatten_orbits(records)
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{name}: a table in JSON is an array of objects, one for each row")
    names = list(dict.fromkeys(key for record in records for key in record))

    def read(columns: list[str]) -> Iterator[pa.Table]:
        with reporting_read_errors(name, "JSON"):
            yield pa.table({column: mixed_array(record.get(column) for record in records) for column in columns})

    nested = [path for key in names for path in record_fields([record.get(key) for record in records], (key,))]
    return Source(name, names, read, nested=nested)
