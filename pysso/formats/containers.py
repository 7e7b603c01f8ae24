"""Opening a table: which files a name means, and which reader each one needs, told by its content."""

import glob
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa

from pysso.errors import InputError, PyssoError, PyssoWarning
from pysso.formats import mpc80, mpcorb, ossos
from pysso.formats.table import CHUNK_ROWS, Source, UserTable, source_of
from pysso.formats.text import TextFile, open_bytes

TableLike: TypeAlias = Any
"""A path, or an Arrow, pandas or astropy table."""

_TABLE_SUFFIX = re.compile(
    r"\.(csv|tsv|psv|txt|dat|tab|ecsv|fits?|fts|vot|votable|xml|parquet|parq|pq|json|obs|obs80|mpc|des|db|sqlite3?)"
    r"(\.(gz|bz2|xz))?$",
    re.IGNORECASE,
)
_HATS_MARKS = ("properties", "hats.properties", "catalog_info.json", "partition_info.csv")


def read_table(table: TableLike, encoding: str | None = None) -> UserTable:
    """All of one table, from a file in any container or from memory."""
    return open_source(table, encoding).whole()


def open_sources(given: TableLike | Iterable[TableLike] | None, encoding: str | None = None) -> Iterator[Source]:
    """Each table that a path, glob, folder or list of them means, in a fixed order."""
    if isinstance(given, list | tuple):
        for item in given:
            yield from open_sources(item, encoding)
    elif isinstance(given, str | os.PathLike):
        for path in _expand(Path(given).expanduser()):
            yield open_source(path, encoding)
    elif given is not None:
        yield open_source(given)


def _expand(path: Path) -> list[Path]:
    if not path.exists():
        matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207  (Path.glob takes no absolute pattern)
        if not matches:
            raise InputError(f"{path}: {'no file matches' if re.search(r'[*?[]', str(path)) else 'no such file'}")
        return list(dict.fromkeys(file for match in matches for file in _expand(Path(match))))
    if not path.is_dir():
        return [path]
    files = sorted(
        file
        for file in path.rglob("*")
        if file.is_file() and not any(part.startswith((".", "_")) for part in file.relative_to(path).parts)
    )
    if any((path / mark).is_file() for mark in _HATS_MARKS) or any(path.glob("dataset/Norder=*")):
        tables = [
            file for file in files if "Norder=" in str(file.relative_to(path)) and _TABLE_SUFFIX.search(file.name)
        ]
    else:
        tables = [file for file in files if _TABLE_SUFFIX.search(file.name)]
        if tables and (others := sorted(set(files) - set(tables))):
            message = f"{path}: left out {len(others)} files that are not named as tables are, such as {others[0].name}"
            warnings.warn(message, PyssoWarning, stacklevel=2)
    if not tables:
        raise InputError(f"{path}: the folder holds no tables")
    return tables


def open_source(table: TableLike, encoding: str | None = None) -> Source:
    if isinstance(table, Source):
        return table
    if not isinstance(table, str | os.PathLike):
        return _from_memory(table)
    path, name = Path(table).expanduser(), os.fspath(table)
    if path.exists() and not path.is_file():
        raise InputError(f"{name}: is {'a folder' if path.is_dir() else 'a pipe or device'}, where a file is needed")
    with open_bytes(path) as stream:
        magic = stream.read(16)
    if magic.startswith(b"PAR1"):
        return _open_parquet(path, name)
    if magic.startswith(b"SQLite format 3"):
        return _open_sqlite(path, name)
    if magic.startswith(b"SIMPLE  ="):
        from pysso.formats.astro_tables import open_fits

        return open_fits(path, name)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name}: is a zip archive or a spreadsheet; unpack it, or save it as CSV")
    return _open_text(TextFile(path, encoding), name)


def _open_text(file: TextFile, name: str) -> Source:
    from pysso.formats.delimited import open_delimited

    fixed_start = file.start()
    start = fixed_start.lstrip()
    if start.startswith("<"):
        from pysso.formats.xml_tables import open_xml

        return open_xml(file, name)
    if start.startswith("# %ECSV"):
        from pysso.formats.astro_tables import open_ecsv

        return open_ecsv(file, name)
    if re.match(r'\[\s*[{\]]|\{\s*"', start):
        return _open_json(file, name)
    if mpc80.recognises(fixed_start):
        return mpc80.open_mpc80(file, name)
    if mpcorb.recognises(start):
        return mpcorb.open_mpcorb(file, name)
    if ossos.recognises(start):
        return ossos.open_ossos(file, name)
    if re.match(r"#\s*version\s*=\s*20\d\d", start):
        from pysso.formats.ades import open_psv

        return open_psv(file, name)
    return open_delimited(file, name)


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Put a library's complaint about a damaged file, of whatever class, in our words."""
    try:
        yield
    except PyssoError:
        raise
    except Exception as error:
        raise InputError(f"{name}: cannot be read as {kind}: {str(error)[:300] or type(error).__name__}") from None


