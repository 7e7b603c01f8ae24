"""Sends units to a Dask cluster. If the bulk tables are in Parquet files, the workers also read each unit's input.

Only the process that owns the store commits.
"""

import logging
import operator
import pickle
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pysso.errors import InputError, PyssoError, StoreError
from pysso.runner import dask_tasks
from pysso.runner.installation import describe_difference, installation, sealed
from pysso.runner.thread_executor import Answer, ThreadExecutor, UnitFunction
from pysso.runtime import warned
from pysso.settings import Settings
from pysso.stages.base import Result, Stage
from pysso.store import Session, Store
from pysso.store.bulk.overlay import Overlay
from pysso.store.bulk.snapshot import Snapshot, take_snapshot
from pysso.store.stage_cache import StageCache

_OLDEST_DASK = (2025, 4)
_CONNECT_S = 10
_POLL_S = 5.0
_MAX_THREADS = 4096
_PIECE_BYTES = 4_000_000  # Dask warns of a larger task.

_Item = TypeVar("_Item")

_log = logging.getLogger("pysso")


class DaskCluster:
    """A connection to a Dask cluster whose workers have this same pysso. If one dies, Dask gives its work to another.

    `if_lost` is a clause for the error that losing the scheduler raises, which says what has become of the results.
    """

    def __init__(self, address: str, if_lost: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: install pysso with its extra `cluster`") from None
        if tuple(map(int, distributed.__version__.split(".")[:2])) < _OLDEST_DASK:
            needed = ".".join(map(str, _OLDEST_DASK))
            raise InputError(f"--scheduler needs Dask {needed} or later, not {distributed.__version__}; upgrade it")
        self._address, self._if_lost = address, if_lost
        self._poll_lock, self._polled_s, self._n_threads, self._stall_reason = threading.Lock(), -_POLL_S, 0, ""
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            self._check_workers()
        except PyssoError:
            self.close()
            raise

    @property
    def slots(self) -> int:
        """The number of worker threads, plus two to keep them busy and to let an adaptive cluster grow."""
        with self.connected():
            self._poll_workers()
        return self._n_threads + 2

    def map(
        self, function: Callable[[_Item, bytes], Answer], shared: bytes, items: Iterable[_Item]
    ) -> Iterator[Answer]:
        """Yield `function(item, shared)` for each item in order, a few at a time. A worker gets `shared` once."""
        submit, waiting = partial(self._client.submit, pure=False), deque[Any]()
        with self.connected():
            pieces = [submit(bytes, shared[at : at + _PIECE_BYTES]) for at in range(0, len(shared), _PIECE_BYTES)]
            whole = submit(b"".join, pieces)
            for item in items:
                call = submit(pickle.loads, sealed(partial(partial, dask_tasks.run_timed_with, function, item)))
                waiting.append(submit(operator.call, call, whole))
                while len(waiting) >= self.slots:
                    yield self.await_result(waiting.popleft())[0]
            while waiting:
                yield self.await_result(waiting.popleft())[0]

    def close(self) -> None:
        """Disconnect from the scheduler."""
        self._client.close()

    def _check_workers(self) -> None:
        """Raise an `InputError` that names any worker whose pysso or libraries differ from this process's."""
        with self.connected():
            answers = self._client.run(pickle.loads, sealed(installation), on_error="return")
        # A worker that is only out of reach is left to Dask.
        if errors := {name: answer for name, answer in answers.items() if isinstance(answer, ImportError)}:
            first, others = min(errors), f" (and {len(errors) - 1:,} more)" * (len(errors) > 1)
            raise _refusal(f"the Dask worker at {first}{others}", errors[first]) from None

    def submit(self, call: Callable[[], object]) -> Any:
        """Send a function to a worker, and return its Dask future."""
        return self._client.submit(pickle.loads, sealed(partial(dask_tasks.run_timed, call)), pure=False)

    def await_result(self, future: Any) -> tuple[Any, float]:
        """Wait for a future, repeat the worker's warnings here, and return the value and the CPU seconds."""
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(_POLL_S) and not future.done():
            self._poll_workers(waiting=True)
        try:
            value, texts, cpu_s = pickle.loads(future.result())
        except ImportError as error:  # The worker joined after the others were checked.
            self._check_workers()
            raise _refusal("a Dask worker", error) from None
        warned.reissue(texts)
        return value, cpu_s

    def _poll_workers(self, waiting: bool = False) -> None:
        """Count the workers' threads every few seconds. If `waiting`, log any new reason why work has stalled."""
        with self._poll_lock:
            if time.monotonic() - self._polled_s >= _POLL_S:
                self._workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
                self._polled_s, self._n_threads = time.monotonic(), sum(w["nthreads"] for w in self._workers.values())
            if waiting and (reason := _stall_reason(self._workers, self._address)) != self._stall_reason:
                if reason:
                    _log.warning("%s", reason)
                self._stall_reason = reason

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Turn an error that comes from losing the scheduler into a `StoreError` that says so."""
        try:
            yield
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise StoreError(f"lost the Dask scheduler at {self._address}; {self._if_lost}") from None
            raise


class DaskExecutor(ThreadExecutor):
    """An `Executor` that works on a Dask cluster."""

    def __init__(self, store: Store, settings: Settings, jobs: int, address: str) -> None:
        super().__init__(store, settings, jobs)
        self.threads = _MAX_THREADS  # A local thread only waits for a worker's result.
        self._cluster = DaskCluster(address, "what was committed is kept")
        try:
            self._clear_folder()
        except PyssoError:
            self.close()
            raise

    @property
    def slots(self) -> int:
        """The number of units that the cluster should be given at once."""
        return self._cluster.slots

    def ask(
        self, db: Session, folders: Collection[str], questions: Sequence[Callable[[Session], Answer]]
    ) -> list[Answer]:
        """Call each function on a worker, against a snapshot of the store. Without Parquet files, call them here."""
        if not self._in_files:
            return super().ask(db, folders, questions)
        with self._scratch() as folder, self._cluster.connected():
            snapshot = self._snapshot(db, folders, folder)
            futures = [
                self._cluster.submit(partial(dask_tasks.call_on_snapshot, snapshot, question)) for question in questions
            ]
            return [self._cluster.await_result(future)[0] for future in futures]

    @contextmanager
    def working(self, stage: Stage) -> Iterator[UnitFunction]:
        """Take the snapshot or overlay that the stage needs, and yield the function that does a unit on a worker."""
        with self._scratch() as folder:
            snapshot: Snapshot | Overlay | None = None
            if stage.overlays:
                snapshot = self._overlay(stage, folder)
            elif self._in_files:
                with self._store.read() as db:
                    snapshot = self._snapshot(db, stage.statement_folders, folder)
            yield partial(self._run_unit, stage, snapshot, StageCache())

    def close(self) -> None:
        """Disconnect from the scheduler, and remove the shared temporary files."""
        self._cluster.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _snapshot(self, db: Session, folders: Collection[str], folder: Path) -> Snapshot:
        """Save in `folder` a snapshot of what the statements in these `folders` of `sql/` read."""
        return take_snapshot(db, folders, folder, self._settings.resources.memory_limit)

    def _run_unit(
        self, stage: Stage, snapshot: Snapshot | Overlay | None, cache: StageCache, key: int
    ) -> tuple[Result, float]:
        """Do one unit on a worker, and return its result and the worker's CPU seconds."""
        if snapshot is None and stage.is_all_sql:  # There is nothing for a worker to compute.
            return Result(self._read(stage, key, cache)), 0.0
        with self._scratch() as folder, self._cluster.connected():
            source = snapshot or dask_tasks.save_tables(self._read(stage, key, cache), folder)
            future = self._cluster.submit(partial(dask_tasks.do_unit, stage, self._settings, key, source, folder))
            saved, cpu_s = self._cluster.await_result(future)
            return Result(dask_tasks.load_tables(saved.tables), saved.counts, saved.bulk_files), cpu_s


def _refusal(worker: str, error: ImportError) -> InputError:
    """Return the error, for the caller to raise, that says why a worker's installation cannot be used."""
    return InputError(
        f"cannot use {worker}: {describe_difference(error)}. Install the same pysso and libraries for the command, the "
        "scheduler and every worker, and restart the workers"
    )


def _stall_reason(workers: dict[str, dict[str, Any]], address: str) -> str:
    """Return a message if there are no workers or Dask has paused some for lack of memory, and otherwise ""."""
    if not workers:
        return f"waiting for a worker to join the Dask scheduler at {address}"
    if not (paused := sorted(name for name, worker in workers.items() if worker.get("status") == "paused")):
        return ""
    return (
        f"Dask has paused {len(paused)} of {len(workers)} workers, such as {paused[0]}, for using most of their "
        f"{workers[paused[0]]['memory_limit'] / 1e9:.1f} GB of memory. They take no more work and may never resume: "
        "restart them with 4 GB for each thread, or with no memory limit"
    )
