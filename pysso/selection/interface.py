"""What `select`, `compare` and `estimate` need of a selection function, and how they apply one.

A selection function gives each object the probability that the survey would discover it. It may be learned from
injected objects, stated by a rule or published: the code that applies it sees only `SurveySelection`.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pysso.errors import warn
from pysso.observing.objects import Objects
from pysso.orbits.elements import Elements, elements_from_states
from pysso.orbits.kepler import advance_states
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.orbits.prediction import propagate
from pysso.runtime.types import Bools, Float32s, Floats
from pysso.sky.constants import GM_TOTAL_AU3_DAY2

Ranges = dict[str, tuple[float, float]]
"""Closed ranges, by the name of an orbital element, `h_mag` or `mag`."""
Columns = dict[str, Floats]
"""A value for each object, under the same names."""

_BATCH = 20_000  # Small enough to stay in the processor's cache.
_NEGLIGIBLE_PROBABILITY = 0.01


class SurveySelection(Protocol):
    """Any selection function. Its methods take objects at any epoch, whose H is in `reference_band`."""

    name: str
    """What results call it."""
    epoch_mjd_tdb: float
    """The survey's midpoint, at which elements and apparent magnitudes are taken."""
    reference_band: str
    colours_mag: dict[str, float]
    """A typical object's magnitude in each band, less a common constant."""
    zone: Ranges
    """Where the function holds: a finite range of `mag`, and ranges of any of the orbital elements."""
    is_classifier: bool
    """Whether it only says found or lost, as 1 or 0, and has no error for a single object."""

    @property
    def uses_own_brightness(self) -> bool:
        """Whether it reads an object's own colours, light curve and phase slope. If not, it takes them as average."""
        ...

    @property
    def follows_near(self) -> bool:
        """Whether it integrates orbits under the planets, and judges brightness while an object is in the fields."""
        ...

    def holds_for(self, objects: Objects) -> Bools:
        """Return whether each object's colours and light curve are within those for which the function was measured.

        A function that `follows_near` also tests its kind of orbit, and its distance and magnitude in the fields.
        """
        ...

    def recalibrated(self) -> "list[SurveySelection]":
        """Return the function as it would be under each independent one-sigma error of the survey's calibration.

        There are none if that error is unknown.
        """
        ...

    def ensemble(self, objects: Objects) -> Float32s:
        """Return equally plausible probabilities of discovery, shaped (member, object).

        Their mean is the probability, and the scatter of any weighted sum over objects is the standard error of that
        sum. A function with no known error has one member.
        """
        ...

    def could_find(self, objects: Objects) -> Bools:
        """Return False only for objects whose probability is 0, at their H and at any fainter one.

        This lets callers skip hopeless orbits, so True for all is correct, if slow.
        """
        ...


class SelectionResult(NamedTuple):
    """What a selection function says of each object."""

    probability: Floats
    sigma_probability: Floats
    """The standard error of the probability, or NaN from a classifier."""
    in_zone: Bools
    """Whether the elements, `mag`, the colours and the light curve lie where the function holds."""
    mag: Floats
    """The geocentric magnitude at the survey's midpoint."""


def select_objects(selection: SurveySelection, objects: Objects) -> SelectionResult:
    """Return the probability that the survey would discover each object, with its error."""
    result = SelectionResult(*(np.zeros(objects.size, kind) for kind in (float, float, bool, float)))
    zone, is_followed = selection.zone, np.ones(objects.size, bool)
    if selection.follows_near:
        zone = {name: limits for name, limits in zone.items() if name != "mag"}
        objects, is_followed = integrated_to(selection.epoch_mjd_tdb, objects)
    for rows, probability, members in apply_in_batches(selection, objects):
        batch = objects.take(rows)
        states = states_at(selection.epoch_mjd_tdb, batch.states, batch.epoch_mjd_tdb)
        columns = elements_and_magnitudes(states, selection.epoch_mjd_tdb, batch.h_mag)
        result.in_zone[rows] = within(columns, zone) & selection.holds_for(batch) & is_followed[rows]
        result.mag[rows] = columns["mag"]
        result.probability[rows] = probability
        result.sigma_probability[rows] = np.nan if selection.is_classifier else members.std(axis=0)
    return result


