"""How a survey responds to a population, and which of several overlapping surveys counts each orbit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.estimation.magnitudes import BlockErrors, MagErrors
from pysso.estimation.regions import UNLIMITED, element_ranges
from pysso.observing.objects import make_objects
from pysso.runtime.types import Bools, Floats
from pysso.selection.interface import (
    Ranges,
    SurveySelection,
    apply_in_batches,
    are_findable,
    elements_and_magnitudes,
    states_at,
    within,
)

TYPICAL_SLOPE = 0.5
"""The slope of log₁₀ dN/dH that is assumed where only a rough law is needed."""

_N_MAG_STEPS = 5
# A zone that is wider than the first is ranked by so much of its faint end as the second, in twice as many steps.
_WIDE_ZONE_MAG, _RANKED_MAG = 16.0, 12.0
# An earlier survey keeps an orbit unless a later one beats it by this factor. Otherwise surveys that are nearly alike
# would divide the orbits by the last digits of their elements.
_EARLIER_SURVEY_ADVANTAGE = 1.25


class SurveyResponse(NamedTuple):
    """Which objects a survey discovers, and how well it measures their magnitudes."""

    name: str
    selection: SurveySelection
    errors: MagErrors | BlockErrors
    colour_mag: float = 0.0
    """H in its reference band minus H in the common band, which is the first survey's."""
    recognised_fraction: float = 1.0
    """The fraction of the population's discoveries whose orbits are good enough for them to be counted."""

    @property
    def zone(self) -> Ranges:
        """The ranges within which discoveries count. A near object's magnitude at the midpoint is no limit."""
        return self.selection.zone | ({"mag": UNLIMITED} if self.selection.follows_near else {})

    @property
    def spans_many_mags(self) -> bool:
        """Whether the zone is so wide that each orbit's own faintest H must be sought, and the bright end thinned."""
        brightest, faintest = self.zone["mag"]
        return faintest - brightest > _WIDE_ZONE_MAG

    def in_own_band(self, region: Ranges) -> Ranges:
        """Return the region with its limits of H converted from the common band to this survey's."""
        low, high = region["h_mag"]
        return region | {"h_mag": (low + self.colour_mag, high + self.colour_mag)}

    def typical_yield(self, states: Floats, epoch_mjd_tdb: float) -> Floats:
        """Return roughly how many objects the survey would find on each orbit, for states shaped (orbit, 6).

        This assumes dN/dH = 10^(TYPICAL_SLOPE × H) in the common band, and serves only to rank orbits and surveys.
        """
        selection, midpoint = self.selection, self.selection.epoch_mjd_tdb
        states = states_at(midpoint, states, epoch_mjd_tdb)
        columns, found = elements_and_magnitudes(states, midpoint), np.zeros(len(states))
        dimming_mag, (brightest, faintest) = columns["mag"], selection.zone["mag"]
        rows = np.flatnonzero(within(columns, element_ranges(selection.zone)))
        rows = rows[are_findable(selection, make_objects(states[rows], midpoint, brightest - dimming_mag[rows]))]
        n_steps = _N_MAG_STEPS
        if faintest - brightest > _WIDE_ZONE_MAG:
            brightest, n_steps = faintest - _RANKED_MAG, 2 * _N_MAG_STEPS
        step_mag = (faintest - brightest) / n_steps
        for mag in brightest + step_mag * (np.arange(n_steps) + 0.5):
            objects = make_objects(states[rows], midpoint, mag - dimming_mag[rows])
            for batch, probability, _ in apply_in_batches(selection, objects):
                found[rows[batch]] += step_mag * 10 ** (TYPICAL_SLOPE * objects.h_mag[batch]) * probability
        return np.asarray(found * 10 ** (-TYPICAL_SLOPE * self.colour_mag))


def is_assigned_to(surveys: Sequence[SurveyResponse], index: int, states: Floats) -> Bools:
    """Return whether `surveys[index]` is the one that counts objects on each orbit, for states at its midpoint.

    Each orbit is assigned to the survey that would find most on it. The rule knows nothing of what was found, so no
    object counts twice, even if two surveys share exposures, and none has to be recognised across epochs.
    """
    if len(surveys) == 1:
        return np.ones(len(states), bool)
    epoch, best_rival = surveys[index].selection.epoch_mjd_tdb, np.zeros(len(states))
    for other, survey in enumerate(surveys):
        if other != index:
            advantage = _EARLIER_SURVEY_ADVANTAGE ** (index - other)
            best_rival = np.maximum(best_rival, survey.typical_yield(states, epoch) * advantage)
    assigned: Bools = best_rival == 0
    assigned[~assigned] = surveys[index].typical_yield(states[~assigned], epoch) > best_rival[~assigned]
    return assigned
