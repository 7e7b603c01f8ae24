"""What the surveys would count of a model's orbits at each H and inclination, before any law is chosen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.errors import InputError
from pysso.estimation.fitting.grids import H_MAG, I_DEG, interpolation_weights, sum_onto_nodes
from pysso.estimation.regions import element_ranges, orbit_axes
from pysso.estimation.simulation import ModelOrbits, SimulatedYield, TrialObjects, simulate_yield
from pysso.estimation.surveys import SurveyResponse
from pysso.orbits.elements import elements_from_states, states_from_elements
from pysso.runtime.types import Float32s, Floats, Ints
from pysso.selection.interface import Ranges, within
from pysso.sky.constants import GM_TOTAL_AU3_DAY2

_N_GROUPS = 32
_TRIAL_I_DEG = 2.0  # Trial inclinations have a density of 1/(i + this), which serves narrow and wide populations alike.


class YieldTable(NamedTuple):
    """The yield by node of H and of inclination. If the inclinations are the model's own, they have a single node."""

    counted: Floats
    """Shaped (H, inclination). Its product with dN/dH at the nodes is the expected number of discoveries."""
    errors: Floats
    """Independent one-sigma changes to `counted`, shaped (error, H, inclination)."""
    error_surveys: Ints
    """The survey whose selection function or calibration gives each error, or −1 for the model's finite size."""
    population: Floats
    """The fraction of the region's orbits at each node of inclination. For a stream it is per au³, as the number is."""
    trials: TrialObjects
    """The simulated discoveries behind the table, for dN/dH = 1, in order of measured H."""
    n_calibration_errors: int = 0
    """How many of the last `errors` come from the surveys' calibrations."""

    @property
    def has_width(self) -> bool:
        """Whether the width of the inclination distribution is fitted."""
        return len(self.population) > 1


def with_trial_inclinations(
    orbits: ModelOrbits, rng: np.random.Generator, gm_au3_day2: float = GM_TOTAL_AU3_DAY2
) -> ModelOrbits:
    """Return the orbits with random inclinations, weighted so as to be isotropic.

    Any width of the inclination distribution can then be had by weighting them further.
    """
    a_au, e, _, node_deg, peri_deg, anomaly_deg = elements_from_states(orbits.states, gm_au3_day2)[:6]
    if (e >= 1).any():
        raise InputError("some of the model's orbits are unbound, and cannot take new inclinations")
    i_deg = _TRIAL_I_DEG * ((1 + 180 / _TRIAL_I_DEG) ** rng.random(len(e)) - 1)
    weights = orbits.weights * np.sin(np.radians(i_deg)) * (i_deg + _TRIAL_I_DEG)
    states = states_from_elements(a_au, e, i_deg, node_deg, peri_deg, anomaly_deg, gm_au3_day2)
    return orbits._replace(states=states, weights=weights)


def tabulate_yield(
    surveys: Sequence[SurveyResponse], orbits: ModelOrbits, region: Ranges, has_width: bool, rng: np.random.Generator
) -> YieldTable:
    """Simulate each survey on the orbits that lie in `region`, at every H, and tabulate their joint yield.

    With `has_width` the table is resolved in inclination too.
    """
    elements = orbit_axes(orbits.states, surveys[0].selection.epoch_mjd_tdb, region)
    inside = np.flatnonzero(within(elements, element_ranges(region)))
    if not len(inside):
        raise InputError("no object of the model lies within the limits of the estimate")
    orbits, i_deg = orbits.take(inside), elements["i_deg"][inside]
    orbits = orbits._replace(weights=orbits.weights / orbits.weights.sum())
    yields = [simulate_yield(surveys, index, orbits, None, region, rng) for index in range(len(surveys))]
    trials = TrialObjects(*map(np.concatenate, zip(*(each.trials for each in yields), strict=True)))
    order = np.argsort(trials.measured_h_mag)
    order = order[trials.weights[order] > 0]
    trials = TrialObjects._make(column[order] for column in trials)
    if not len(trials.weights):
        raise InputError(
            f"none of the model's {len(inside):,} orbits would be found within the selection function's zone, so "
            "nothing can be fitted: they miss the fields, or the zone's elements or magnitudes"
        )

    # The scatter between groups of families shows what another sample of the model's orbits would change.
    by_group = _sum_onto_grid(trials, has_width, trials.families % _N_GROUPS, _N_GROUPS)
    counted, group_weights = by_group.sum(axis=0), np.bincount(orbits.families % _N_GROUPS, orbits.weights, _N_GROUPS)
    sampling = (by_group - group_weights[:, None, None] * counted) * np.sqrt(_N_GROUPS / (_N_GROUPS - 1))
    population = np.ones(1)
    if has_width:
        [population] = sum_onto_nodes(i_deg, I_DEG, orbits.weights, np.zeros(len(i_deg), int), 1)
    # The members' changes are scaled so that they add in quadrature to the ensemble's scatter.
    by_member = [_changes(each, each.member_offsets / np.sqrt(len(each.member_offsets)), has_width) for each in yields]
    by_calibration = [_changes(each, each.calibration_offsets, has_width) for each in yields]
    errors = [list(sampling), *by_member, *by_calibration]
    error_surveys = np.array([-1, *range(len(surveys)), *range(len(surveys))]).repeat([len(own) for own in errors])
    changes = np.array([change for own in errors for change in own])
    return YieldTable(counted, changes, error_surveys, population, trials, sum(map(len, by_calibration)))


def _changes(simulated: SimulatedYield, offsets: Floats | Float32s, has_width: bool) -> list[Floats]:
    """Return the change to the table, shaped (H, inclination), that each row of offsets to the probabilities makes."""
    one_group = np.zeros(len(simulated.n_objects), int)
    changed = (simulated.trials._replace(weights=simulated.n_objects * row) for row in offsets)
    return [_sum_onto_grid(trials, has_width, one_group, 1)[0] for trials in changed]


def _sum_onto_grid(trials: TrialObjects, has_width: bool, groups: Ints, n_groups: int) -> Floats:
    """Return the sum of the trials' weights at each node, shaped (group, true H, inclination)."""
    if not has_width:
        return sum_onto_nodes(trials.h_mag, H_MAG, trials.weights, groups, n_groups)[..., None]
    below, above = (
        sum_onto_nodes(trials.i_deg, I_DEG, trials.weights * weight, groups * len(H_MAG) + node, n_groups * len(H_MAG))
        for node, weight in interpolation_weights(trials.h_mag, H_MAG)
    )
    return (below + above).reshape(n_groups, len(H_MAG), len(I_DEG))