def _units_in(schema: pa.Schema) -> dict[str, str]:
    units = {f.name: f.metadata[b"unit"].decode(errors="replace") for f in schema if b"unit" in (f.metadata or {})}
    if header := (schema.metadata or {}).get(b"table_meta_yaml"):
        from pysso.formats.astro_tables import units_in_yaml

        units |= units_in_yaml(header.decode().splitlines())
    return units


def _open_parquet(path: Path, name: str) -> Source:
    import pyarrow.parquet as pq

    def opened() -> Any:
        with path.open("rb") as raw, open_bytes(path) as stream:
            return pq.ParquetFile(path if raw.read(4) == b"PAR1" else pa.BufferReader(stream.read()), pre_buffer=False)

    with reading(name, "Parquet"), opened() as file:
        schema = file.schema_arrow
        units = _units_in(schema)
    # A partitioned dataset keeps some columns only in the names of its folders.
    pairs = (part.split("=", 1) for part in path.parts[:-1] if re.fullmatch(r"\w+=.+", part))
    partitions = {key: value for key, value in pairs if key not in schema.names}

    def read(columns: list[str]) -> Iterator[pa.Table]:
        with reading(name, "Parquet"), opened() as file:
            for batch in file.iter_batches(
                CHUNK_ROWS, columns=[c for c in columns if c in schema.names], use_threads=False
            ):
                table = pa.Table.from_batches([batch])
                for key in partitions.keys() & set(columns):
                    absent = partitions[key] == "__HIVE_DEFAULT_PARTITION__"
                    table = table.append_column(key, pa.repeat("" if absent else partitions[key], len(table)))
                yield table

    return Source(name, [*schema.names, *partitions], read, units=units)


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _mixed_array(items: Iterable[object]) -> pa.Array:
    """Values of one type as that type, and of several as text."""
    items = list(items)
    try:
        return pa.array(items, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return pa.array([None if item is None else str(item) for item in items], pa.string())


def _open_sqlite(path: Path, name: str) -> Source:
    import sqlite3

    def connect() -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False))

    with reading(name, "SQLite"), connect() as db:
        tables = [row[0] for row in db.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")]
        chosen = [table for table in tables if table.lower() in ("observations", "summaryallprops")] or tables
        if len(chosen) != 1:
            raise InputError(f"{name}: needs one table, or one named 'observations', but has {tables}")
        names = [row[0] for row in db.execute("SELECT name FROM pragma_table_info(?)", chosen)]

    def read(columns: list[str]) -> Iterator[pa.Table]:
        with reading(name, "SQLite"), connect() as db:
            cursor = db.execute(f"SELECT {', '.join(map(_identifier, columns))} FROM {_identifier(chosen[0])}")
            while rows := cursor.fetchmany(CHUNK_ROWS):
                yield pa.table([_mixed_array(column) for column in zip(*rows, strict=True)], names=columns)

    return Source(name, names, read)


def _open_json(file: TextFile, name: str) -> Source:
    """An array of objects, or one object a line."""
    import json

    with reading(name, "JSON"):
        text = file.whole().strip()
        if text.startswith("["):
            records = json.loads(text)
        else:
            records = [json.loads(line) for line in text.split("\n") if line.strip()]
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f"{name}: a table in JSON is an array of objects, one for each row")
    names = list(dict.fromkeys(key for record in records for key in record))

    def read(columns: list[str]) -> Iterator[pa.Table]:
        with reading(name, "JSON"):
            yield pa.table({column: _mixed_array(record.get(column) for record in records) for column in columns})

    return Source(name, names, read)


def _from_memory(table: TableLike) -> Source:
    name = f"the {type(table).__name__}"
    with reading(name, "a table"):
        if hasattr(table, "colnames"):
            from pysso.formats.astro_tables import from_astropy

            return from_astropy(table, name)
        if hasattr(table, "iloc"):
            return _from_pandas(table, name)
        if isinstance(table, pa.RecordBatchReader):
            return _from_stream(table, name)
        if getattr(getattr(table, "dtype", None), "names", None):
            table = {column: table[column] for column in table.dtype.names}
        arrow = pa.table(table)
        source = source_of(name, arrow)
        source.units = _units_in(arrow.schema)
        return source


def _from_pandas(frame: Any, name: str) -> Source:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    names = [str(column) for column in frame.columns]

    def column(label: str) -> pa.Array:
        series = frame.iloc[:, names.index(label)]
        return _mixed_array(series) if series.dtype == object else pa.array(series, from_pandas=True)

    return Source(name, names, lambda columns: [pa.table({label: column(label) for label in columns})])


def _from_stream(reader: pa.RecordBatchReader, name: str) -> Source:
    unread = [reader]

    def read(columns: list[str]) -> Iterator[pa.Table]:
        if not unread:
            raise InputError(f"{name}: this format is read twice, which a stream does not allow; pass a table")
        for batch in unread.pop():
            yield pa.Table.from_batches([batch]).select(columns)

    return Source(name, list(reader.schema.names), read, units=_units_in(reader.schema))
