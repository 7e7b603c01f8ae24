"""The container of every selection file: a NumPy `.npz` archive of plain arrays, led by a JSON header."""

import io
import json
import types
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args, get_type_hints

import numpy as np

from pysso.errors import InputError

_DESCRIPTION = "description"
# The exposures' columns that earlier files lack, with the value that every exposure then has.
_LATER_COLUMNS = {"bright_mag": -np.inf, "band": 0}


def pack(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """Return the content of a selection file. The header's `format` names its kind. Equal input gives equal bytes."""
    return with_arrays(b"", {"header": np.array(json.dumps(header))} | dict(arrays))


def with_arrays(content: bytes, arrays: Mapping[str, Any]) -> bytes:
    """Return a selection file's content with more arrays, which a reader that does not know them ignores."""
    buffer = io.BytesIO(content)
    with zipfile.ZipFile(buffer, "a" if content else "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


@contextmanager
def unpacked(content: bytes, name: str) -> Iterator[tuple[dict[str, Any], Any]]:
    """Yield a selection file's header and its arrays by name. Any damage is an `InputError` that calls it `name`."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            yield json.loads(str(archive["header"])), archive
    except (KeyError, ValueError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is not a pysso selection file, or is damaged: {error}") from error


def with_description(content: bytes, description: Mapping[str, str]) -> bytes:
    """Return a selection file's content with texts for its reader, such as its `survey`, `criteria` and `version`."""
    return with_arrays(content, {_DESCRIPTION: json.dumps(description)})


def read_description(content: bytes, name: str) -> dict[str, str]:
    """Return what `with_description` added, or nothing for a file that has no description."""
    with unpacked(content, name) as (_, archive):
        return dict(json.loads(str(archive[_DESCRIPTION]))) if _DESCRIPTION in archive else {}


def flatten(name: str, value: Any) -> dict[str, Any]:
    """Return the arrays in nested named tuples, keyed by their dotted paths under `name`."""
    if not isinstance(value, tuple):
        return {} if value is None else {name: np.asarray(value)}
    parts = zip(type(value)._fields, value, strict=True)  # type: ignore[attr-defined]
    return {key: array for field, part in parts for key, array in flatten(f"{name}.{field}", part).items()}


def rebuild(name: str, kind: Any, archive: Any) -> Any:
    """Return the value of type `kind` that `flatten` stored in the archive under `name`."""
    if isinstance(kind, types.UnionType):  # Only an optional value is a union, and None is not stored.
        kind = get_args(kind)[0]
    table, _, column = name.rpartition(".")
    if table.endswith(".exposures") and column in _LATER_COLUMNS and name not in archive:
        return np.full(len(archive[f"{table}.days"]), _LATER_COLUMNS[column])
    if not hasattr(kind, "_fields"):
        return kind(archive[name]) if kind in (float, str, bool) else np.array(archive[name], order="C")
    # A field that has a default came after the first files.
    stored = {key.removeprefix(f"{name}.").partition(".")[0] for key in archive if key.startswith(f"{name}.")}
    parts = {f: part for f, part in get_type_hints(kind).items() if f in stored or f not in kind._field_defaults}
    return kind(**{field: rebuild(f"{name}.{field}", part, archive) for field, part in parts.items()})
