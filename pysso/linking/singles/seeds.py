"""Finds seeds: an object's successive detections on three nights, sought from the middle one, which is the *anchor*.

The anchor and its nearer neighbour in time make a pair, which leaves a range of distances. The third detection then
lies on a thin streak. γ is the inverse distance, in 1/au, as in `orbit_filter.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import Record, Records
from pysso.linking.evidence import detection_chance, first_brightness_ratio, undithered_chance
from pysso.linking.priors import log_objects_sr
from pysso.linking.season.barycentric_view import inner, scaled
from pysso.linking.singles.branches import (
    ABANDONED,
    ANCHOR_SLOT,
    PAIR_SLOT,
    PAIRS_GROWN,
    PAIRS_KEPT,
    PAIRS_TRIED,
    TRACKS,
    BranchLimits,
    SearchBuffers,
    follow_seed,
    magnitude_odds,
    miss_probability,
    push_hits,
    search_window,
    typical_point_variance,
    update_magnitude,
)
from pysso.linking.singles.orbit_filter import (
    MIN_GAMMA,
    escape_rate2,
    lagrange_series,
    orbit_through_pair,
    parallax,
    predict,
)
from pysso.linking.singles.plane import Ellipse, TangentPlane, abs2, points_in_ellipse
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Ints
from pysso.sky.constants import OBSERVER_AU_DAY

PAIR_DAYS, THIRD_DAYS = 60.5, 90.0
"""The longest times from the anchor to its partner, and to the third detection."""

# No run of misses that is less likely than this is tried.
_MIN_MISS_PROBABILITY = 0.01
_MAX_FOLLOWED_DAYS = 3.5 * 365
_ERROR_SIGMAS = 3.0
# A range of γ is given to the filter as this many of its sigmas.
_RANGE_SIGMAS = 3.2
_OBJECTS_SR = math.exp(log_objects_sr.py_func(1.0))  # type: ignore[attr-defined]
# No partner's magnitude raises the odds by more than this many times what an equal magnitude does.
_MAX_MAG_ADVANTAGE = 1.5

# An exposure that the objects of the anchor's exposure can reach.
_CANDIDATE_EXPOSURE = np.dtype(
    [
        ("exposure", "i4"),
        ("next_night", "i4"),  # The row at which the next night's candidates begin.
        ("days", "f4"),  # The time between the anchor's exposure and this one's night.
        ("night_motion", "f4"),  # A bound on an object's motion during that night, in radians.
    ]
)
# An exposure that may show one anchor's object. `missed` is the probability that the nights between did not.
_VISIT = np.dtype([("exposure", "i8"), ("days", "f8"), ("missed", "f8")])


class _GammaRange(NamedTuple):
    """The range of γ in which a pair of points fits a bound orbit. It is empty unless `low` is below `high`."""

    low: float
    high: float


@kernel
def _list_reachable_exposures(plane: TangentPlane, anchor_exposure: int, max_gamma: float, candidates: Records) -> int:
    """Write to `candidates` the exposures that a bound object in `anchor_exposure` can reach, and return their number.

    They are listed night by night, the nearest in time first. This is a prefilter in the tangent plane, and the tests
    hold it to the exact test of `observing/fields.py`. It takes under 1% of the search's time, so it needs no index.
    """
    frames, rate, count = plane.frames, math.sqrt(escape_rate2(max_gamma)), 0
    anchor_frame = frames[anchor_exposure]
    start = end = anchor_exposure
    while start and frames[start - 1].night == anchor_frame.night:
        start -= 1
    end = start
    while start > 0 or end < len(frames):
        if count and candidates[count - 1].days > _MAX_FOLLOWED_DAYS:
            break
        ahead = end < len(frames) and (
            start == 0 or frames[end].mjd_tdb - anchor_frame.mjd_tdb <= anchor_frame.mjd_tdb - frames[start - 1].mjd_tdb
        )
        first = last = end if ahead else start - 1
        while first and frames[first - 1].night == frames[last].night:
            first -= 1
        while last + 1 < len(frames) and frames[last + 1].night == frames[first].night:
            last += 1
        start, end, before = min(start, first), max(end, last + 1), count
        for exposure in range(first, last + 1):
            frame, days = frames[exposure], abs(frames[exposure].mjd_tdb - anchor_frame.mjd_tdb)
            parallax_shift = abs(parallax(frame, frame.centre) - parallax(anchor_frame, anchor_frame.centre))
            reach = frame.outer_radius + anchor_frame.outer_radius + 1.2 * (rate * days + max_gamma * parallax_shift)
            candidates[count].exposure = exposure
            candidates[count].days = abs(frames[first].mjd_tdb - anchor_frame.mjd_tdb)
            count += abs2(frame.centre - anchor_frame.centre) <= reach * reach
        night_days = abs(frames[last].mjd_tdb - frames[first].mjd_tdb) + 0.02
        for candidate in candidates[before:count]:
            candidate.next_night, candidate.night_motion = count, night_days * (rate + max_gamma * OBSERVER_AU_DAY)
    return count


@inner_kernel
def _swath(anchor_frame: Record, anchor: Record, frame: Record, max_gamma: float) -> tuple[complex, float]:
    """Return the swath of an exposure in which the anchor's object must lie, if its γ is at most `max_gamma`.

    The swath is all that lies within a radius of a segment, which starts at the anchor's position. Return the segment's
    vector, which is the parallax at that γ, and the radius, which covers the orbital motion and the errors.
    """
    parallax_shift = scaled(max_gamma, parallax(anchor_frame, anchor.position) - parallax(frame, anchor.position))
    moved = math.sqrt(escape_rate2(max_gamma)) * abs(frame.mjd_tdb - anchor_frame.mjd_tdb)
    radius = 1.05 * moved + 0.05 * math.sqrt(abs2(parallax_shift)) + 2 * _ERROR_SIGMAS * math.sqrt(anchor.variance)
    return parallax_shift, radius


@inner_kernel
def _points_near_swath(
    plane: TangentPlane, frame: Record, anchor: Record, parallax_shift: complex, radius: float, found: Ints
) -> int:
    """Write to `found` a frame's points in an ellipse that encloses a `_swath`, and return their number."""
    elongation = min(max(math.sqrt(abs2(parallax_shift)) / (2 * radius), 0.01), 1.0)
    along, across = (1 + 1 / elongation) / 4, (1 + elongation) * radius * radius
    ellipse = Ellipse(
        along * parallax_shift.real**2 + across,
        along * parallax_shift.imag**2 + across,
        along * parallax_shift.real * parallax_shift.imag,
    )
    return points_in_ellipse(plane, frame, anchor.position + scaled(0.5, parallax_shift), ellipse, 1.0, found)


