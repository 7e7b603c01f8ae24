"""Chooses the real discoveries that `compare` and `estimate` count, and warns of those that are left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.api.populations.sources import SurveyData
from pysso.errors import InputError, warn
from pysso.estimation.magnitudes import NO_MAG_ERRORS
from pysso.estimation.regions import GROUP, describe_region, orbit_axes
from pysso.estimation.surveys import SurveyResponse, is_assigned_to
from pysso.observing.objects import make_objects
from pysso.runtime.arrow import floats, ints, rows_of
from pysso.runtime.types import Floats, Ints
from pysso.selection.interface import Columns, Ranges, elements_and_magnitudes, within
from pysso.settings import Settings

_MIN_FINDABLE_PROBABILITY = 1e-4


class CountedDiscoveries(NamedTuple):
    """The real discoveries that lie in both the region and the selection function's zone, and are this survey's."""

    rows: Ints
    """Their rows in the table of discoveries."""
    h_mag: Floats
    """Their H as the survey would measure it, in its own band."""
    n_rejected: int
    """How many more would count, had they not been rejected in vetting."""


def survey_responses(data: Sequence[SurveyData], is_exact: Sequence[bool] = ()) -> list[SurveyResponse]:
    """Return each survey's response, with the typical colour that converts its H to the first survey's band.

    `is_exact` may say for each survey that its measured H is taken to have no error.
    """
    first, surveys = data[0].selection, []
    bands = Settings(reference_band=first.reference_band, colours_mag=first.colours_mag)
    for index, each in enumerate(data):
        band = each.selection.reference_band
        if band != first.reference_band and not {band, first.reference_band} <= first.colours_mag.keys():
            raise InputError(
                f"{each.name} has H in {band} and {data[0].name} in {first.reference_band}, "
                "but the first survey's setting colours_mag does not have both bands"
            )
        errors = NO_MAG_ERRORS if is_exact and is_exact[index] else each.errors_or_default()
        surveys.append(SurveyResponse(each.name, each.selection, errors, bands.colour_mag(band)))
    return surveys


def count_discoveries(
    data: SurveyData, surveys: Sequence[SurveyResponse], index: int, region: Ranges, model_elements: Columns | None
) -> CountedDiscoveries:
    """Find the discoveries that `surveys[index]` counts, by their measured H. `data` is that survey's.

    Warn if they lie beyond the range of the model's orbits.
    """
    survey, discoveries = surveys[index], data.discoveries
    if len(surveys) > 1 and "mean_anomaly_deg" in region:
        raise InputError("a limit on M holds at one epoch, so it cannot serve several surveys")
    zone, midpoint = survey.zone, survey.selection.epoch_mjd_tdb
    states, h_mag = rows_of(discoveries, "state", 6), floats(discoveries, "measured_h_mag")
    # The model's simulated discoveries have the survey's bias, which a catalogue's H lacks.
    mag = elements_and_magnitudes(states, midpoint, h_mag)["mag"]
    bias_mag, _ = survey.errors.of(make_objects(states, midpoint, h_mag), mag)
    columns = elements_and_magnitudes(states, midpoint, h_mag + ints(discoveries, "has_catalogue_h") * bias_mag)
    in_zone, columns = within(columns, zone), columns | orbit_axes(states, midpoint, region)
    in_region, rejected = within(columns, survey.in_own_band(region)), ints(discoveries, "is_rejected") > 0
    if GROUP in region:
        # Asteroids are so many that their poor orbits would outnumber the true members of a rare group.
        in_region &= ints(discoveries, "is_doubtful") == 0
    if n_rejected := int(np.sum(rejected & in_region & in_zone)):
        warn(
            f"left out {n_rejected} discoveries that were rejected with `pysso vet`. Injection does not measure a "
            "person's cuts, so if any of them is real the size is too low"
        )
    elif rejected.any():
        warn(f"left out {rejected.sum()} rejected discoveries, none of which is in both the region and the zone")
    if n_unmeasured := np.sum(np.isnan(h_mag) & ~rejected):
        warn(f"{n_unmeasured} real discoveries have no magnitude and are left out, so the size may be too low")
    if n_outside := np.sum(in_region & ~in_zone & ~rejected):
        warn(
            f"{n_outside} real discoveries in the region are not counted, since they lie outside the selection "
            f"function's zone ({describe_region(zone)}). The fraction allows for that"
        )
    rows = np.flatnonzero(in_region & in_zone & ~rejected)
    if model_elements:
        _warn_if_beyond_model({name: values[rows] for name, values in columns.items()}, model_elements)
    is_own = is_assigned_to(surveys, index, data.states_in_field()[rows])
    if n_shared := np.sum(~is_own):
        warn(
            f"{n_shared:,} of the {len(is_own):,} discoveries of {survey.name} are on orbits that another survey sees "
            "better, and only that one counts there, so that no object counts twice. The result allows for that"
        )
    return CountedDiscoveries(rows[is_own], columns["h_mag"][rows[is_own]], n_rejected)


def check_findable(data: SurveyData, probability: Floats) -> None:
    """Warn if the survey could not have found many of its discoveries, given the greatest probability of each.

    If that is most of those in a table, raise an `InputError`.
    """
    # A classifier gives 0 to many objects that were found, so its 0 proves nothing.
    n_unfindable = 0 if data.selection.is_classifier else int(np.sum(probability < _MIN_FINDABLE_PROBABILITY))
    if n_unfindable > 0.1 * len(probability):
        message = (
            f"by the selection function of {data.name}, {n_unfindable:,} of {len(probability):,} discoveries could "
            "not be found"
        )
        if data.findings is None and n_unfindable > len(probability) / 2:
            raise InputError(f"{message}; are they another survey's?")
        warn(f"{message}. They are counted, but they may be false, or their orbits wrong")


def _warn_if_beyond_model(observed: Columns, model: Columns) -> None:
    """Warn if over 5% of the discoveries lie beyond the model's range of a, q or i, since they inflate its size."""
    extent = {name: (model[name].min(), model[name].max()) for name in ("a_au", "q_au", "i_deg")}
    if (beyond := ~within(observed, extent)).sum() > 0.05 * len(beyond):
        warn(
            f"{beyond.sum()} of the {len(beyond)} discoveries that are counted lie beyond the model's orbits "
            f"({describe_region(extent)}). If it does not describe them, leave them out with --limit"
        )
