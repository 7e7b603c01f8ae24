"""Fits a user's model to the real discoveries of one survey or several."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from pysso.api.populations.counting import check_findable, count_discoveries, survey_responses
from pysso.api.populations.reading import PopulationRequest, read_model, redrawn
from pysso.api.populations.sources import SurveyData, SurveySource, read_sources
from pysso.errors import InputError, warn
from pysso.estimation.estimate import estimate_population, upper_limit
from pysso.estimation.fitting.sample import DiscoverySample, build_sample, distance_errors_mag
from pysso.estimation.fitting.yield_table import YieldTable, tabulate_yield, with_trial_inclinations
from pysso.estimation.laws import H_RANGE_MAG, LAWS
from pysso.estimation.models import KneeLaw, usual_law
from pysso.estimation.regions import UNLIMITED
from pysso.estimation.result import Estimate, EstimateQuestion, Quantity
from pysso.estimation.surveys import SurveyResponse
from pysso.formats.tables.containers import TableLike
from pysso.runtime.arrow import floats, ints, rows_of
from pysso.runtime.blas import one_blas_thread
from pysso.runtime.types import Ints
from pysso.selection.interface import Columns, Ranges, element_columns
from pysso.store import Store

_LARGE_DISTANCE_ERROR_MAG = 0.3
_NOTHING_TO_FIT = "so no law can be fitted. `pysso compare` gives an upper limit under a law that you choose"


class FitOptions(NamedTuple):
    """Which laws of H to fit, below which H to give the number, and whether to fit the inclinations' width."""

    h_laws: tuple[str, ...]
    brighter_than_mag: float | None
    has_width: bool

    @classmethod
    def checked(cls, h_law: str | Iterable[str] | None, brighter_than_mag: float | None, has_width: bool) -> Self:
        """Return the options for a user's arguments, or raise an `InputError`. No `h_law` means all of them."""
        names = [h_law] if isinstance(h_law, str) or not isinstance(h_law, Iterable | None) else list(h_law or LAWS)
        if unknown := [name for name in names if name not in LAWS]:
            raise InputError(f"the law of H must be one of {', '.join(LAWS)}, not {unknown[0]!r}")
        low_mag, high_mag = H_RANGE_MAG
        if brighter_than_mag is not None and not low_mag < brighter_than_mag <= high_mag:
            raise InputError(f"the number needs an H from {low_mag:g} to {high_mag:g}, not {brighter_than_mag:g}")
        return cls(tuple(dict.fromkeys(names)), brighter_than_mag, has_width)


class FitInputs(NamedTuple):
    """All that a fit needs, whichever law is fitted."""

    question: EstimateQuestion
    region: Ranges
    sample: DiscoverySample
    expected: YieldTable
    rows: Sequence[Ints]
    """Which of each survey's discoveries make up the sample."""
    notes: list[Quantity]
    """The rows of the result that report rejected or doubtful discoveries, and failed checks."""
    is_stream: bool = False
    """Whether the model is a stream of interstellar objects, whose number is per au³."""


@one_blas_thread()
def estimate_from(
    sources: Iterable[Store | SurveySource], given: TableLike, request: PopulationRequest, fit: FitOptions
) -> tuple[Estimate, dict[str, pa.Table]]:
    """Fit a population on the `given` orbits, or else a stand-in's, to the surveys' real discoveries.

    Return the result, and the rows that would keep it in the first survey's store, by table.
    """
    data = read_sources(sources, request)
    question, region, sample, expected, _, notes, is_stream = prepare_fit(data, given, request, fit.has_width)
    low_mag, high_mag = region["h_mag"]
    if fit.brighter_than_mag is not None:
        high_mag = fit.brighter_than_mag
    elif high_mag == H_RANGE_MAG[1] and is_stream:
        high_mag = usual_law("interstellar").h_max_mag
    elif high_mag == H_RANGE_MAG[1]:
        # Fainter than most discoveries, the number would rest on a few nearby ones.
        high_mag = max(math.floor(10 * np.quantile(sample.h_mag, 0.9)) / 10, low_mag + 0.1)
    if high_mag <= low_mag:
        raise InputError(f"nothing is brighter than H = {high_mag:g}, since the limits start at {low_mag:g}")
    if len(sample.h_mag):
        result = estimate_population(question, sample, expected, fit.h_laws, (low_mag, high_mag), data[0].settings.seed)
    else:
        result = upper_limit(question, expected, usual_law("interstellar").faint_slope, (low_mag, high_mag))
    renamed = {"number": "density_au3"} if is_stream else {}
    quantities = (row._replace(quantity=renamed.get(row.quantity, row.quantity)) for row in result.quantities)
    result = replace(result, quantities=(*quantities, *notes))
    return result, _estimate_tables(result, data[0].basis or {})


