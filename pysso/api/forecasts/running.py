"""Sends a model through a planned survey in tasks of a fixed size, on threads or on a Dask cluster.

The tasks depend only on the input, and their results are taken in order, so the rows are the same however they run.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.forecasts.planned import PlannedSurvey
from pysso.api.populations.selecting import in_band_of, missing_h_error
from pysso.errors import InputError, warn
from pysso.forecasting.detections import draw_detections
from pysso.forecasting.selection import UNSTATED_PERIOD_HOURS, join_discoveries
from pysso.forecasting.yields import GroupYields
from pysso.formats.orbits.batches import read_orbit_batches
from pysso.formats.orbits.brightness import objects_from
from pysso.formats.tables.containers import TableLike
from pysso.observing.objects import Objects
from pysso.runtime.arrow import nullable
from pysso.runtime.cores import row_chunks

# A task has about this many pairs of an object and an exposure, within limits on its objects.
_PAIRS_IN_TASK, _OBJECTS_IN_TASK = 200_000_000, (100, 5000)
_PROGRESS_S = 30.0

_log = logging.getLogger("pysso")


class ForecastTask(NamedTuple):
    """Some consecutive orbits of a model."""

    first_row: int
    object_id: pa.Array
    objects: Objects
    draws_detections: bool


class TaskResult(NamedTuple):
    """What the survey would make of a task's orbits."""

    probabilities: pa.Table
    yields: GroupYields
    detections: list[pa.Table]
    """Parts of the simulated catalogue, which have no `detection_id` yet."""


def model_tasks(
    survey: PlannedSurvey, model: TableLike, reading: dict[str, Any], draws_detections: bool
) -> Iterator[ForecastTask]:
    """Read a model a batch at a time, and yield its tasks. `reading` holds the orbit reader's options."""
    size = int(np.clip(_PAIRS_IN_TASK // len(survey.tables["exposures"]), *_OBJECTS_IN_TASK))
    n_orbits, n_without_h, n_without_period, first_id, said_s = 0, 0, 0, None, time.monotonic()
    for batch in read_orbit_batches(model, **reading, seed=survey.settings.seed):
        if not len(table := in_band_of(survey.selection, batch.orbits)):
            continue
        objects, object_id = objects_from(table), table["object_id"].combine_chunks()
        for rows in row_chunks(len(table), size):
            yield ForecastTask(n_orbits + rows.start, object_id.take(np.r_[rows]), objects.take(rows), draws_detections)
            if time.monotonic() - said_s > _PROGRESS_S:
                _log.info("forecast: %s orbits so far", f"{n_orbits + rows.start:,}")
                said_s = time.monotonic()
        first_id = first_id if n_orbits else object_id[0]
        n_orbits, n_without_h = n_orbits + len(table), n_without_h + table["h_mag"].null_count
        n_without_period += int(np.sum((objects.amplitude_mag > 0) & np.isnan(objects.period_hours)))
    if not n_orbits:
        raise InputError("the model has no objects")
    if n_without_h == n_orbits:
        raise missing_h_error(n_without_h, n_orbits, first_id)
    if n_without_h:
        warn(f"{n_without_h:,} of {n_orbits:,} orbits have no H, so their probabilities are left empty and not counted")
    if n_without_period:
        warn(f"{n_without_period:,} light curves have no period_hours, so they are given {UNSTATED_PERIOD_HOURS:g}")


def do_task(survey: PlannedSurvey, task: ForecastTask) -> TaskResult:
    """Return the probabilities of a task's orbits, their sums, and any simulated detections."""
    rows = np.flatnonzero(~np.isnan(task.objects.h_mag))
    selection, objects, parts, detections = survey.selection, task.objects.take(rows), [], []
    for sightings in selection.sightings(objects):
        parts.append(selection.discoveries_from(sightings))
        if task.draws_detections:
            drawn = draw_detections(survey.observer, sightings, task.first_row + rows, survey.settings.seed)
            detections.append(_named(drawn, survey, task.object_id.take(rows)))
    found, probability = join_discoveries(parts), np.full(task.objects.size, np.nan)
    probability[rows] = found.by_object(len(rows))
    table = pa.table({"object_id": task.object_id, "probability": nullable(probability)})
    return TaskResult(table, GroupYields.of(objects, found, *survey.nights), detections)


def _named(drawn: pa.Table, survey: PlannedSurvey, object_id: pa.Array) -> pa.Table:
    """Return the rows of `draw_detections` with the user's names for their exposures and objects, and the seed."""
    exposures = survey.tables["exposures"]
    own = exposures.select(["exposure_id", "source_id", "mjd_utc", "obs_code", "band"]).take(drawn["exposure"])
    exposure_id = own["exposure_id"]
    if exposures["source_id"].null_count < len(exposures):
        exposure_id = pc.coalesce(own["source_id"], exposure_id.cast(pa.string()))
    columns = {"exposure_id": exposure_id} | {name: own[name] for name in ("mjd_utc", "obs_code", "band")}
    columns |= {name: drawn[name] for name in drawn.column_names if name not in ("owner", "exposure")}
    columns["object_id"] = object_id.cast(pa.string()).take(drawn["owner"])
    return pa.table(columns | {"seed": np.full(len(drawn), survey.settings.seed)})


def run_tasks(
    survey: PlannedSurvey, tasks: Iterable[ForecastTask], jobs: int, scheduler: str | None
) -> Iterator[TaskResult]:
    """Yield each task's result in order, and read no further ahead than keeps the threads or the workers busy."""
    if scheduler is not None:
        from pysso.runner.dask_executor import DaskCluster

        with closing(DaskCluster(scheduler, "nothing was written")) as cluster:
            yield from cluster.map(_do_task_on_worker, survey.to_bytes(), tasks)
        return
    waiting = deque[Future[TaskResult]]()
    with ThreadPoolExecutor(jobs, thread_name_prefix="forecast") as pool:
        for task in tasks:
            waiting.append(pool.submit(partial(do_task, survey, task)))
            if len(waiting) > jobs + 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@lru_cache(maxsize=1)
def _survey_in(content: bytes) -> PlannedSurvey:
    """Return the survey in a selection file's content, which a worker keeps from one task to the next."""
    return PlannedSurvey.from_bytes(content, "the survey that was sent to a Dask worker")


def _do_task_on_worker(task: ForecastTask, content: bytes) -> TaskResult:
    """Return `do_task` for the survey in a selection file's content."""
    return do_task(_survey_in(content), task)