@inner_kernel
def _keep_in_tapered_swath(
    plane: TangentPlane, anchor: Record, parallax_shift: complex, radius: float, found: Ints, n_found: int
) -> int:
    """Keep those of the first `n_found` points in `found` that a bound object can reach, and return their number.

    More distant objects have less parallax and are slower too, so the allowed part of a swath tapers towards the
    anchor.
    """
    per_shift2, count = 1 / (abs2(parallax_shift) + 1e-30), 0
    reach, error2 = radius * math.sqrt(per_shift2), 4 * (2 * _ERROR_SIGMAS) ** 2 * anchor.variance
    for k in range(n_found):
        step = plane.points[found[k]].position - anchor.position
        along = inner(step, parallax_shift) * per_shift2
        # Bound the point's γ as a fraction of the swath's, and then use that bound to tighten itself.
        fraction = min(along + reach, 1.0)
        fraction = min(along + reach * fraction, 1.0)
        gap2, found[count] = abs2(step - scaled(min(max(along, 0.0), 1.0), parallax_shift)), found[k]
        count += gap2 <= 1.3 * radius * radius * fraction * fraction * fraction + error2
    return count


@inner_kernel
def _list_visits(
    plane: TangentPlane, anchor_exposure: int, anchor: Record, mag: float, candidates: Records, max_gamma: float,
    found: Ints, earlier: Records, later: Records,
) -> tuple[int, int, float]:  # fmt: skip
    """Write to `earlier` and `later` the exposures of other nights in which a seed's other points may lie.

    Return the number of each, and the probability of the object's misses in the other exposures of the anchor's night.
    """
    anchor_frame = plane.frames[anchor_exposure]
    n_earlier = n_later = 0
    missed_earlier = missed_later = own_night_missed = 1.0
    # The distance is not known yet, so a night counts as a miss only if it covers three trial distances.
    far = middle = near = 1.0
    for number, candidate in enumerate(candidates):
        if candidate.days > THIRD_DAYS:
            break
        frame, exposure = plane.frames[candidate.exposure], plane.exposures[candidate.exposure]
        is_later = frame.night > anchor_frame.night
        missed = missed_later if is_later else missed_earlier
        parallax_shift, radius = _swath(anchor_frame, anchor, frame, max_gamma)
        offset = frame.centre - anchor.position
        nearest = scaled(
            min(max(inner(offset, parallax_shift) / (abs2(parallax_shift) + 1e-30), 0.0), 1.0), parallax_shift
        )
        if missed >= _MIN_MISS_PROBABILITY and abs2(offset - nearest) <= (frame.outer_radius + radius) ** 2:
            miss, radius2 = miss_probability(exposure, mag), frame.radius**2
            if frame.night != anchor_frame.night:
                visit = later[n_later] if is_later else earlier[n_earlier]
                visit.exposure = candidate.exposure
                visit.days = abs(frame.mjd_tdb - anchor_frame.mjd_tdb)
                visit.missed = missed
                n_earlier, n_later = n_earlier + (not is_later), n_later + is_later
                far *= miss if abs2(offset - scaled(0.3, parallax_shift)) <= radius2 else 1.0
                middle *= miss if abs2(offset - scaled(0.65, parallax_shift)) <= radius2 else 1.0
                near *= miss if abs2(offset - parallax_shift) <= radius2 else 1.0
            elif candidate.exposure != anchor_exposure and abs2(offset) <= radius2:
                own_night_missed *= (
                    1.0 if _points_near_swath(plane, frame, anchor, parallax_shift, radius, found) else miss
                )
        if number + 1 == candidate.next_night:
            miss = max(far, middle, near, undithered_chance(exposure))
            missed_earlier = missed_earlier * (1.0 if is_later else miss)
            missed_later = missed_later * (miss if is_later else 1.0)
            far = middle = near = 1.0
    return n_earlier, n_later, max(own_night_missed, undithered_chance(plane.exposures[anchor_exposure]))


