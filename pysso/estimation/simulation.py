"""The yield of a model: what a survey would discover of its orbits, and how bright it would measure them to be.

Both `compare` and `estimate` rest on this one simulation. Each trial object gets a true H and, from the survey's
errors, a measured one. It is selected by the true H and counted by the measured one, as a real object is. So the
excess of faint objects that scatter in across a limit (Eddington's bias) is part of the yield.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.errors import warn
from pysso.estimation.laws import H_RANGE_MAG
from pysso.estimation.models import KneeLaw
from pysso.estimation.regions import UNLIMITED, element_ranges
from pysso.estimation.surveys import TYPICAL_SLOPE, SurveyResponse, is_assigned_to
from pysso.observing.objects import Objects, make_objects
from pysso.runtime.types import Float32s, Floats, Ints
from pysso.selection.interface import (
    Ranges,
    SurveySelection,
    apply_in_batches,
    are_findable,
    elements_and_magnitudes,
    states_at,
    within,
)

_TRIALS_PER_ORBIT, _MIN_AND_MAX_TRIALS = 20, (30_000, 300_000)
_TRIALS_UNDER_A_LAW = 200_000  # Most of a steep law is at the faint limit, where few trials are discovered.
_TRIALS_FOR_CALIBRATION = 5000
_MAX_EXTRAPOLATED_FRACTION = 0.01
_BISECTED_MAG = 1.0
# Nearly all discoveries lie within this of their orbit's faintest H, so the brighter trials can be this much sparser.
_FAINT_END_MAG, _BRIGHT_SPACING = 6.0, 8.0


class ModelOrbits(NamedTuple):
    """A population model's orbits."""

    states: Floats
    """Barycentric ICRS states at the first survey's midpoint, shaped (orbit, 6)."""
    weights: Floats
    """How many objects each orbit stands for."""
    families: Ints
    """A number that the clones of one orbit share, since they are not independent."""
    brightness: Objects | None = None
    """If the model gives any, each orbit's own colours, light curve and phase slope. The other fields are not read."""

    def take(self, rows: Ints) -> "ModelOrbits":
        """Return the orbits in the given rows."""
        brightness = self.brightness and self.brightness.take(rows)
        return ModelOrbits(self.states[rows], self.weights[rows], self.families[rows], brightness)

    def seen_by(self, survey: SurveyResponse, rows: Ints, states: Floats, h_mag: Floats) -> Objects:
        """Return some rows as objects for a survey, given their states at its midpoint and H in the common band."""
        midpoint, h_mag = survey.selection.epoch_mjd_tdb, h_mag + survey.colour_mag
        if self.brightness is None:
            return make_objects(states, midpoint, h_mag)
        objects = self.brightness.take(rows).placed(states, midpoint, h_mag)
        for band in objects.bands:
            objects.colours_mag[band] -= survey.colour_mag
        return objects


class TrialObjects(NamedTuple):
    """Simulated objects that a survey would count if it discovered them. H and dimming are in the common band."""

    h_mag: Floats
    measured_h_mag: Floats
    dimming_mag: Floats
    i_deg: Floats
    weights: Floats
    """How many discoveries each is expected to give. Their sum is the yield."""
    families: Ints
    survey: Ints
    """The index of the survey that counts it."""


class SimulatedYield(NamedTuple):
    """One survey's trial objects, with what each member of its selection function's ensemble makes of them."""

    trials: TrialObjects
    orbit_rows: Ints
    """The row of the model from which each trial has its orbit."""
    member_offsets: Float32s
    """Each member's probability minus the ensemble's, shaped (member, trial)."""
    n_objects: Floats
    """How many objects each trial stands for, discovered or not."""
    calibration_offsets: Float32s
    """How each independent one-sigma error of the calibration changes the probabilities, shaped (error, trial).

    They hold only in sums, since a sample of the trials stands for all.
    """


