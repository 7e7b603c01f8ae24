"""Compares a user's model with the real discoveries of one survey or several."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.stats import chi2

from pysso.api.populations.counting import CountedDiscoveries, check_findable, count_discoveries, survey_responses
from pysso.api.populations.reading import PopulationRequest, check_count, read_model
from pysso.api.populations.sources import SurveyData
from pysso.estimation.compare import MARGINAL_AXES, UNBOUND_AXES, axis_sets, compare_prediction
from pysso.estimation.comparison import Comparison, ComparisonQuestion
from pysso.estimation.fitting.caveats import warn_of_inconsistent_surveys
from pysso.estimation.models import KneeLaw
from pysso.estimation.prediction import ModelPrediction, predict_discoveries
from pysso.estimation.regions import orbit_axes
from pysso.estimation.surveys import SurveyResponse
from pysso.formats.tables.containers import TableLike
from pysso.observing.objects import make_objects
from pysso.runtime.arrow import floats, ints, rows_of
from pysso.runtime.blas import one_blas_thread
from pysso.runtime.types import Floats, Ints
from pysso.selection.interface import elements_and_magnitudes, select_objects, states_at

MAX_DRAWS = 1_000_000

_INCONSISTENT_P_VALUE = 0.01
_BRIGHTER_MAG = np.array([0.0, 0.5, 1.0])  # A discovery's true magnitude may differ from its measured one.


class _Observed(NamedTuple):
    """Counted discoveries, at the first survey's midpoint and in its band."""

    discovery_id: Ints
    """Each one's id, or minus its id if it is not the first survey's."""
    states: Floats
    h_mag: Floats
    """H as the survey would measure it."""
    given_h_mag: Floats
    """H as it was given. A catalogue's lacks the bias that it takes on for the tests."""


@one_blas_thread()
def compare_model(
    data: Sequence[SurveyData],
    given: TableLike,
    request: PopulationRequest,
    h_law: KneeLaw | None,
    axes: Iterable[str | Sequence[str]] | None,
    method: Literal["exact", "paper"],
    draws: int,
) -> Comparison:
    """Compare the `given` table of orbits, or else a stand-in, with the surveys' real discoveries.

    The other arguments are those of `Survey.compare`.
    """
    joint_axes, rng = axis_sets(axes or ()), np.random.default_rng(data[0].settings.seed)
    request.check()
    check_count("draws", draws, MAX_DRAWS)
    # The published method takes each measured H as exact.
    surveys = survey_responses(data, [method == "paper" or each.follows_paper for each in data])

    model = read_model(surveys, given, h_law, request, data[0].settings, rng)
    label = f"{model.label} with {model.magnitudes}" if isinstance(model.magnitudes, KneeLaw) else model.label
    region, midpoint = request.region(model, (-math.inf, model.h_max_mag)), data[0].selection.epoch_mjd_tdb
    fractions = [each.recognised_fraction(model.population) for each in data]
    surveys = [survey._replace(recognised_fraction=own) for survey, own in zip(surveys, fractions, strict=True)]
    prediction = predict_discoveries(
        surveys[0], model.orbits, model.magnitudes, region, rng,
        h_max_mag=model.h_max_mag, is_subsample=model.is_subsample, others=surveys[1:],
    )  # fmt: skip
    extent = model.extent(midpoint)
    counted = [count_discoveries(each, surveys, index, region, extent) for index, each in enumerate(data)]
    parts = [_observed(each, surveys, index, counted[index]) for index, each in enumerate(data)]
    ids, states, h_mag, given_h_mag = map(np.concatenate, zip(*parts, strict=True))
    observed = elements_and_magnitudes(states, midpoint, h_mag) | orbit_axes(states, midpoint, region)

    selection = _describe_shares(data, counted, prediction) if len(data) > 1 else data[0].selection.name
    question = ComparisonQuestion(label, request.describe(region), selection, method)
    own_axes = UNBOUND_AXES if model.population == "interstellar" else MARGINAL_AXES
    joint_axes = joint_axes or [own_axes, own_axes[:3]]
    result = compare_prediction(observed, ids, prediction, rng, question, joint_axes, draws, own_axes)
    for each in data:
        each.warn_of_faults(region)

    listed_h_mag = np.append(given_h_mag, floats(result.objects, "h_mag")[len(ids) :])
    return replace(
        result,
        objects=result.objects.drop_columns("h_mag").append_column("h_mag", [listed_h_mag]),
        failed_checks=tuple(dict.fromkeys(name for each in data for name in each.failed_checks())),
        n_rejected=sum(each.n_rejected for each in counted),
        volume_au3=model.volume_au3(midpoint, region),
    )


def _observed(
    data: SurveyData, surveys: Sequence[SurveyResponse], index: int, counted: CountedDiscoveries
) -> _Observed:
    """Return the discoveries that `surveys[index]` counts. If they are from a table, check that they are its own."""
    survey, rows, midpoint = surveys[index], counted.rows, data.selection.epoch_mjd_tdb
    if data.findings is None:
        states = data.states_in_field()[rows]
        trials = (make_objects(states, midpoint, counted.h_mag - step_mag) for step_mag in _BRIGHTER_MAG)
        check_findable(data, np.max([select_objects(data.selection, each).probability for each in trials], axis=0))
    return _Observed(
        ints(data.discoveries, "discovery_id")[rows] * (-1 if index else 1),
        states_at(surveys[0].selection.epoch_mjd_tdb, rows_of(data.discoveries, "state", 6)[rows], midpoint),
        counted.h_mag - survey.colour_mag,
        floats(data.discoveries, "measured_h_mag")[rows] - survey.colour_mag,
    )


def _describe_shares(data: Sequence[SurveyData], counted: Sequence[CountedDiscoveries], model: ModelPrediction) -> str:
    """Return each survey's selection function, and its real and expected part of the sample. Warn if those differ."""
    found = np.array([len(each.rows) for each in counted])
    expected = found.sum() * np.array(model.survey_fractions) / model.fraction
    # The error of the whole fraction stands in for each survey's own.
    error = math.hypot(model.selection_error, model.sampling_error, model.calibration_error or 0.0) / model.fraction
    variance = np.maximum(expected + len(data) * (error * expected) ** 2, 1)
    if chi2.sf(np.sum((found - expected) ** 2 / variance), len(data) - 1) < _INCONSISTENT_P_VALUE:
        warn_of_inconsistent_surveys(found, expected)
    return " and ".join(
        f"{each.selection.name} [{each.name}: {count:,} found, {share:,.1f} expected]"
        for each, count, share in zip(data, found, expected, strict=True)
    )


def comparison_tables(result: Comparison, basis: dict[str, str | None]) -> dict[str, pa.Table]:
    """Return the rows that keep a comparison in the store, by table. `basis` is that of its first `SurveyData`."""
    summary = result.question._asdict() | {
        name: getattr(result, name)
        for name in ("found", "fraction", "fraction_error", "n_rejected", "calibration_error", "volume_au3")
    }
    summary |= dict(zip(("size_low", "size", "size_high"), result.size, strict=True))
    wide = result.size_with_selection_error
    summary |= {"size_total_low": wide.low, "size_total_high": wide.high} | basis
    tables = {"comparisons": pa.Table.from_pylist([summary]), "comparison_objects": result.objects}
    if result.tests:
        tables["comparison_tests"] = pa.Table.from_pylist([test._asdict() for test in result.tests])
    return tables
