"""Notices an edit to a file that a setting names."""

import hashlib
from functools import lru_cache
from pathlib import Path


def stamp_of(path: str) -> str:
    """What an edit changes, and is quick to ask."""
    status = Path(path).stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def sha256_of(path: str) -> str:
    return _sha256(path, stamp_of(path))


def was_edited(path: str, stamp: str, sha256: str) -> bool:
    """A file that has gone does not count, so that a store can be read away from its inputs."""
    try:
        return stamp_of(path) != stamp and sha256_of(path) != sha256
    except OSError:
        return False


@lru_cache(maxsize=16)
def _sha256(path: str, stamp: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
