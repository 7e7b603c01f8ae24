"""A stated rule of discovery, and the exact probability that independent detections meet it.

Both steps are dynamic programmes. The first carries a night's unfinished tracklet from one exposure to the next. The
second carries the latest nights that had a tracklet, and the probability that the object is still undiscovered.
"""

import math
from numbers import Integral
from typing import NamedTuple

import numpy as np

from pysso.errors import InputError
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.triples import chord2, row

_NEGLIGIBLE = 1e-12
_MAX_STATES = 50_000
_MAX_COUNT, _MAX_WINDOW_DAYS = 50, 1_000_000


class DiscoveryRule(NamedTuple):
    """What a survey must see of an object to discover it.

    A *tracklet* is a run of at least `per_night` detections from one station in one night. Each is within
    `max_gap_hours` of the one before, and the last is at least `min_separation_arcsec` from the first. A night with a
    tracklet is a *chance* if that makes `nights` such nights among the last `window_days`, counting itself. Each chance
    succeeds with the probability `link_efficiency`.
    """

    nights: int
    window_days: int
    per_night: int
    max_gap_hours: float
    min_separation_arcsec: float
    link_efficiency: float

    def checked(self) -> "DiscoveryRule":
        """Return the rule with plain numbers, or raise an `InputError` that names one that is out of range."""
        for name, low, high in (
            ("nights", 1, _MAX_COUNT),
            ("per_night", 1, _MAX_COUNT),
            ("window_days", self.nights, _MAX_WINDOW_DAYS),
        ):
            if not (isinstance(value := getattr(self, name), Integral) and low <= int(value) <= high):
                raise InputError(f"the rule's {name} must be a whole number from {low} to {high:,}, not {value!r}")
        for name, is_valid, allowed in (
            ("max_gap_hours", 0 < self.max_gap_hours <= 24, "above 0 and at most 24"),
            ("min_separation_arcsec", 0 <= self.min_separation_arcsec <= 3600, "from 0 to 3600"),
            ("link_efficiency", 0 < self.link_efficiency <= 1, "above 0 and at most 1"),
        ):
            if not is_valid:
                raise InputError(f"the rule's {name} must be {allowed}, not {getattr(self, name)!r}")
        return DiscoveryRule._make([*map(int, self[:3]), *map(float, self[3:])])

    def describe(self) -> str:
        """Return the rule as a clause of plain text."""
        tracklet = (
            f"{self.per_night} detections, at most {self.max_gap_hours:g} hours apart and with "
            f"{self.min_separation_arcsec:g} arcsec of motion,"
        )
        nights = f"on {self.nights} nights within {self.window_days:,} days" if self.nights > 1 else "in one night"
        linked = f"linked at {100 * self.link_efficiency:g}% of such chances"
        return f"{tracklet if self.per_night > 1 else 'a detection'} {nights}, {linked}"


@kernel
def tracklet_probabilities(
    rule: DiscoveryRule, starts: Ints, mjd: Floats, directions: Floats, p_detect: Floats
) -> Floats:
    """Return the probability of a tracklet in each group of crossings, which are the rows `starts[k]:starts[k + 1]`.

    A group is of one object, station and night, in order of time. `directions` are unit vectors, shaped (row, 3).
    """
    found, longest = np.zeros(len(starts) - 1), 0
    for group in range(len(found)):
        longest = max(longest, starts[group + 1] - starts[group])
    latest, going = np.empty((longest, rule.per_night + 1)), np.empty(rule.per_night + 1)
    quiet, ended = np.empty(longest), np.empty(longest)
    for group in range(len(found)):
        own = slice(starts[group], starts[group + 1])
        found[group] = _tracklet_probability(
            rule, mjd[own], directions[own], p_detect[own], latest, going, quiet, ended
        )
    return found


@inner_kernel
def _tracklet_probability(
    rule: DiscoveryRule, mjd: Floats, directions: Floats, p: Floats, latest: Floats, going: Floats, quiet: Floats,
    ended: Floats,
) -> float:  # fmt: skip
    """Return the probability of a tracklet in one group, by following each run of detections from its first.

    The last four arrays are room to work in. For the run that is being followed, `latest[k, n]` is the probability that
    crossing k is its n-th detection, and `going[n]` that it has n so far and may yet get more. `quiet[k]` is that of no
    detection for the longest gap after k, and `ended[k]` that some run has run out of time just before k.
    """
    size, full, max_gap_days = len(p), rule.per_night, rule.max_gap_hours / 24
    for k in range(size):
        quiet[k], ended[k] = 1.0, 0.0
        for later in range(k + 1, size):
            if mjd[later] - mjd[k] > max_gap_days:
                break
            quiet[k] *= 1 - p[later]
    idle, found = 1.0, 0.0
    for first in range(size):
        idle += ended[first]
        begun = idle * p[first]
        idle -= begun
        if full == 1:
            found += begun
            continue
        for n in range(full + 1):
            going[n] = latest[first, n] = begun if n == 1 else 0.0
        oldest = first
        for k in range(first + 1, size):
            while mjd[k] - mjd[oldest] > max_gap_days:
                for n in range(1, full + 1):
                    going[n] -= latest[oldest, n] * quiet[oldest]
                    ended[k] += latest[oldest, n] * quiet[oldest]
                oldest += 1
            has_moved = (
                chord2(row(directions, first), row(directions, k)) >= (rule.min_separation_arcsec * ARCSEC_RAD) ** 2
            )
            remaining = latest[k, 1] = 0.0
            for n in range(2, full + 1):
                latest[k, n] = p[k] * going[n - 1]
            latest[k, full] += p[k] * going[full]
            if has_moved:
                found, latest[k, full] = found + latest[k, full], 0.0
            for n in range(1, full + 1):
                going[n] = (1 - p[k]) * going[n] + latest[k, n]
                remaining += going[n]
            if remaining < _NEGLIGIBLE:
                break
    return min(max(found, 0.0), 1.0)


