"""Compares a user's model with one survey's real discoveries."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pyarrow as pa

from pysso.api.populations.counting import count_discoveries
from pysso.api.populations.reading import PopulationRequest, check_count, read_model
from pysso.api.populations.sources import SurveyData
from pysso.estimation.compare import MARGINAL_AXES, UNBOUND_AXES, axis_sets, compare_prediction
from pysso.estimation.comparison import Comparison, ComparisonQuestion
from pysso.estimation.magnitudes import NO_MAG_ERRORS
from pysso.estimation.models import KneeLaw
from pysso.estimation.prediction import predict_discoveries
from pysso.estimation.surveys import SurveyResponse
from pysso.formats.tables.containers import TableLike
from pysso.runtime.arrow import floats, ints
from pysso.runtime.blas import one_blas_thread

MAX_DRAWS = 1_000_000


@one_blas_thread()
def compare_model(
    data: SurveyData,
    given: TableLike,
    request: PopulationRequest,
    h_law: KneeLaw | None,
    axes: Iterable[str | Sequence[str]] | None,
    method: Literal["exact", "paper"],
    draws: int,
) -> Comparison:
    """Compare the `given` table of orbits, or else a stand-in, with a survey's real discoveries.

    The other arguments are those of `Survey.compare`.
    """
    joint_axes, rng = axis_sets(axes or ()), np.random.default_rng(data.settings.seed)
    request.check()
    check_count("draws", draws, MAX_DRAWS)
    # The published method takes each measured H as exact.
    errors = NO_MAG_ERRORS if method == "paper" or data.follows_paper else data.errors_or_default()
    survey = SurveyResponse(data.name, data.selection, errors)

    model = read_model([survey], given, h_law, request, data.settings, rng)
    label = f"{model.label} with {model.magnitudes}" if isinstance(model.magnitudes, KneeLaw) else model.label
    region, midpoint = request.region(model, (-math.inf, model.h_max_mag)), data.selection.epoch_mjd_tdb
    survey = survey._replace(recognised_fraction=data.recognised_fraction(model.population))
    prediction = predict_discoveries(
        survey, model.orbits, model.magnitudes, region, rng, h_max_mag=model.h_max_mag, is_subsample=model.is_subsample
    )
    counted = count_discoveries(survey, data.discoveries, region, model.extent(midpoint))
    ids = ints(data.discoveries, "discovery_id")[counted.rows]
    question = ComparisonQuestion(label, request.describe(region), data.selection.name, method)
    own_axes = UNBOUND_AXES if model.population == "interstellar" else MARGINAL_AXES
    joint_axes = joint_axes or [own_axes, own_axes[:3]]
    result = compare_prediction(counted.columns, ids, prediction, rng, question, joint_axes, draws, own_axes)
    result = replace(result, volume_au3=model.volume_au3(midpoint, region))
    data.warn_of_faults(region)

    # A catalogue's H is listed as it was given, without the bias that it took on for the tests.
    h_mag = np.append(
        floats(data.discoveries, "measured_h_mag")[counted.rows], floats(result.objects, "h_mag")[len(ids) :]
    )
    objects = result.objects.drop_columns("h_mag").append_column("h_mag", [h_mag])
    return replace(result, objects=objects, failed_checks=data.failed_checks(), n_rejected=counted.n_rejected)


def comparison_tables(result: Comparison, basis: dict[str, str | None]) -> dict[str, pa.Table]:
    """Return the rows that keep a comparison in the store, by table. `basis` is that of its `SurveyData`."""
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