def simulate_yield(
    surveys: Sequence[SurveyResponse],
    index: int,
    orbits: ModelOrbits,
    magnitudes: Floats | KneeLaw | None,
    region: Ranges,
    rng: np.random.Generator,
) -> SimulatedYield:
    """Simulate what `surveys[index]` would count of a model's orbits.

    `magnitudes` is each orbit's own H, or a law for all, or None for dN/dH = 1, to which any law can be applied later.
    An object counts if its orbit is in the selection function's zone and is assigned to this survey, and its measured
    magnitudes are in both the zone and `region`. The caller has already cut the orbits to the region's elements.
    """
    survey, selection = surveys[index], surveys[index].selection
    midpoint, zone = selection.epoch_mjd_tdb, survey.zone
    states = states_at(midpoint, orbits.states, surveys[0].selection.epoch_mjd_tdb)
    columns = elements_and_magnitudes(states, midpoint)
    dimming_mag = columns["mag"] + survey.colour_mag

    # Nearly all of a steep law is too faint, and most orbits miss a small survey. So H is tried only on orbits that can
    # be found, and only as far past each limit as an error of measurement could carry an object.
    brightest, faintest = np.clip(region.get("mag", UNLIMITED), *zone["mag"])
    limits: Ranges = {"mag": (brightest, faintest), "h_mag": region.get("h_mag", UNLIMITED)}
    low_mag = np.maximum(brightest - dimming_mag, limits["h_mag"][0]) - survey.errors.margin_mag
    high_mag = np.minimum(faintest - dimming_mag, limits["h_mag"][1]) + survey.errors.margin_mag
    in_zone = within(columns, element_ranges(zone))
    if isinstance(magnitudes, np.ndarray):
        rows = np.flatnonzero(in_zone & (low_mag <= magnitudes) & (magnitudes <= high_mag))
        h_mag, n_objects = magnitudes[rows], orbits.weights[rows]
    else:
        if magnitudes is None or selection.follows_near:
            low_mag, high_mag = np.maximum(low_mag, H_RANGE_MAG[0]), np.minimum(high_mag, H_RANGE_MAG[1])
        rows = np.flatnonzero(in_zone & (low_mag < high_mag))
        rows = rows[are_findable(selection, orbits.seen_by(survey, rows, states[rows], low_mag[rows]))]
        ranges_mag = low_mag[rows], high_mag[rows]
        if is_wide := survey.spans_many_mags:
            objects = orbits.seen_by(survey, rows, states[rows], high_mag[rows])
            ranges_mag = low_mag[rows], _faintest_findable_mag(survey, objects, *ranges_mag)
        drawn, h_mag, n_objects = _draw_h(magnitudes, *ranges_mag, orbits.weights[rows], rng, is_wide)
        rows = rows[drawn]

    objects = orbits.seen_by(survey, rows, states[rows], h_mag)
    bias_mag, scatter_mag = survey.errors.of(objects, h_mag + dimming_mag[rows])
    measured_h_mag = rng.normal(h_mag + bias_mag, scatter_mag)
    is_counted = within({"h_mag": measured_h_mag, "mag": measured_h_mag + dimming_mag[rows]}, limits)
    distinct, inverse = np.unique(rows, return_inverse=True)
    counted = np.flatnonzero(is_counted & is_assigned_to(surveys, index, states[distinct])[inverse])

    objects = objects.take(counted)
    possible, probability, member_offsets = _discoverable(selection, objects)
    kept = counted[possible]
    rows, n_objects = rows[kept], n_objects[kept] * survey.recognised_fraction
    trials = TrialObjects(
        h_mag=h_mag[kept],
        measured_h_mag=measured_h_mag[kept],
        dimming_mag=dimming_mag[rows],
        i_deg=columns["i_deg"][rows],
        weights=n_objects * probability,
        families=orbits.families[rows],
        survey=np.full(len(rows), index),
    )
    objects = objects.take(possible)
    if orbits.brightness or selection.follows_near:
        # Under a flat law, most of a near object's trials would be far brighter than any real one.
        is_flat = magnitudes is None and selection.follows_near
        _warn_if_extrapolated(survey, objects, trials.weights * 10 ** (is_flat * TYPICAL_SLOPE * trials.h_mag))
    return SimulatedYield(
        trials, rows, member_offsets, n_objects, _calibration_offsets(selection, objects, probability)
    )


def _faintest_findable_mag(survey: SurveyResponse, objects: Objects, low_mag: Floats, high_mag: Floats) -> Floats:
    """Return an H beyond which each object cannot be found, by bisection between its limits in the common band."""
    low_mag, high_mag = low_mag.copy(), high_mag.copy()
    while len(rows := np.flatnonzero(high_mag - low_mag > _BISECTED_MAG)):
        middle_mag = (low_mag[rows] + high_mag[rows]) / 2
        is_findable = are_findable(survey.selection, objects.take(rows)._replace(h_mag=middle_mag + survey.colour_mag))
        low_mag[rows[is_findable]], high_mag[rows[~is_findable]] = middle_mag[is_findable], middle_mag[~is_findable]
    return high_mag