@inner_kernel
def _bound_gamma_range(
    anchor_frame: Record, anchor: Record, partner_frame: Record, partner: Record, max_gamma: float
) -> _GammaRange:
    """Return the range of γ in which the anchor and its partner fit a bound orbit.

    Seen from the barycentre, the pair's displacement is the observed one plus γ times the change of parallax. That must
    be no more than the escape speed covers in the time between them.
    """
    step = partner.position - anchor.position
    parallax_shift = parallax(partner_frame, partner.position) - parallax(anchor_frame, anchor.position)
    shift2 = abs2(parallax_shift) + 1e-30
    reach = 1.02 * math.sqrt(escape_rate2(1.0)) * abs(partner_frame.mjd_tdb - anchor_frame.mjd_tdb)
    slowest_gamma = -inner(step, parallax_shift) / shift2
    across2 = abs2(step + scaled(slowest_gamma, parallax_shift))
    error = _ERROR_SIGMAS * math.sqrt(anchor.variance + partner.variance)
    low, high = MIN_GAMMA, max_gamma
    for _ in range(3):
        room2 = (reach * high * math.sqrt(high) + error) ** 2 - across2
        if room2 < 0:
            return _GammaRange(high, low)
        half = math.sqrt(room2 / shift2)
        low, high = max(low, slowest_gamma - half), min(high, slowest_gamma + half)
        if not low < high:
            return _GammaRange(high, high)
    # Find the smallest γ that is bound, by bisection.
    top = high
    for _ in range(4):
        gamma = (low + top) / 2
        is_bound = shift2 * (gamma - slowest_gamma) ** 2 + across2 <= (reach * gamma * math.sqrt(gamma) + error) ** 2
        low, top = (low, gamma) if is_bound else (gamma, top)
    return _GammaRange(low, high)