def prepare_fit(data: Sequence[SurveyData], given: TableLike, request: PopulationRequest, has_width: bool) -> FitInputs:
    """Read the model, tabulate its yield, and join the surveys' counted discoveries into one sample."""
    request.check()
    surveys, rng = survey_responses(data), np.random.default_rng(data[0].settings.seed)
    if request.cut and not any(len(each.discoveries) for each in data):  # Before the slow integration.
        raise InputError(f"no real discovery is of {request.cut}, {_NOTHING_TO_FIT}")
    model = read_model(surveys, given, KneeLaw(), request, data[0].settings, rng, keeps_inclinations=not has_width)
    region, region_text = request.region(model, H_RANGE_MAG), request.describe(request.region(model, UNLIMITED))
    fractions = [each.recognised_fraction(model.population) for each in data]
    surveys = [survey._replace(recognised_fraction=own) for survey, own in zip(surveys, fractions, strict=True)]
    extent = model.extent(midpoint := data[0].selection.epoch_mjd_tdb)
    if has_width:
        model = model._replace(label=f"{model.label}, with fitted inclinations")
        model = redrawn(model, with_trial_inclinations, surveys, request, data[0].settings.seed, rng)
        extent = extent and extent | {"i_deg": np.array([0.0, 180.0])}
    expected = tabulate_yield(surveys, model.orbits, region, has_width, rng)
    expected = expected._replace(population=expected.population / (model.volume_au3(midpoint, region) or 1))

    parts = [_survey_sample(each, surveys, index, region, extent, expected) for index, each in enumerate(data)]
    samples, rows, rejections = zip(*parts, strict=True)
    sample = DiscoverySample(*map(np.concatenate, zip(*samples, strict=True)))
    if not (found := len(sample.h_mag)) and not model.is_stream:
        where = f"both the selection function's zone and the region ({region_text})"
        raise InputError(f"no real discovery lies in {where}, {_NOTHING_TO_FIT}")

    notes = [Quantity(None, "rejected_by_vetting", value=sum(rejections))] if any(rejections) else []
    p_real = np.concatenate([floats(each.discoveries, "p_real")[own] for each, own in zip(data, rows, strict=True)])
    if (n_false := float(np.nansum(1 - p_real))) > 0.25 * math.sqrt(found):
        notes.append(Quantity(None, "expected_false", value=n_false, status="doubtful"))
        warn(
            f"by their p_real, about {n_false:.1f} of the {found} discoveries are false. All are counted, which "
            "raises the number and most likely the faint slope. Vet them, or set a brighter --limit on m"
        )
    failed = dict.fromkeys(name for each in data for name in each.failed_checks())
    notes += [Quantity(None, "failed_check", status=name) for name in failed]
    names = ", ".join(map(_describe_survey, data, rows))
    selections = ", ".join(dict.fromkeys(each.selection.name for each in data))
    question = EstimateQuestion(model.label, region_text, selections, names, data[0].selection.reference_band)
    return FitInputs(question, region, sample, expected, rows, notes, model.is_stream)


def _estimate_tables(result: Estimate, basis: dict[str, str | None]) -> dict[str, pa.Table]:
    """Return the rows that keep an estimate in the store, by table. `basis` is that of its first `SurveyData`."""
    summary = result.question._asdict() | {"found": result.found} | basis
    tables = {"estimates": pa.Table.from_pylist([summary]), "estimate_quantities": result.table()}
    return tables | ({"estimate_curves": result.curves} if len(result.curves) else {})


def _describe_survey(data: SurveyData, rows: Ints) -> str:
    """Return a survey's name with the number of its counted discoveries, which are in `rows`."""
    n_known = ints(data.discoveries, "has_catalogue_h")[rows].sum()
    return f"{data.name} ({len(rows):,} found{f', {n_known:,} with H from the catalogue' if n_known else ''})"


def _survey_sample(
    data: SurveyData,
    surveys: Sequence[SurveyResponse],
    index: int,
    region: Ranges,
    model_elements: Columns | None,
    expected: YieldTable,
) -> tuple[DiscoverySample, Ints, int]:
    """Return the discoveries that `surveys[index]` counts, their rows in `data`, and how many more were rejected."""
    rows, h_mag, n_rejected = count_discoveries(data, surveys, index, region, model_elements)
    states = rows_of(data.discoveries, "state", 6)[rows]
    errors_mag = distance_errors_mag(states, rows_of(data.discoveries, "covariance", 36)[rows])
    sample = build_sample(surveys[index], data.states_in_field()[rows], h_mag, errors_mag, expected.trials, index)
    sample = sample._replace(i_deg=element_columns(states)["i_deg"])
    check_findable(data, sample.probability)
    if n_uncertain := np.sum(errors_mag > _LARGE_DISTANCE_ERROR_MAG):
        warn(
            f"the distances of {n_uncertain:,} of {len(rows):,} discoveries leave H uncertain by over "
            f"{_LARGE_DISTANCE_ERROR_MAG} mag. The fit allows for that only roughly"
        )
    data.warn_of_faults(region)
    return sample, rows, n_rejected
