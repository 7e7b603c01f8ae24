"""Describes an object by how it looks while it is in a survey's fields, for a search that seeks near objects too."""

import math
from typing import NamedTuple

import numpy as np

from pysso.orbits.elements import elements_from_states
from pysso.runtime.types import Bools, Floats
from pysso.selection.opportunity import Opportunities
from pysso.sky.constants import AU_KM, DAY_S, GM_TOTAL_AU3_DAY2

_FAST_RAD_DAY, _SLOW_RAD_DAY = math.radians(0.3), math.radians(0.02)
_NEAR_LIMIT_MAG = 1.5
# An object's distance and magnitude change after it is drawn, so the injected ones reach this far past their ranges.
_DISTANCE_MARGIN, _MARGIN_MAG = 1.1, 0.3


def _excess_km_s(a_au: Floats) -> Floats:
    """Return the speed at infinity of orbits with these semi-major axes, which is 0 for a bound one."""
    return np.asarray(np.sqrt(np.maximum(-GM_TOTAL_AU3_DAY2 / a_au, 0)) * AU_KM / DAY_S)


def near_features(found: Opportunities, states: Floats) -> Floats:
    """Return what may make the linking of each object in `found` harder, shaped (object, feature), given its state.

    That is its distance, a rate unlike the main belt's, faintness at a high rate, an unusual orbit, and its direction.
    """
    elements = elements_from_states(states)
    fast = np.maximum(found.log_rate_rad_day - math.log(_FAST_RAD_DAY), 0)
    columns = (
        found.log_delta_au,
        fast,
        np.maximum(math.log(_SLOW_RAD_DAY) - found.log_rate_rad_day, 0),
        fast * np.maximum(_NEAR_LIMIT_MAG - found.margin_mag, 0),
        np.minimum(elements.e, 1),
        _excess_km_s(elements.a_au),
        np.cos(np.radians(elements.i_deg)),
    )
    return np.column_stack([*columns, found.directions])


class InFieldZone(NamedTuple):
    """The ranges that each injected kind of object fills, shaped (kind, 2). The fields name arrays in a file."""

    q_au: Floats
    delta_au: Floats
    excess_km_s: Floats
    brightest_mag: float

    def holds(self, found: Opportunities, states: Floats) -> Bools:
        """Return whether each object in `found`, given its state, is of an injected kind and not too bright."""
        elements = elements_from_states(states)
        q_au, delta_au, excess_km_s = (
            column[:, None] for column in (elements.q_au, np.exp(found.log_delta_au), _excess_km_s(elements.a_au))
        )
        is_of_kind = (self.q_au[:, 0] <= q_au) & (q_au <= self.q_au[:, 1])
        is_of_kind &= (self.delta_au[:, 0] / _DISTANCE_MARGIN <= delta_au) & (
            delta_au <= self.delta_au[:, 1] * _DISTANCE_MARGIN
        )
        is_of_kind &= ((excess_km_s > 0) == (self.excess_km_s[:, 1] > 0)) & (excess_km_s <= self.excess_km_s[:, 1])
        return np.asarray(is_of_kind.any(axis=1) & (found.mag >= self.brightest_mag - _MARGIN_MAG))
