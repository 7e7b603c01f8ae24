"""Find every pair of a night's detections within the limits of time and rate, and merge those along one line."""

from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import DetectionRecords, ExposureRecords, Records, triple
from pysso.linking.evidence import CROWD_RADIUS_RAD
from pysso.linking.index import cone
from pysso.linking.nightly.fast_pairs import is_likely_pair, own_weight, pairing_radius_rad
from pysso.linking.nightly.trails import trail_ratio, trail_reach
from pysso.linking.results import concatenated_ranges, with_capacity
from pysso.runtime.cores import parallel_map, row_chunks
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.triples import chord2, minus, times

_MERGE_CHI2 = 20.0
_DETECTIONS_PER_TASK = 1 << 16
_INDEX_BITS = 32


class DetectionSets(NamedTuple):
    """Sets of detections. Set k is `members[starts[k]:starts[k + 1]]`, in time order."""

    starts: Ints
    members: Ints


class PairLimits(NamedTuple):
    """The greatest time and rate (rad/day) of a pair, and the least odds of a fast one, or 0 to take them all."""

    max_gap_days: float
    max_rate: float
    min_fast_odds: float


class _LaterDetections(NamedTuple):
    """The detections that can follow a first one in a tracklet, in time order, with offsets and times from it."""

    x: Floats
    y: Floats
    z: Floats
    days: Floats
    variance: Floats
    chi2: Floats


def chosen_sets(sets: DetectionSets, chosen: Ints) -> DetectionSets:
    """Return the sets whose indices are `chosen`, in that order."""
    sizes = sets.starts[chosen + 1] - sets.starts[chosen]
    return DetectionSets(np.append(0, np.cumsum(sizes)), sets.members[concatenated_ranges(sets.starts[chosen], sizes)])


def find_lines(
    exposures: ExposureRecords, detections: DetectionRecords, trails: Records, limits: PairLimits
) -> tuple[DetectionSets, Ints]:
    """Find the sets of one night's detections that lie on a line of uniform motion, as candidates for tracklets.

    From each detection, a set runs to each later one within the `limits`, unless a longer set from there holds it.
    Also returns the number of detections within `CROWD_RADIUS_RAD` of each, itself included. `trails` has a
    record for each detection, or none at all.
    """
    neighbours = np.zeros(len(detections.rows), np.int64)
    parts = parallel_map(
        lambda rows: _lines_from(rows.start, rows.stop, exposures, detections, trails, limits, neighbours),
        row_chunks(len(neighbours), _DETECTIONS_PER_TASK),
    )
    sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return DetectionSets(np.cumsum(sizes), np.concatenate([part.members for part in parts])), neighbours


