"""The public function that forecasts what a planned survey would discover."""

import os
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pysso.api.forecasts.planned import PlannedSurvey
from pysso.api.forecasts.pointings import read_pointings
from pysso.api.forecasts.result import ForecastResult
from pysso.api.forecasts.running import TaskResult, model_tasks, run_tasks
from pysso.api.own_files import require_ours, write_whole
from pysso.api.populations.selecting import with_one_type_of_id
from pysso.errors import InputError
from pysso.forecasting.rule import DiscoveryRule
from pysso.forecasting.yields import GroupYields
from pysso.formats.detections.mapping import ReadOptions
from pysso.formats.tables import writing
from pysso.formats.tables.containers import TableLike, is_selection_file
from pysso.runtime.blas import one_blas_thread
from pysso.settings.limits import checked_jobs

_WRITERS = {".parquet": writing.write_parquet, ".csv": writing.write_csv}


@one_blas_thread()
def forecast(
    pointings: TableLike,
    model: TableLike = None,
    *,
    station: str | None = None,
    nights: int = 3,
    window_days: int = 15,
    per_night: int = 2,
    max_gap_hours: float = 1.5,
    min_separation_arcsec: float = 0.5,
    link_efficiency: float = 0.95,
    saturation_mag: float | None = None,
    vignetting: bool = True,
    settings: Mapping[str, object] | None = None,
    detections: str | os.PathLike[str] | None = None,
    save: str | os.PathLike[str] | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    layout: str | None = None,
    mapping: Mapping[str, str] | None = None,
    values: Mapping[str, object] | None = None,
    time_scale: str | None = None,
    time_at: str | None = None,
    **reading: Any,
) -> ForecastResult:
    """Return the probability that a planned survey would discover each object of a model, with no store or search.

    The probabilities are summed exactly under a rule of discovery, which by default is Rubin's.

    Parameters
    ----------
    pointings : path-like or table, or a list of them
        Exposures with their depths, in any form that `Survey.ingest` reads, such as OpSim's database.
    model : path-like or table, optional
        Orbits with H, and any colours, light curves and phase slopes. It may be left out with `save`.
    station : str, optional
        The MPC's code of the station, where the pointings do not give it.
    nights, window_days : int
        A discovery needs tracklets on so many nights, all within so many consecutive days.
    per_night : int
        The number of detections in a tracklet.
    max_gap_hours, min_separation_arcsec : float
        The longest time between a tracklet's successive detections, and the least motion from its first to its last.
    link_efficiency : float
        The probability of being linked at each chance. A chance is a night whose tracklet completes the rule.
    saturation_mag : float, optional
        Nothing brighter is detected. The default is 16 for Rubin's pointings, and otherwise no limit.
    vignetting : bool
        Whether LSSTCam loses depth towards the edge of its field.
    settings : mapping, optional
        Changes to `seed`, `reference_band`, `colours_mag`, and the camera and efficiency of `inject`, by dotted key.
        Unless they say otherwise, objects trail, and Rubin's pointings get Rubin's camera.
    detections : str or path-like, optional
        A Parquet or CSV file to write simulated detections to, which `Survey.ingest` reads with the same pointings.
    save : str or path-like, optional
        Where to write the selection file. An existing file is replaced only if it is a selection file too.
    force : bool
        Whether the detections may replace a file that exists.
    jobs : int, optional
        The number of threads. The default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers compute instead.
    layout, mapping, values, time_scale, time_at
        How to read the pointings, as for `Survey.ingest`.
    **reading
        What the model leaves open: `physical`, `origin`, `frame`, `h_band` and `epoch_mjd_tdb`.

    Returns
    -------
    ForecastResult
        Its `probabilities` have each orbit's `object_id` and `probability`, and its `summary` the expected yield by
        year and group. Both are Arrow tables, which are empty if there is no model. Its `description` says what was
        assumed, and its method `figure` draws the yield.

    Raises
    ------
    InputError
        If the pointings, the model or the rule cannot be used, or a file cannot be written.
    SettingsError
        If a setting is unknown, out of range or of no use to a forecast.

    Examples
    --------
    >>> result = pysso.forecast("baseline.db", "orbits.des", physical="colours.txt")
    >>> expected_discoveries = sum(result.probabilities["probability"].to_pylist())
    """
    rule = DiscoveryRule(
        nights, window_days, per_night, max_gap_hours, min_separation_arcsec, link_efficiency
    ).checked()
    _check_files(model, detections, save, force)
    jobs, constants = checked_jobs(jobs), dict(values or {}) | ({"obs_code": station} if station else {})
    options = ReadOptions(layout, mapping=mapping or {}, values=constants, time_scale=time_scale, time_at=time_at)
    survey = PlannedSurvey.checked(read_pointings(pointings, options), settings or {}, rule, saturation_mag, vignetting)
    totals = _Totals()
    if model is not None:
        tasks = model_tasks(survey, model, reading, detections is not None)
        catalogue = totals.gather(run_tasks(survey, tasks, jobs, scheduler))
        if (first := next(catalogue, None)) is not None:
            assert detections is not None
            with writing.drafts([path := Path(detections)], force) as [draft]:
                batches = chain.from_iterable(table.to_batches() for table in chain([first], catalogue))
                _WRITERS[path.suffix.lower()](pa.RecordBatchReader.from_batches(first.schema, batches), draft)
    if save is not None:
        write_whole(Path(save), survey.to_bytes())
    summary = totals.yields.table() if totals.yields else pa.table({})
    return ForecastResult(totals.probabilities(), summary, survey.description(), totals.yields)


def _check_files(
    model: TableLike, detections: str | os.PathLike[str] | None, save: str | os.PathLike[str] | None, force: bool
) -> None:
    """Raise an `InputError`, before any work is done, unless there is something to do and its files can be written."""
    if model is None and (save is None or detections is not None):
        raise InputError("give a model: a table of orbits with H. Only --save FILE can do without one")
    if detections is not None:
        if Path(detections).suffix.lower() not in _WRITERS:
            raise InputError(f"cannot write the detections to {detections}: its name must end in .parquet or .csv")
        writing.require_free(Path(detections), force)
    if save is not None:
        writing.require_free(Path(save), force=True)
        require_ours(Path(save), "a selection file", lambda _: is_selection_file(Path(save)))


class _Totals:
    """What is kept of the tasks' results as they come."""

    def __init__(self) -> None:
        self.yields: GroupYields | None = None
        self._parts: list[pa.Table] = []

    def gather(self, results: Iterator[TaskResult]) -> Iterator[pa.Table]:
        """Keep each result's probabilities and sums, and yield its detections, numbered from 1."""
        next_id = 1
        for result in results:
            self._parts.append(result.probabilities)
            self.yields = self.yields.plus(result.yields) if self.yields else result.yields
            for table in result.detections:
                yield table.add_column(0, "detection_id", [next_id + np.arange(len(table))])
                next_id += len(table)

    def probabilities(self) -> pa.Table:
        """Return every orbit's probability. The ids are text unless all of them are integers."""
        parts = self._parts or [pa.schema({"object_id": pa.string(), "probability": pa.float64()}).empty_table()]
        return pa.concat_tables(with_one_type_of_id(parts))