def _warn_if_extrapolated(survey: SurveyResponse, objects: Objects, yields: Floats) -> None:
    """Warn if much of the yield is of objects that the selection function does not hold for."""
    what, advice = (
        "whose colours or light curves lie outside those injected",
        "population.wide_fraction and its neighbours",
    )
    if survey.selection.follows_near:
        sample = slice(None, None, 1 + objects.size // _TRIALS_FOR_CALIBRATION)
        objects, yields = objects.take(sample), yields[sample]
        what, advice = (
            "of a kind, distance or brightness that was not injected",
            "population.kinds and population.mag_min",
        )
    outside = yields[~survey.selection.holds_for(objects)].sum()
    if outside > _MAX_EXTRAPOLATED_FRACTION * yields.sum():
        warn(
            f"{outside / yields.sum():.0%} of the model's yield in {survey.name} is of objects {what}, so it is "
            f"extrapolated; see {advice}"
        )


def _calibration_offsets(selection: SurveySelection, objects: Objects, probability: Floats) -> Float32s:
    """Return `SimulatedYield.calibration_offsets` for objects that have the given probabilities of discovery."""
    functions, step = selection.recalibrated(), 1 + objects.size // _TRIALS_FOR_CALIBRATION
    offsets, sample = np.zeros((len(functions), objects.size), np.float32), slice(None, None, step)
    for row, function in enumerate(functions):
        offsets[row, sample] = step * (function.ensemble(objects.take(sample)).mean(axis=0) - probability[sample])
    return offsets


def _draw_h(
    law: KneeLaw | None, low_mag: Floats, high_mag: Floats, weights: Floats, rng: np.random.Generator, is_wide: bool
) -> tuple[Ints, Floats, Floats]:
    """Draw a stratified sample of H between each orbit's limits, from a law or else uniformly.

    Return each trial's orbit, its H, and how many objects it stands for. Under a law all trials stand for equally many.
    Otherwise an orbit's weight goes to its trials, so that orbits of little weight are sampled as well as the others,
    and if the range `is_wide`, its bright end gets fewer.
    """
    if not len(weights):
        return np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    orbit, density = np.arange(len(weights)), np.ones(len(weights)) if law is None else weights
    n = int(np.clip(_TRIALS_PER_ORBIT * len(weights), *_MIN_AND_MAX_TRIALS)) if law is None else _TRIALS_UNDER_A_LAW
    starts, ends = (low_mag, high_mag) if law is None else (law.cumulative(low_mag), law.cumulative(high_mag))
    if law is None and is_wide:
        split_mag = np.maximum(low_mag, high_mag - _FAINT_END_MAG)
        starts, ends = np.append(low_mag, split_mag), np.append(split_mag, high_mag)
        orbit, density = np.tile(orbit, 2), np.append(density / _BRIGHT_SPACING, density)
    edges = np.cumsum(np.append(0, density * (ends - starts)))
    marks = (np.arange(n) + rng.random(n)) * edges[-1] / n
    rows = np.minimum(np.searchsorted(edges, marks, "right"), len(orbit)) - 1
    values = starts[rows] + (marks - edges[rows]) / density[rows]
    n_objects = (weights[orbit] / density)[rows] * edges[-1] / n
    return orbit[rows], values if law is None else law.quantile(values), n_objects


def _discoverable(selection: SurveySelection, objects: Objects) -> tuple[Ints, Floats, Float32s]:
    """Return the rows that any member of the ensemble might discover, their probabilities, and each member's offsets.

    The other rows are dropped batch by batch, since a large model's would fill the memory.
    """
    rows, probabilities, offsets = [], [], []
    for batch, probability, members in apply_in_batches(selection, objects):
        possible = np.flatnonzero(members.any(axis=0))
        rows.append(batch.start + possible)
        probabilities.append(probability[possible])
        offsets.append((members[:, possible] - probability[possible]).astype(np.float32))
    if not rows:
        return np.zeros(0, np.int64), np.zeros(0), np.zeros((1, 0), np.float32)
    return np.concatenate(rows), np.concatenate(probabilities), np.hstack(offsets)
