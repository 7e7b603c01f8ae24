"""Takes a store through its stages, doing only the units that the ledger does not list as done."""

import logging
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, nullcontext
from functools import partial
from typing import NamedTuple

from pysso.errors import IncompleteRunError, PyssoError, StoreError
from pysso.runner import disk, updating
from pysso.runner.executors import Executor
from pysso.runner.pipeline import Pipeline, unit_hash
from pysso.runner.thread_executor import UnitFunction
from pysso.stages.base import Result, Stage, Unit
from pysso.store import Session, Store, ledger
from pysso.store.lineage import lineage
from pysso.store.session import USABLE

Progress = Callable[[str, int, int], None]
"""A callback that takes a stage's name, the number of units finished, and the total number of units to do."""

# Closing the store's file costs a checkpoint, so quick units are committed in batches. The batches get longer as a
# stage runs on, so that a kill loses only a small fraction of its work.
_BATCH_S, _LONGEST_BATCH_S, _BATCH_FRACTION = 1.0, 10.0, 0.5
_BATCH_BYTES = 64 << 20
# Opening the file costs as much as a light unit's work, so it stays open for many units that have little of it each.
# Between heavy units it is closed, which frees DuckDB's cache for their own arrays.
_MANY_UNITS, _LIGHT_UNIT_BYTES = 20, 8 << 20
# A Ctrl-C that reaches another thread, or comes just as a wait begins, is seen only once that wait ends.
_WAKE_S = 0.2
_FAILURES_SHOWN = 5

_log = logging.getLogger("pysso")


class _UnitOutcome(NamedTuple):
    """One attempt at a unit: its result and CPU seconds, or the error that it raised."""

    unit: Unit
    result: Result
    cpu_s: float
    error: str | None = None