def warn_if_brightness_is_unused(selection: SurveySelection, count: int) -> None:
    """Warn if `count` objects have colours, light curves or phase slopes of their own that the function cannot use."""
    if not selection.uses_own_brightness and count:
        warn(
            f"this selection function takes every object as average, so {count:,} orbits' own colours, light curves "
            "or phase slopes are not used. The function `calibrated`, as pysso now fits it, uses them"
        )


def n_extrapolated(selection: SurveySelection, selected: SelectionResult) -> int:
    """Return how many objects lie outside the function's zone, other than by being too faint to matter."""
    matters = (selected.mag <= selection.zone["mag"][1]) | (selected.probability > _NEGLIGIBLE_PROBABILITY)
    return int(np.sum(~selected.in_zone & matters))


def apply_in_batches(selection: SurveySelection, objects: Objects) -> Iterator[tuple[slice, Floats, Float32s]]:
    """Yield each batch's rows, their probabilities of discovery, and the ensemble's, shaped (member, object)."""
    for rows in _batches(objects.size):
        members = selection.ensemble(objects.take(rows))
        mean = members.mean(axis=0).astype(float)
        yield rows, mean.round() if selection.is_classifier else mean, members


def are_findable(selection: SurveySelection, objects: Objects) -> Bools:
    """Return the selection function's `could_find` for any number of objects, a batch at a time."""
    findable = np.zeros(objects.size, bool)
    for rows in _batches(objects.size):
        findable[rows] = selection.could_find(objects.take(rows))
    return findable


def _batches(n_objects: int) -> Iterator[slice]:
    """Yield the slices that cut so many rows into batches."""
    return (slice(start, start + _BATCH) for start in range(0, n_objects, _BATCH))


def states_at(mjd_tdb: float, states: Floats, epoch_mjd_tdb: Floats | float) -> Floats:
    """Return barycentric states, shaped (object, 6), moved on two-body orbits from their epochs to `mjd_tdb`."""
    days, states = mjd_tdb - np.broadcast_to(epoch_mjd_tdb, len(states)), np.array(states, float, order="C")
    return advance_states(states, days, GM_TOTAL_AU3_DAY2) if days.any() else states


def integrated_to(mjd_tdb: float, objects: Objects) -> tuple[Objects, Bools]:
    """Return the objects integrated under the planets to a time, and whether each could be followed that far.

    One that hits the Sun, a planet or the Moon on the way is moved on a two-body orbit instead.
    """
    states, is_followed = np.array(objects.states, float), np.ones(objects.size, bool)
    if len(rows := np.flatnonzero(objects.epoch_mjd_tdb != mjd_tdb)):
        states[rows] = propagate(states[rows], objects.epoch_mjd_tdb[rows], mjd_tdb)
        lost = objects.take(~(is_followed := np.isfinite(states).all(axis=1)))
        states[~is_followed] = states_at(mjd_tdb, lost.states, lost.epoch_mjd_tdb)
    return objects.placed(states, mjd_tdb, objects.h_mag), is_followed


def element_columns(states: Floats, gm_au3_day2: float = GM_TOTAL_AU3_DAY2) -> Columns:
    """Return the elements of states, shaped (object, 6), by name. Working in batches saves most of the memory."""
    columns = np.empty((len(Elements._fields), len(states)))
    for rows in _batches(len(states)):
        columns[:, rows] = elements_from_states(states[rows], gm_au3_day2)
    return dict(zip(Elements._fields, columns, strict=True))


def elements_and_magnitudes(states: Floats, epoch_mjd_tdb: float, h_mag: Floats | float = 0.0) -> Columns:
    """Return the barycentric elements, `h_mag` and the geocentric `mag` of states, shaped (object, 6), at an epoch.

    With the default H of 0, `mag` is the dimming: apparent minus absolute magnitude.
    """
    h_mag, mag = np.broadcast_to(h_mag, len(states)), np.empty(len(states))
    for rows in _batches(len(states)):
        mag[rows] = h_mag[rows] + geocentric_dimming_mag(states[rows], epoch_mjd_tdb)
    return element_columns(states) | {"h_mag": h_mag, "mag": mag}


def within(columns: Columns, ranges: Ranges) -> Bools:
    """Return whether each row lies in all of the closed ranges."""
    inside = np.ones(len(next(iter(columns.values()))), bool)
    for name, (low, high) in ranges.items():
        inside &= (columns[name] >= low) & (columns[name] <= high)
    return inside
