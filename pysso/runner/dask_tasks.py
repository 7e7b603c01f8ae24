"""The functions that a Dask worker runs. Tables travel as Parquet files in a shared folder, not through Dask."""

import pickle
import tempfile
import threading
import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from pysso.errors import InputError
from pysso.runner.thread_executor import compute_on_overlay, write_bulk_files
from pysso.runtime import warned
from pysso.runtime.blas import one_blas_thread
from pysso.settings import Settings
from pysso.stages.base import Stage, Tables
from pysso.store import Session
from pysso.store.bulk.overlay import Overlay
from pysso.store.bulk.snapshot import Snapshot
from pysso.store.lineage import lineage
from pysso.store.stage_cache import StageCache

_Answer = TypeVar("_Answer")
_thread = threading.local()


class SavedResult(NamedTuple):
    """A unit's `Result` as a worker returns it, with the path of a Parquet file in place of each table."""

    tables: dict[str, Path]
    counts: dict[str, int]
    bulk_files: list[pa.Table]


@one_blas_thread()
def run_timed(call: Callable[[], Any]) -> bytes:
    """Call a function, and return its value, its warnings and its CPU seconds as a pickled tuple."""
    started_s = time.thread_time()
    with warned.collecting() as texts:
        value = call()
    return pickle.dumps((value, texts, time.thread_time() - started_s))


def run_timed_with(function: Callable[..., Any], *arguments: object) -> bytes:
    """Return `run_timed` for a function and its arguments."""
    return run_timed(lambda: function(*arguments))


def call_on_snapshot(snapshot: Snapshot, question: Callable[[Session], _Answer]) -> _Answer:
    """Open a snapshot of the store, and return what `question` gives for it."""
    db = snapshot.open(writable=lineage().writes("ingest"))
    with db.connection:
        return question(db)


@lru_cache(maxsize=1)
def _cache_of(snapshot: Snapshot) -> StageCache:
    """Return the cache that this worker's threads share while they work on a snapshot, which serves one stage."""
    return StageCache()


def do_unit(
    stage: Stage, settings: Settings, key: int, source: Snapshot | Overlay | dict[str, Path], folder: Path
) -> SavedResult:
    """Compute one unit on a worker, and save its output tables under `folder`.

    `source` is a snapshot or an overlay from which to read the unit's input, or the files in which the store's owner
    has saved that input.
    """
    if not folder.is_dir():
        raise InputError(f"a Dask worker cannot see {folder}; set resources.shared_folder to a folder that all can")
    if isinstance(source, Snapshot):
        # A thread opens the snapshot once for the whole stage. Each unit gets its own session, as on the store.
        if getattr(_thread, "snapshot", None) != source:
            _thread.db, _thread.snapshot = source.open(), source
        with _thread.db.another() as db:
            inputs = stage.read(db.sharing(_cache_of(source)), settings, key)
        result = stage.compute(inputs, settings, key)
        with _thread.db.another() as db:
            result = write_bulk_files(db, stage, key, result)
    elif isinstance(source, Overlay):
        result = compute_on_overlay(stage, settings, key, source)
    else:
        result = stage.compute(load_tables(source), settings, key)
    # A worker that was given up for dead may still be writing, so each attempt has its own folder.
    return SavedResult(save_tables(result.tables, Path(tempfile.mkdtemp(dir=folder))), result.counts, result.bulk_files)


def save_tables(tables: Tables, folder: Path) -> dict[str, Path]:
    """Write each table to a Parquet file in `folder`, and return the paths by table name."""
    files = {name: folder / f"{name}.parquet" for name in tables}
    for name, table in tables.items():
        pq.write_table(table, files[name], use_dictionary=False)
    return files


def load_tables(files: dict[str, Path]) -> Tables:
    """Read back the tables that `save_tables` wrote."""
    tables = {}
    for name, path in files.items():
        with pq.ParquetFile(path) as file:
            tables[name] = file.read(use_threads=False)
    return tables
