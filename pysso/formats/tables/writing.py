"""Write files atomically, and write any table as Parquet, CSV, ECSV or FITS."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError

_UNITS = {"_km_s": "km/s", "_au_day": "AU/d", "_deg_day": "deg/d", "_hours": "h"}  # The first that matches is taken.
_UNITS |= {"_au": "AU", "_deg": "deg", "_arcsec": "arcsec", "_mag": "mag", "_days": "d", "_s": "s", "_km": "km"}
_UNITS_BY_NAME = {"ra": "deg", "dec": "deg", "mag": "mag", "mag_err": "mag"}


def unit_of(name: str) -> str | None:
    """Return the unit that a column's name gives, as `a_au` does, in the notation of the CDS."""
    return _UNITS_BY_NAME.get(name) or next((unit for end, unit in _UNITS.items() if name.endswith(end)), None)


def require_free(path: Path, force: bool) -> None:
    """Raise `InputError` unless a file can be written at `path`. An existing file is allowed only with `force`."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; give --force to replace it")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder is missing")


@contextmanager
def drafts(paths: list[Path], force: bool) -> Iterator[list[Path]]:
    """Yield temporary paths to write to, which replace `paths` only if the `with` block finishes without error."""
    for path in paths:
        require_free(path, force)
    targets = [path.resolve() for path in paths]
    temporary = [path.with_name(f".{os.getpid()}.{path.name}") for path in targets]
    try:
        yield temporary
        for draft, target in zip(temporary, targets, strict=True):
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {paths[0]}: {error.strerror or error}") from None
    finally:
        for draft in temporary:
            draft.unlink(missing_ok=True)


def nanoseconds_as_text(kind: pa.DataType) -> pa.DataType:
    """Return an Arrow type with text in place of any time in nanoseconds, which Python holds only through pandas."""
    if pa.types.is_map(kind):
        return pa.map_(nanoseconds_as_text(kind.key_type), nanoseconds_as_text(kind.item_type))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(nanoseconds_as_text(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(nanoseconds_as_text(kind.value_type), getattr(kind, "list_size", -1))
    return pa.string() if getattr(kind, "unit", None) == "ns" else kind


def as_text(column: pa.Array) -> pa.Array:
    """Convert a column to text, writing lists and structs as JSON."""
    if pa.types.is_nested(column.type):
        items = column.cast(nanoseconds_as_text(column.type)).to_pylist()
        return pa.array([None if item is None else json.dumps(item, default=str) for item in items], pa.string())
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())


def write_parquet(rows: pa.RecordBatchReader, path: Path) -> int:
    """Stream rows to a Parquet file, and return how many were written."""
    import pyarrow.parquet

    count = 0
    with pyarrow.parquet.ParquetWriter(path, rows.schema) as writer:
        for batch in rows:
            writer.write_batch(batch)
            count += len(batch)
    return count


def write_csv(rows: pa.RecordBatchReader, path: Path) -> int:
    """Stream rows to a CSV file, with lists as JSON text, and return how many were written."""
    import pyarrow.csv

    def flat(batch: pa.RecordBatch) -> pa.RecordBatch:
        plain = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
        columns = [c if any(test(c.type) for test in plain) else as_text(c) for c in batch.columns]
        return pa.record_batch(columns, names=batch.schema.names)

    count, empty = 0, pa.record_batch([pa.nulls(0, kind) for kind in rows.schema.types], names=rows.schema.names)
    with pyarrow.csv.CSVWriter(path, flat(empty).schema) as writer:
        for batch in rows:
            writer.write_batch(flat(batch))
            count += len(batch)
    return count


def _astropy_column(column: pa.Array, ascii_only: bool) -> Any:
    """Convert an Arrow column to an astropy one, masked where it is null.

    Lists of floats that all have one length make a second axis, and other lists become JSON text.
    """
    from astropy.table import Column, MaskedColumn

    missing = column.is_null().to_numpy(zero_copy_only=False)
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64(), safe=False)
    if pa.types.is_list(column.type) and pa.types.is_floating(column.type.value_type) and not missing.any():
        lengths = pc.list_value_length(column).unique()
        if len(lengths) == 1 and lengths[0].as_py():
            return Column(column.flatten().to_numpy(zero_copy_only=False).reshape(len(column), -1))
    if pa.types.is_int8(column.type) or (pa.types.is_boolean(column.type) and missing.any()):
        column = column.cast(pa.int16())  # astropy would write a signed byte to FITS as true or false.
    if pa.types.is_integer(column.type):
        data = column.fill_null(0).to_numpy()
        if not missing.any():
            return Column(data)
        # FITS marks a null with a value that no row may hold.
        return MaskedColumn(data.astype(np.int64), mask=missing, fill_value=np.iinfo(np.int64).min)
    if pa.types.is_floating(column.type) or pa.types.is_boolean(column.type):
        data = column.to_numpy(zero_copy_only=False)
    else:
        data = as_text(column).fill_null("").to_numpy(zero_copy_only=False).astype(str)
        data = np.char.encode(data, "ascii", "backslashreplace").astype(bytes) if ascii_only else data
    return MaskedColumn(data, mask=missing) if missing.any() else Column(data)


def write_astropy(rows: pa.RecordBatchReader, path: Path, kind: str) -> int:
    """Write rows as `kind` "ecsv" or "fits", and return how many were written.

    Units come from the columns' names, as in `a_au`. The whole table is held in memory.
    """
    from astropy.table import Table

    arrow, table = rows.read_all(), Table()
    if len(set(arrow.column_names)) < arrow.num_columns or (
        kind == "fits" and not "".join(arrow.column_names).isascii()
    ):
        raise InputError(f"{kind} needs columns whose names differ" + (", in ASCII" if kind == "fits" else ""))
    for name in arrow.column_names:
        table[name] = _astropy_column(arrow[name].combine_chunks(), kind == "fits")
        if table[name].dtype.kind == "f":
            table[name].unit = unit_of(name)
    if kind == "fits":
        table.write(path, format="fits", overwrite=True)
    else:
        with path.open("w", encoding="utf-8", newline="") as file:  # astropy would use the locale's encoding.
            table.write(file, format="ascii.ecsv")
    return len(table)