@kernel
def _lines_from(
    start: int, stop: int, night: ExposureRecords, detections: DetectionRecords, trails: Records, limits: PairLimits,
    neighbours: Ints,
) -> DetectionSets:  # fmt: skip
    """Return the sets of `find_lines` that begin at rows `start` to `stop`, and fill those rows of `neighbours`."""
    rows, count, exposures, near = (
        detections.rows,
        len(detections.rows),
        night.rows,
        np.empty(len(night.ids) + 1, np.int64),
    )
    max_gap_days, max_rate, min_fast_odds = limits
    found, keys, used = np.empty(count + 1, np.int64), np.empty(count, np.int64), np.empty(count, np.bool_)
    later = _LaterDetections(
        np.empty(count), np.empty(count), np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    )
    starts, members, n_sets, size = np.zeros(stop - start + 1, np.int64), np.empty(stop - start, np.int64), 0, 0
    for first in range(start, stop):
        direction, exposure = triple(rows[first].direction), exposures[rows[first].exposure]
        radius_rad, min_weight = max_rate * min(max_gap_days, exposures[-1].mjd_tdb - exposure.mjd_tdb), 0.0
        if min_fast_odds:
            min_weight = min_fast_odds / own_weight(exposures, rows[first])
            radius_rad = pairing_radius_rad(night, rows[first], min_weight, max_gap_days, max_rate, near)
            if len(trails):
                # A trail widens the search only to the rates that agree with it, and a partner's counts as much.
                rate, ratio = trail_reach(trails[first])
                if ratio > 1:
                    weight, rate = min_weight / ratio**2, min(rate, max_rate)
                    radius_rad = max(
                        radius_rad, pairing_radius_rad(night, rows[first], weight, max_gap_days, rate, near)
                    )
        n_later, n_close = 0, 0
        for k in range(cone(detections.sky, 0, direction, max(radius_rad, CROWD_RADIUS_RAD), found)):
            other = rows[found[k]]
            other_exposure, apart2 = exposures[other.exposure], chord2(direction, triple(other.direction))
            days = other_exposure.mjd_tdb - exposure.mjd_tdb
            within = (days > 0) & (days <= max_gap_days) & (apart2 <= (max_rate * days) ** 2)
            if min_weight and within:
                weight = min_weight
                if len(trails):
                    motion = times(1 / days, minus(triple(other.direction), direction))
                    weight /= trail_ratio(trails[first], motion) * trail_ratio(trails[found[k]], motion)
                within = is_likely_pair(exposures, rows[first], other, apart2 / days**2, weight)
            keys[n_later] = other.exposure << _INDEX_BITS | k
            n_later += within & (other_exposure.station == exposure.station)
            n_close += apart2 <= CROWD_RADIUS_RAD**2
        neighbours[first] = n_close
        _sort_in_place(keys, n_later)
        for k in range(n_later):
            keys[k], used[k] = found[keys[k] & (1 << _INDEX_BITS) - 1], False
            other = rows[keys[k]]
            later.x[k], later.y[k], later.z[k] = minus(triple(other.direction), direction)
            later.days[k], later.variance[k] = exposures[other.exposure].mjd_tdb - exposure.mjd_tdb, other.sigma_rad**2
        for end in range(n_later - 1, -1, -1):
            if used[end]:
                continue
            if n_sets + 2 > len(starts) or size + end + 2 > len(members):
                starts, members = with_capacity(starts, n_sets + 2), with_capacity(members, size + end + 2)
            members[size], size = first, size + 1
            if _any_on_line(later, end, rows[first].sigma_rad ** 2):
                best, best_chi2 = -1, _MERGE_CHI2
                for k in range(end):
                    if later.chi2[k] < best_chi2 and later.days[k] < later.days[end]:
                        best, best_chi2 = k, later.chi2[k]
                    if best >= 0 and later.days[k + 1] > later.days[k]:
                        members[size], used[best], size = keys[best], True, size + 1
                        best, best_chi2 = -1, _MERGE_CHI2
            members[size], size, n_sets = keys[end], size + 1, n_sets + 1
            starts[n_sets] = size
    return DetectionSets(starts[: n_sets + 1], members[:size])


@inner_kernel
def _sort_in_place(keys: Ints, count: int) -> None:
    """Sort the first `count` keys in place by Shell's method, which allocates nothing and is quick for a few."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            key, slot = keys[k], k
            while slot >= gap and keys[slot - gap] > key:
                keys[slot], slot = keys[slot - gap], slot - gap
            keys[slot] = key
        gap //= 3


@inner_kernel
def _any_on_line(later: _LaterDetections, end: int, first_variance: float) -> bool:
    """Return whether any detection before `end` lies on the line to it, and fill in `later.chi2` for each."""
    x, y, z, per_day, end_variance = later.x[end], later.y[end], later.z[end], 1 / later.days[end], later.variance[end]
    n_near = 0
    for k in range(end):
        fraction = later.days[k] * per_day
        miss2 = (later.x[k] - fraction * x) ** 2 + (later.y[k] - fraction * y) ** 2 + (later.z[k] - fraction * z) ** 2
        chi2 = miss2 / (later.variance[k] + (1 - fraction) ** 2 * first_variance + fraction**2 * end_variance)
        later.chi2[k], n_near = chi2, n_near + (chi2 < _MERGE_CHI2)
    return n_near > 0


@kernel
def is_repeat(sets: DetectionSets, n_detections: int) -> Bools:
    """Return which sets are contained in a longer one that starts earlier.

    Sets that begin with the same detection must be adjacent.
    """
    starts, members = sets
    # For each detection, a linked list of the entries of `members` at which it lies inside a set.
    latest, earlier, end = np.full(n_detections, -1), np.empty(len(members), np.int64), np.empty(len(members), np.int64)
    for k in range(len(starts) - 1):
        for entry in range(starts[k] + 1, starts[k + 1] - 1):
            earlier[entry], latest[members[entry]], end[entry] = latest[members[entry]], entry, starts[k + 1]
    repeat, tail_of, low = np.zeros(len(starts) - 1, np.bool_), np.full(n_detections, -1), 0
    while low < len(repeat):
        high, entry = low + 1, latest[members[starts[low]]]
        while high < len(repeat) and members[starts[high]] == members[starts[low]]:
            high += 1
        while entry >= 0:
            for other in range(entry + 1, end[entry]):
                tail_of[members[other]] = entry
            for k in range(low, high):
                wanted = starts[k + 1] - 1
                while not repeat[k] and tail_of[members[wanted]] == entry:
                    wanted -= 1
                repeat[k] |= wanted == starts[k]
            entry = earlier[entry]
        low = high
    return repeat
