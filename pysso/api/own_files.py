"""Recognise the files that pysso writes, so that a report or selection file never replaces anything else."""

from collections.abc import Callable
from pathlib import Path

from pysso.errors import InputError
from pysso.formats.tables.paths import is_duckdb

ZIP_MARK = b"PK\x03\x04"


def first_bytes(path: Path) -> bytes:
    """Return the first 200 bytes of a file, which are enough to tell its kind."""
    with path.open("rb") as file:
        return file.read(200)


def is_selection_file(path: Path) -> bool:
    """Return True for a selection file and False for a store. Raise `InputError` if the path is neither."""
    if not path.is_file():
        raise InputError(f"there is no store, selection file or survey's folder at {path}")
    if not ((is_zip := first_bytes(path).startswith(ZIP_MARK)) or is_duckdb(path)):
        advice = "; for a published survey, name its folder" if path.suffix in (".list", ".eff") else ""
        raise InputError(f"{path} is neither a store nor a selection file{advice}")
    return is_zip


def require_ours(path: Path, kind: str, is_ours: Callable[[bytes], bool]) -> None:
    """Raise `InputError` if `path` is a file that is not empty and whose first bytes fail the test `is_ours`.

    `kind` names what was expected, such as "a report", for the message.
    """
    if path.is_file() and path.stat().st_size and not is_ours(first_bytes(path)):
        raise InputError(f"{path} exists and is not {kind}; choose another name")


def write_whole(path: Path, content: bytes) -> None:
    """Write a file atomically, replacing any that exists, so that an interruption leaves no partial file."""
    from pysso.formats.tables.writing import drafts

    with drafts([path], force=True) as (draft,):
        draft.write_bytes(content)
