"""Thins a model that is too large for memory to a weighted sample, in one pass over its batches.

Most of a large model cannot be found, and matters only by its number. So the orbits are sorted into strata, by whether
a survey could find them and by the regions that they lie in. Each stratum keeps the orbits with the lowest random
keys, and their weights are raised so that its total is exact. A key depends only on the seed and the orbit's place in
the model, so the sample does not depend on the batches.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pysso.estimation.laws import H_RANGE_MAG
from pysso.estimation.models import KneeLaw
from pysso.estimation.population import PopulationModel, join_models
from pysso.estimation.regions import element_ranges
from pysso.estimation.surveys import SurveyResponse
from pysso.injection.keyed_random import KeyedRandom
from pysso.runtime.types import Bools, Floats, Ints
from pysso.selection.interface import are_findable, elements_and_magnitudes, states_at, within

MAX_WHOLE_DRAWN, MAX_WHOLE_READ = 2_000_000, 1_000_000
"""The most orbits that are kept whole, if they are drawn at random or read from a table. The second take more room."""
N_FINDABLE_KEPT, N_KEPT_OF_EACH_STRATUM = 500_000, 100_000
_N_DRAWN_AT_ONCE = 200_000

Sorter = Callable[[PopulationModel], tuple[Ints, Bools]]
"""Gives each orbit the number of a group whose total must be kept, from 0, and says whether it could be found."""


class _Candidates(NamedTuple):
    """Orbits that may yet be in the sample."""

    model: PopulationModel
    strata: Ints
    """Twice the group's number, plus 1 if the orbit could be found."""
    keys: Floats


def rows_to_draw(n: int) -> Iterator[Ints]:
    """Yield the numbers from 0 to `n` in the batches in which so many random orbits are drawn."""
    step = n if n <= MAX_WHOLE_DRAWN else _N_DRAWN_AT_ONCE
    return (np.arange(start, min(start + step, n)) for start in range(0, n, step))


def gather_model(batches: Iterable[PopulationModel], sort: Sorter, seed: int, max_whole: int) -> PopulationModel:
    """Return the model whose batches these are, or a weighted sample of it if it has over `max_whole` orbits."""
    batches, held, n_held = iter(batches), deque[PopulationModel](), 0
    for batch in batches:
        held.append(batch)
        if (n_held := n_held + batch.size) > max_whole:
            return _sample(chain((held.popleft() for _ in range(len(held))), batches), sort, seed)
    return join_models(held)


def could_be_found(surveys: Sequence[SurveyResponse], model: PopulationModel) -> Bools:
    """Return whether any survey could find each orbit within its zone: at the orbit's own H, or else at any H."""
    findable = np.zeros(model.size, bool)
    own_h_mag = np.full(model.size, np.nan) if isinstance(model.magnitudes, KneeLaw) else model.magnitudes
    for survey in surveys:
        midpoint, zone, margin_mag = survey.selection.epoch_mjd_tdb, survey.zone, survey.errors.margin_mag
        states = states_at(midpoint, model.orbits.states, surveys[0].selection.epoch_mjd_tdb)
        columns = elements_and_magnitudes(states, midpoint, survey.colour_mag)
        brightest_h_mag = (
            H_RANGE_MAG[0] if survey.selection.follows_near else zone["mag"][0] - margin_mag - columns["mag"]
        )
        h_mag = np.where(np.isnan(own_h_mag), brightest_h_mag, own_h_mag)
        is_bright = h_mag + columns["mag"] <= zone["mag"][1] + margin_mag
        rows = np.flatnonzero(is_bright & within(columns, element_ranges(zone)) & ~findable)
        findable[rows] = are_findable(survey.selection, model.orbits.seen_by(survey, rows, states[rows], h_mag[rows]))
    return findable


def _sample(batches: Iterable[PopulationModel], sort: Sorter, seed: int) -> PopulationModel:
    """Return the stratified sample of a model's batches."""
    parts: list[_Candidates] = []
    totals, highest_keys, n_seen, n_new = np.zeros(0), np.ones(0), 0, 0
    for batch in batches:
        groups, findable = sort(batch)
        strata, keys = 2 * groups + findable, KeyedRandom(seed, n_seen + np.arange(batch.size)).uniform("thinning")
        added = np.bincount(strata, batch.orbits.weights, len(totals))
        totals = np.pad(totals, (0, len(added) - len(totals))) + added
        highest_keys = np.pad(highest_keys, (0, len(totals) - len(highest_keys)), constant_values=1)
        rows = np.flatnonzero(keys <= highest_keys[strata])
        parts.append(_Candidates(batch.take(rows), strata[rows], keys[rows]))
        n_seen, n_new = n_seen + batch.size, n_new + len(rows)
        if n_new > 2 * N_KEPT_OF_EACH_STRATUM:
            highest_keys, n_new = _drop_highest_keys(parts, len(totals)), 0
    _drop_highest_keys(parts, len(totals))
    model, strata = join_models([part.model for part in parts]), np.concatenate([part.strata for part in parts])
    weights = model.orbits.weights * totals[strata] / np.bincount(strata, model.orbits.weights)[strata]
    label = f"{model.label} (a weighted sample of {model.size:,} of {n_seen:,} orbits)"
    return model._replace(label=label, orbits=model.orbits._replace(weights=weights))


def _drop_highest_keys(parts: list[_Candidates], n_strata: int) -> Floats:
    """Take out of `parts` the orbits that can no longer be in the sample, and return each stratum's highest key."""
    strata, keys = np.concatenate([part.strata for part in parts]), np.concatenate([part.keys for part in parts])
    highest = np.array([_nth_lowest(keys[strata == stratum], N_KEPT_OF_EACH_STRATUM) for stratum in range(n_strata)])
    highest[1::2] = np.maximum(highest[1::2], _nth_lowest(keys[strata % 2 == 1], N_FINDABLE_KEPT))
    for index, part in enumerate(parts):
        rows = np.flatnonzero(part.keys <= highest[part.strata])
        parts[index] = _Candidates(part.model.take(rows), part.strata[rows], part.keys[rows])
    return highest


def _nth_lowest(keys: Floats, n: int) -> float:
    """Return the `n`th lowest of the keys, or 1 if there are fewer."""
    return float(np.partition(keys, n - 1)[n - 1]) if len(keys) >= n else 1.0
