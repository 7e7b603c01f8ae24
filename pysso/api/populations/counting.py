"""Chooses the real discoveries that `compare` and `estimate` count, and warns of those that are left out."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.estimation.regions import GROUP, describe_region, orbit_axes
from pysso.estimation.surveys import SurveyResponse
from pysso.runtime.arrow import floats, ints, rows_of
from pysso.runtime.types import Ints
from pysso.selection.interface import Columns, Ranges, elements_and_magnitudes, within


class CountedDiscoveries(NamedTuple):
    """The real discoveries that lie in both the region and the selection function's zone."""

    rows: Ints
    """Their rows in the table of discoveries."""
    columns: Columns
    """Their elements, and their magnitudes as the survey would measure them, in its own band."""
    n_rejected: int
    """How many more would count, had they not been rejected in vetting."""


def count_discoveries(
    survey: SurveyResponse, discoveries: pa.Table, region: Ranges, model_elements: Columns | None
) -> CountedDiscoveries:
    """Find the discoveries that count, by their measured H. Warn if they lie beyond the range of the model's orbits."""
    zone, midpoint = survey.zone, survey.selection.epoch_mjd_tdb
    states, h_mag = rows_of(discoveries, "state", 6), floats(discoveries, "measured_h_mag")
    # The model's simulated discoveries have the survey's bias, which a catalogue's H lacks.
    bias_mag, _ = survey.errors.at(elements_and_magnitudes(states, midpoint, h_mag)["mag"])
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
            f"{n_outside} real discoveries in the region are not counted, since they lie outside the injected zone "
            f"({describe_region(zone)}). The fraction allows for that"
        )
    rows = np.flatnonzero(in_region & in_zone & ~rejected)
    observed = {name: values[rows] for name, values in columns.items()}
    if model_elements:
        _warn_if_beyond_model(observed, model_elements)
    return CountedDiscoveries(rows, observed, n_rejected)


def _warn_if_beyond_model(observed: Columns, model: Columns) -> None:
    """Warn if over 5% of the discoveries lie beyond the model's range of a, q or i, since they inflate its size."""
    extent = {name: (model[name].min(), model[name].max()) for name in ("a_au", "q_au", "i_deg")}
    if (beyond := ~within(observed, extent)).sum() > 0.05 * len(beyond):
        warn(
            f"{beyond.sum()} of the {len(beyond)} discoveries that are counted lie beyond the model's orbits "
            f"({describe_region(extent)}). If it does not describe them, leave them out with --limit"
        )