class Runner:
    """Carries out one run of the pipeline. The caller must hold the store exclusively."""

    def __init__(self, store: Store, pipeline: Pipeline, executor: Executor, progress: Progress) -> None:
        self._store = store
        self._pipeline = pipeline
        self._settings = pipeline.settings
        self._executor = executor
        self._progress = progress
        self._failures: list[str] = []
        self._run_id, self._updating = 0, False
        self._hashes: dict[str, str] = {}
        for name in pipeline.stages:
            self._hashes[name] = pipeline.settings_hash(name, self._hashes)

    def run(self, chosen: set[str], redo: str | None = None, update: bool = False) -> None:
        """Bring the `chosen` stages up to date. If units fail, do all the rest and then raise `IncompleteRunError`.

        Every unit of the stage `redo`, and of the stages that read it, is done again. With `update`, the stages that
        can be held keep their finished units and only add the new nights.
        """
        if update:
            with self._store.read() as db:
                self._updating = updating.begin_update(db, self._pipeline, self._hashes, self._executor)
            chosen = chosen - updating.stages_left_stale(self._pipeline)
        with self._store.hold(writable=True):
            chosen = self._begin(chosen, redo)
        waiting = deque(name for name in self._pipeline.stages if name in chosen)
        while waiting:
            # The store is opened once for all the consecutive stages that have nothing to do.
            with self._store.hold(writable=True):
                units: list[Unit] = []
                while waiting and not units:
                    started_s = time.process_time()
                    stage = self._pipeline.stages[waiting.popleft()]
                    units = self._plan(stage)
            if units:
                self._run_stage(stage, units, started_s)
        with self._store.hold(writable=True):
            for name, stage in self._pipeline.stages.items():
                if name not in chosen:
                    self._prune(stage)
            with self._store.write() as db:
                updating.record_update_base(db, self._pipeline)
                ledger.finish_run(db, self._run_id, complete=not self._failures)
        if self._failures:
            raise IncompleteRunError(
                f"{len(self._failures)} unit(s) failed, so the results are incomplete. The rest is stored, and the "
                "next run tries these again:\n  " + "\n  ".join(self._failures[:_FAILURES_SHOWN])
            )

    def _begin(self, chosen: set[str], redo: str | None) -> set[str]:
        """Save the settings, mark what they make stale and record the run, in one transaction. Return the stages to
        run.
        """
        with self._store.write() as db:
            db.save_settings(self._settings)
            db.note_files()
            db.execute("store/new_stages", stages=list(self._pipeline.stages))
            changed = [name for name, _, old in db.rows("store/all_stage_status") if old != self._hashes.get(name)]
            db.mark_stale(changed)
            if redo is not None:
                db.mark_stale([redo], redo=True)
                db.mark_changed(*lineage().products(redo), redo=True)
            states = db.states()
            needed = {parent for name in chosen for parent in self._pipeline.upstream(name)} - chosen
            # Add the stages that a script cannot be expected to name: switched-off ones from later releases, and
            # earlier ones that a chosen stage's settings made stale, as the linker's do to `tracklets`.
            refreshed = {name for stage in chosen for name in self._pipeline.stages[stage].also_refreshes}
            switched_off = [name for name, settings_hash in self._hashes.items() if not settings_hash]
            reached = chosen.union(needed, switched_off)
            implied = {name for name in switched_off if self._pipeline.upstream(name) <= reached}
            implied |= {name for name in refreshed if states[name] in ("pending", "stale")}
            chosen, needed = chosen | implied, needed - implied
            if behind := [name for name in states if name in needed and states[name] in ("pending", "stale")]:
                raise StoreError(f"these stages come first and are not current: {', '.join(behind)}")
            if due := [name for name in self._pipeline.stages if name in chosen and states[name] != "current"]:
                disk.check_room(db, self._store.path, self._settings, due)
            self._run_id = ledger.begin_run(db, self._settings)
        return chosen

    def _plan(self, stage: Stage) -> list[Unit]:
        """Delete a stage's outdated units, and return the units that are still to do."""
        with self._store.read() as db:
            if db.states()[stage.name] in ("current", "held" if self._updating else "current"):
                return []
            if planned := self._pipeline.plan(stage.name, db, self._executor):
                disk.check_room(db, self._store.path, self._settings, [stage.name])
        with self._store.write() as db:
            if stage.can_hold and not self._updating:
                db.execute("store/no_update_base")
            kept = ledger.keep_only(db, stage.name, stage.unit_column, self._unit_hash(stage), dict(planned))
            units = [unit for unit in planned if unit.key not in kept]
            if units:
                db.mark_changed(*lineage().products(stage.name))
            db.execute("store/stage_state", None, **self._status_row(stage, db.states(), complete=not units))
        return units

    def _prune(self, stage: Stage) -> None:
        """Delete the outdated units of a stale stage that was not run, so that no row refers to one that has gone."""
        settings_hash = self._unit_hash(stage)
        with self._store.read() as db:
            hashes = {recorded for _, recorded, _, _ in db.rows("store/ledger/units", stage=stage.name)}
            if not hashes or db.states()[stage.name] != "stale" or stage.update:
                return
            try:
                planned = self._pipeline.plan(stage.name, db, self._executor) if settings_hash in hashes else []
            except PyssoError:
                planned = []
        with self._store.write() as db:
            if stage.can_hold:
                db.execute("store/no_update_base")
            ledger.keep_only(db, stage.name, stage.unit_column, settings_hash, dict(planned))

    def _unit_hash(self, stage: Stage) -> str:
        return unit_hash(self._hashes[stage.name])

    def _status_row(
        self, stage: Stage, states: dict[str, str], *, complete: bool, cpu_s: float | None = None
    ) -> dict[str, object]:
        """Return the stage's new row of `stage_status`. It is incomplete if any stage that it reads is unusable."""
        complete &= all(states[parent] in USABLE for parent in self._pipeline.parents[stage.name])
        return {
            "stage": stage.name,
            "state": "incomplete" if not complete else "held" if stage.update else "current",
            "settings_hash": self._hashes[stage.name],
            "run_id": self._run_id,
            "cpu_s": cpu_s,
        }

    def _run_stage(self, stage: Stage, units: list[Unit], started_s: float) -> None:
        """Compute and commit these units of a stage, reporting progress. `started_s` is the CPU time at its start."""
        failures_before, finished = len(self._failures), 0
        if stage.estimate_cost is not None:
            question = partial(stage.estimate_cost, settings=self._settings, keys=[unit.key for unit in units])
            with self._store.read() as db:
                _log.info("%s: %s", stage.name, *self._executor.ask(db, stage.statement_folders, [question]))
        self._progress(stage.name, 0, len(units))
        growth = disk.DiskGrowth(self._store.path, stage.name)
        are_light = len(units) >= _MANY_UNITS and self._store.path.stat().st_size < len(units) * _LIGHT_UNIT_BYTES
        kept_open = self._store.kept_open() if stage.rereads or are_light else nullcontext()
        with kept_open, closing(self._batches_by_group(stage, units)) as batches:
            for batch in batches:
                finished += len(batch)
                files = [listed for outcome in batch for listed in outcome.result.bulk_files]
                with self._store.hold(writable=True):
                    self._commit(stage, batch)
                    batch.clear()
                    if finished == len(units):
                        complete, cpu_s = len(self._failures) == failures_before, time.process_time() - started_s
                        with self._store.write() as db:
                            state = self._status_row(stage, db.states(), complete=complete, cpu_s=cpu_s)
                            db.execute("store/stage_state", None, **state)
                self._progress(stage.name, finished, len(units))
                growth.check(finished, len(units), sum(sum(listed["n_bytes"].to_pylist()) for listed in files))

    def _batches_by_group(self, stage: Stage, units: list[Unit]) -> Generator[list[_UnitOutcome], None, None]:
        """Yield batches of outcomes for each of the stage's sequential groups of units in turn."""
        for group in filter(None, stage.sequential_groups(units, self._settings)):
            with self._executor.working(stage) as work, closing(self._batches(stage, work, group)) as batches:
                yield from batches

    def _batches(
        self, stage: Stage, work: UnitFunction, units: list[Unit]
    ) -> Generator[list[_UnitOutcome], None, None]:
        """Compute the units in parallel, and yield their outcomes in batches to commit.

        They come in order of key, so that the order of the stored rows does not depend on the number of threads.
        """
        waiting = deque(units)
        in_flight: deque[Future[_UnitOutcome]] = deque()
        batch: list[_UnitOutcome] = []
        size, due, started = 0, 0.0, time.monotonic()
        pool = ThreadPoolExecutor(self._executor.threads, thread_name_prefix=stage.name)
        try:
            while waiting or in_flight:
                while waiting and len(in_flight) < 4 * self._executor.slots - 2:
                    in_flight.append(pool.submit(_attempt_unit, work, waiting.popleft()))
                if wait([in_flight[0]], min(max(0.0, due - time.monotonic()), _WAKE_S) if batch else _WAKE_S).done:
                    if not batch:
                        size, now = 0, time.monotonic()
                        due = now + min(max(_BATCH_S, _BATCH_FRACTION * (now - started)), _LONGEST_BATCH_S)
                    batch.append(in_flight.popleft().result())
                    size += sum(table.nbytes for table in batch[-1].result.tables.values())
                self._store.yield_to_readers()
                if batch and (size > _BATCH_BYTES or time.monotonic() >= due or not (waiting or in_flight)):
                    yield batch
                    batch = []
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            if in_flight:
                self._store.interrupt()

    def _commit(self, stage: Stage, batch: list[_UnitOutcome]) -> None:
        """Store a batch in one transaction. If that fails, retry each unit alone, so that only faulty ones are lost."""
        try:
            with self._store.write() as db, db.appending_together():
                # Where rows do not name their unit, a unit may look in the ledger to learn whether it is the last.
                for group in [batch] if stage.unit_column else [[outcome] for outcome in batch]:
                    ledger.record(db, [self._store_unit(db, stage, outcome) for outcome in group])
        except PyssoError:
            raise
        except Exception as failure:
            if len(batch) == 1 and batch[0].error:
                raise
            for outcome in batch:
                self._commit(stage, [outcome if len(batch) > 1 else outcome._replace(error=_describe_failure(failure))])
        else:
            self._failures += [f"{stage.name} unit {unit.key}: {error}" for unit, _, _, error in batch if error]

    def _store_unit(self, db: Session, stage: Stage, outcome: _UnitOutcome) -> ledger.Entry:
        """Write one unit's rows, unless it failed, and return its entry for the ledger."""
        (unit, result, cpu_s, error), started_s = outcome, time.thread_time()
        if error is None:
            for files in result.bulk_files:
                db.bulk.add(files)
            stage.write(db, self._settings, unit.key, result.tables)
        cpu_s += time.thread_time() - started_s
        entry = ledger.Entry(stage.name, unit.key, self._unit_hash(stage), unit.inputs_digest, self._run_id, cpu_s)
        return entry._replace(error=error, counts={} if error else result.counts)


def _attempt_unit(work: UnitFunction, unit: Unit) -> _UnitOutcome:
    """Do one unit and time it. An unexpected exception becomes a failed outcome, but a `PyssoError` ends the run."""
    started_s = time.thread_time()
    try:
        result, elsewhere_s = work(unit.key)
    except PyssoError:
        raise
    except Exception as error:
        return _UnitOutcome(unit, Result({}), time.thread_time() - started_s, _describe_failure(error))
    return _UnitOutcome(unit, result, time.thread_time() - started_s + elsewhere_s)


def _describe_failure(error: Exception) -> str:
    """Return a one-line description of an error for the ledger, and send its traceback to the debug log."""
    _log.debug("a unit failed", exc_info=error)
    return f"{type(error).__name__}: {error}"