@inner_kernel
def _pair_density(gamma_range: _GammaRange, days: float, variance: float) -> float:
    """Return the prior density of objects that would make a pair of points, per unit area at each of the two.

    `gamma_range` holds the inverse distances at which a bound orbit joins the points. `days` is the time between them,
    and `variance` is the sum of theirs. The density is that of the objects in the range, spread over the area that one
    of them could reach in that time.
    """
    gamma = (gamma_range.low + gamma_range.high) / 2
    step_sr = math.pi * (escape_rate2(gamma) * days * days + _ERROR_SIGMAS**2 * variance)
    return _OBJECTS_SR * (gamma_range.high - gamma_range.low) / (math.sqrt(gamma) * step_sr)


@inner_kernel
def _max_gamma_for_density(density: float, days: float, parallax_shift: complex) -> float:
    """Return the γ above which no pair can reach this `_pair_density`, given the change of parallax per unit of γ.

    The limit exists because a bound orbit restricts how wide a pair's range of γ can be.
    """
    step = math.sqrt(escape_rate2(1.0)) * days
    return math.sqrt(2.2 * _OBJECTS_SR / (math.pi * step * math.sqrt(abs2(parallax_shift)) * density))


@inner_kernel
def _try_third_points(
    plane: TangentPlane,
    visits: Records,
    min_days: float,
    candidates: Records,
    limits: BranchLimits,
    buffers: SearchBuffers,
) -> None:
    """Seek a third point for the current pair in those `visits` that are at least `min_days` from the anchor.

    Each seed that results is followed through the `candidates`.
    """
    pair, anchor_frame = buffers.branches[PAIR_SLOT], plane.frames[buffers.exposures[0]]
    series, odds, variance, is_grown = lagrange_series(pair), pair.odds, typical_point_variance(plane, buffers), False
    for visit in visits:
        pair.odds, frame = odds * visit.missed, plane.frames[visit.exposure]
        if pair.odds < pair.min_odds:
            break
        if visit.days < min_days:
            continue
        expected = search_window(pair, predict(pair, series, frame, anchor_frame.mjd_tdb), frame, variance, 0j)
        margin = 3 * math.sqrt(expected.ellipse.xx + expected.ellipse.yy)
        if abs2(expected.predicted.position - frame.centre) <= (frame.outer_radius + margin) ** 2:
            for base in range(push_hits(plane, pair, visit.exposure, expected, limits, buffers, 0)[0] - 1, -1, -1):
                buffers.counts[PAIRS_GROWN] += not is_grown
                is_grown = True
                if buffers.counts[TRACKS] + 2 <= len(buffers.tracks):
                    follow_seed(plane, candidates, limits, buffers, base)
                else:
                    buffers.counts[ABANDONED] += 1