def first_discoveries(rule: DiscoveryRule, starts: Ints, night: Ints, p_tracklet: Floats) -> Floats:
    """Return the probability that each row's night is that of its object's discovery.

    Object k has the rows `starts[k]:starts[k + 1]`, with rising nights, and each night's probability of a tracklet.
    """
    found = _first_discoveries(rule, starts, night, p_tracklet)
    if math.isnan(found.sum()):
        raise InputError(
            f"an object can meet a rule of {rule.nights} nights within {rule.window_days:,} days in too many ways to "
            "sum. Ask for fewer nights, a shorter window, or a window as long as the survey"
        )
    return found


@kernel
def _first_discoveries(rule: DiscoveryRule, starts: Ints, night: Ints, p_tracklet: Floats) -> Floats:
    """Compute `first_discoveries`, or return a NaN if an object has too many states.

    A state lists the latest nights with a tracklet, newest first, and one fewer than the rule needs. Each is given as
    the first row at which it has left the window, or 0 once it has. Nights that leave together are thus alike. The
    states stay sorted, so those that become equal are neighbours.
    """
    found, width = np.zeros(len(night)), rule.nights - 1
    states, missed, seen = (
        np.empty((2 * _MAX_STATES, width), np.int64),
        np.empty((_MAX_STATES, width), np.int64),
        np.empty((_MAX_STATES, width), np.int64),
    )
    p_state, p_missed, p_seen = np.empty(2 * _MAX_STATES), np.empty(_MAX_STATES), np.empty(_MAX_STATES)
    for body in range(len(starts) - 1):
        count, p_state[0], leaves = 1, 1.0, starts[body]
        for slot in range(width):
            states[0, slot] = 0
        for now in range(starts[body], starts[body + 1]):
            while leaves < starts[body + 1] and night[leaves] - night[now] < rule.window_days:
                leaves += 1
            for k in range(count):
                is_chance = width == 0 or states[k, width - 1] > 0
                linked = p_state[k] * p_tracklet[now] * (rule.link_efficiency if is_chance else 0.0)
                p_missed[k], p_seen[k] = p_state[k] * (1 - p_tracklet[now]), p_state[k] * p_tracklet[now] - linked
                found[now] += linked
                newer = leaves
                for slot in range(width):
                    older = states[k, slot]
                    missed[k, slot], seen[k, slot] = older if older > now + 1 else 0, newer if newer > now + 1 else 0
                    newer = older
            count = _merge_states(missed, p_missed, seen, p_seen, count, states, p_state)
            if count > _MAX_STATES:
                found[now] = np.nan
                return found
    return found


@inner_kernel
def _difference(one: Ints, row_of_one: int, other: Ints, row_of_other: int) -> int:
    """Return the first difference between rows of two tables of states, or 0 if they are equal."""
    for slot in range(one.shape[1]):
        if one[row_of_one, slot] != other[row_of_other, slot]:
            return int(one[row_of_one, slot] - other[row_of_other, slot])
    return 0


@inner_kernel
def _merge_states(
    one: Ints, p_one: Floats, other: Ints, p_other: Floats, size: int, merged: Ints, p_merged: Floats
) -> int:
    """Merge two sorted tables of `size` states, add up the equal, drop the negligible, and return how many remain."""
    i = j = count = 0
    while i < size or j < size:
        if j == size or (i < size and _difference(one, i, other, j) <= 0):
            table, k, p = one, i, p_one[i]
            i += 1
        else:
            table, k, p = other, j, p_other[j]
            j += 1
        if count and _difference(table, k, merged, count - 1) == 0:
            p_merged[count - 1] += p
        elif p > _NEGLIGIBLE:
            for slot in range(merged.shape[1]):
                merged[count, slot] = table[k, slot]
            p_merged[count] = p
            count += 1
    return count
