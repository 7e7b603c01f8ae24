"""Reads and computes units on threads of this process."""

import hashlib
import shutil
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from pysso.errors import InputError
from pysso.runtime.cores import Cores
from pysso.settings import Settings
from pysso.stages.base import Result, Stage, Tables
from pysso.store import Session, Store
from pysso.store.bulk.overlay import Overlay, take_overlay
from pysso.store.stage_cache import StageCache

Answer = TypeVar("Answer")
UnitFunction = Callable[[int], tuple[Result, float]]
"""A function from a unit's key to its result and the CPU seconds spent on it outside the calling thread."""


def write_bulk_files(db: Session, stage: Stage, key: int, result: Result) -> Result:
    """Write a result's rows of bulk tables to Parquet files, and return the result with those files in their place.

    The store's owner then has only to list the files. If the store keeps no such files, the result is unchanged.
    """
    bulk = stage.bulk_outputs(result.tables)
    if not bulk or not db.bulk.in_files:
        return result
    files = [
        db.bulk.written(table, f"{stage.name}/{name}", {f"new_{name}": result.tables[name]}, {"key": key})
        for name, table in bulk.items()
    ]
    return Result({name: rows for name, rows in result.tables.items() if name not in bulk}, result.counts, files)


def compute_on_overlay(stage: Stage, settings: Settings, key: int, overlay: Overlay) -> Result:
    """Read and compute one unit in a private database opened from `overlay`, and return its result."""
    with overlay.opened() as db:
        inputs = stage.read(db, settings, key)
    return stage.compute(inputs, settings, key)


class ThreadExecutor:
    """An `Executor` that works in the calling thread. The kernels release the GIL, so threads run in parallel."""

    def __init__(self, store: Store, settings: Settings, jobs: int) -> None:
        self.threads = self._jobs = jobs
        self._store, self._settings, self._in_files = store, settings, settings.store.bulk == "parquet"
        self._cores, self._reading = Cores(jobs), threading.Semaphore(jobs)
        # The name depends only on the store, so that the next run removes what a killed run left behind.
        name = f"{store.path.name}.{hashlib.sha256(bytes(store.path)).hexdigest()[:8]}.units"
        self._folder = Path(settings.resources.shared_folder or store.path.parent).absolute() / name

    @property
    def slots(self) -> int:
        """The number of units that it can work on at once, which is the number of threads."""
        return self._jobs

    def ask(
        self, db: Session, folders: Collection[str], questions: Sequence[Callable[[Session], Answer]]
    ) -> list[Answer]:
        """Call each function on `db` in turn, and return the results."""
        return [question(db) for question in questions]

    @contextmanager
    def working(self, stage: Stage) -> Iterator[UnitFunction]:
        """Yield the function that reads and computes one unit of the stage, in an overlay if the stage needs one."""
        cache = StageCache()

        def work(key: int) -> Result:
            result = stage.compute(self._read(stage, key, cache), self._settings, key)
            if self._in_files and stage.bulk_outputs(result.tables):
                with self._store.read() as db:
                    return write_bulk_files(db, stage, key, result)
            return result

        if not stage.overlays:
            yield lambda key: self._cores.run(lambda: work(key))
            return
        self._clear_folder()
        try:
            with self._scratch() as folder:
                overlay = self._overlay(stage, folder)
                yield lambda key: self._cores.run(lambda: compute_on_overlay(stage, self._settings, key, overlay))
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)

    def close(self) -> None:
        """Do nothing. A running thread cannot be stopped, so its result is dropped."""

    def _clear_folder(self) -> None:
        """Create this store's folder for temporary files, or empty it if it exists."""
        try:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self._folder}: {error.strerror}; set resources.shared_folder") from None

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        """Yield a new temporary folder, which is removed afterwards."""
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _overlay(self, stage: Stage, folder: Path) -> Overlay:
        """Prepare in `folder` the overlay in which the stage's units work."""
        with self._store.read() as db:
            memory_limit = self._settings.resources.memory_limit
            return take_overlay(db, stage.name, stage.overlays, stage.kept_beneath, folder, memory_limit)

    def _read(self, stage: Stage, key: int, cache: StageCache) -> Tables:
        """Read a unit's input tables from the store. At most `jobs` threads do so at once."""
        with self._reading, self._store.read() as db:
            return stage.read(db.sharing(cache), self._settings, key)