@inner_kernel
def _try_pairs(
    plane: TangentPlane, visits: Records, others: Records, tie_days: float, own_night_missed: float,
    candidates: Records, limits: BranchLimits, buffers: SearchBuffers, partners: Ints,
) -> None:  # fmt: skip
    """Pair the current anchor with points in the `visits`, and seek each likely pair's third point in `others`.

    The two lists lie on opposite sides of the anchor in time. The third must be farther from it than the partner by
    `tie_days`, so that no seed is found twice. `own_night_missed` is the probability of the misses in the anchor's own
    night, and `partners` is scratch space.
    """
    anchor_frame, anchor = plane.frames[buffers.exposures[0]], plane.points[buffers.points[0]]
    single, pair = buffers.branches[ANCHOR_SLOT], buffers.branches[PAIR_SLOT]
    min_odds, first = limits.min_odds / own_night_missed, 0
    for visit in visits:
        while first < len(others) and others[first].days < visit.days - 0.5:
            first += 1
        if visit.days > PAIR_DAYS or first == len(others):
            break
        partner_frame = plane.frames[visit.exposure]
        exposure = plane.exposures[visit.exposure]
        onward = others[first].missed
        best = _MAX_MAG_ADVANTAGE * magnitude_odds(
            single, exposure, single.mag + exposure.colour_mag, anchor.mag_variance
        )
        min_density = min_odds * exposure.clutter_sr / (single.odds * visit.missed * onward * best)
        nearest = _max_gamma_for_density(
            min_density, visit.days, parallax(partner_frame, anchor.position) - parallax(anchor_frame, anchor.position)
        )
        parallax_shift, radius = _swath(anchor_frame, anchor, partner_frame, min(nearest, limits.max_gamma))
        n_near = _points_near_swath(plane, partner_frame, anchor, parallax_shift, radius, partners)
        buffers.counts[PAIRS_TRIED] += n_near
        for k in range(_keep_in_tapered_swath(plane, anchor, parallax_shift, radius, partners, n_near)):
            partner = plane.points[partners[k]]
            bound = _bound_gamma_range(anchor_frame, anchor, partner_frame, partner, limits.max_gamma)
            if not bound.low < bound.high:
                continue
            odds = single.odds * visit.missed / partner.clutter_sr
            odds *= _pair_density(bound, visit.days, anchor.variance + partner.variance)
            if odds * onward * best < min_odds:
                continue
            pair.odds = odds * magnitude_odds(single, exposure, partner.mag, partner.mag_variance)
            pair.min_odds = min_odds
            if pair.odds * onward >= min_odds:
                buffers.counts[PAIRS_KEPT] += 1
                gamma, sigma_gamma = (bound.low + bound.high) / 2, (bound.high - bound.low) / _RANGE_SIGMAS
                orbit_through_pair(anchor_frame, anchor, partner_frame, partner, gamma, sigma_gamma, pair)
                update_magnitude(single, exposure, partner, pair)
                buffers.points[1], buffers.exposures[1], pair.n_points = partners[k], visit.exposure, 2
                _try_third_points(plane, others[first:], visit.days + tie_days, candidates, limits, buffers)


@kernel
def search_anchors(
    plane: TangentPlane, anchors: Ints, anchor_exposures: Ints, limits: BranchLimits, buffers: SearchBuffers
) -> int:
    """Search from each of the `anchors`, whose exposures are in `anchor_exposures`, and store the tracks in `buffers`.

    Return the number of anchors that were searched, which is less than all if the space for tracks ran low.
    """
    candidates, partners = np.empty(len(plane.frames) + 1, _CANDIDATE_EXPOSURE), np.empty(len(buffers.found), np.int64)
    earlier, later = np.empty(len(candidates), _VISIT), np.empty(len(candidates), _VISIT)
    single, listed, n_candidates = buffers.branches[ANCHOR_SLOT], -1, 0
    for number, anchor_exposure in enumerate(anchor_exposures):
        if 2 * buffers.counts[TRACKS] > len(buffers.tracks):
            return number
        if anchor_exposure != listed:
            listed = anchor_exposure
            n_candidates = _list_reachable_exposures(plane, anchor_exposure, limits.max_gamma, candidates)
        anchor = plane.points[anchors[number]]
        exposure = plane.exposures[anchor_exposure]
        reachable = candidates[:n_candidates]
        buffers.points[0], buffers.exposures[0] = anchors[number], anchor_exposure
        single.mag, single.mag_variance = anchor.mag - exposure.colour_mag, anchor.mag_variance
        single.odds = first_brightness_ratio(exposure, float(anchor.mag)) / anchor.clutter_sr
        single.odds *= detection_chance(exposure, float(anchor.mag))
        n_earlier, n_later, own_night_missed = _list_visits(
            plane, anchor_exposure, anchor, single.mag, reachable, limits.max_gamma, partners, earlier, later
        )
        for side in range(2):
            visits, others = (earlier[:n_earlier], later[:n_later]) if side else (later[:n_later], earlier[:n_earlier])
            _try_pairs(plane, visits, others, 1e-9 * side, own_night_missed, reachable, limits, buffers, partners)
    return len(anchors)
