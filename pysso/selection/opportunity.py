"""Computes a survey's opportunities to detect an object, by following its orbit across its exposures.

An object's *record* is its number of nights with a tracklet in its best season and in its second best, and whether it
has any in a third. Seasons are cut at its conjunctions with the Sun. Where single detections are linked, the records of
`pysso.selection.single_nights` follow these. Where near objects are sought, those of `pysso.selection.near_nights`
come last, and every orbit is integrated under the planets. Otherwise it is a barycentric conic. For an outside linker
the rules may count a night with one detection, and may give every object the records of a near one.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.observing.brightness import tabulated_dimming_mag
from pysso.observing.coverage import Coverage, CoveredExposures, CoveredNights, SearchRules, sky_cell
from pysso.observing.fields import first_in_strip, in_field
from pysso.observing.logistic import blurred_scale
from pysso.observing.sensitivity import (
    Sensitivity,
    active_and_peak,
    faint_factor,
    local_terms,
    on_camera_rad,
    outside_gap,
)
from pysso.observing.trailing import trailing_loss_mag
from pysso.orbits.kepler import lagrange_coefficients
from pysso.orbits.photometry import DEFAULT_SLOPE
from pysso.orbits.sampling import states_over
from pysso.runtime.cores import row_chunks
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Bools, Float32s, Floats, Ints
from pysso.selection.near_nights import NEAR_YIELD_LOGITS, end_near_season
from pysso.selection.one_night import CoveringExposures, night_probabilities
from pysso.selection.single_nights import SINGLES_YIELD_LOGITS, add_night, end_singles_season, singles_records
from pysso.sky.constants import GM_TOTAL_AU3_DAY2, OBLIQUITY_RAD
from pysso.sky.seasons import MAX_GAP_IN_SEASON_DAYS
from pysso.sky.triples import Triple, cross, dot, length, minus, plus, row, times, unit
from pysso.sky.vectors import normalised

_MAX_NIGHTS = 5
RECORDS = [(best, second, third) for best in range(_MAX_NIGHTS + 1) for second in range(best + 1) for third in (0, 1)]
RECORDS = [record for record in RECORDS if record[2] <= record[1]]

_POLE = (0.0, -math.sin(OBLIQUITY_RAD), math.cos(OBLIQUITY_RAD))
_HOPELESS_MAG = 1.5  # This far past an exposure's depth, nothing is detected.
_MIN_PROBABILITY = 1e-6
_N_SINGLE_RECORDS, _N_NEAR_RECORDS = len(SINGLES_YIELD_LOGITS), len(NEAR_YIELD_LOGITS)
_FIRST_WITH_THREE = RECORDS.index((3, 0, 0))
_NEAR_R_AU = 8.0  # Beyond this, the search by trial distances links a bound object's nights over a whole season.
_MAX_NIGHTLY_STATES = 1_000_000
_N_MEANS = 10
_FAR_FRACTION = 0.7  # No object that starts nearer than this fraction of a distance reaches it within a survey.
_ANCHOR_RAD = 0.08  # Over this much orbital motion, a parabola stays within 0.01° of the two-body orbit.
_GOLDEN_TURN = (math.sqrt(5) - 1) / 2


def _after_season(record: tuple[int, int, int], nights: int) -> int:
    """Return the index in `RECORDS` of a record after one more season, with this many tracklet nights."""
    best, second, third = sorted((*record, nights), reverse=True)[:3]
    return RECORDS.index((best, second, min(third, 1)))


_NEXT_RECORD = np.array([[_after_season(record, n) for n in range(_MAX_NIGHTS + 1)] for record in RECORDS])


class Photometry(NamedTuple):
    """A row for each object: how its brightness departs from that of a steady object with the survey's mean colours."""

    phase_slope: Floats
    colour_mag: Floats
    """Shaped (object, band), with the bands numbered as in `CoveredExposures.band`."""
    amplitude_mag: Floats
    period_days: Floats
    variance_mag2: Floats
    """What is unknown of its colours, which blurs each exposure's limit."""

    def take(self, rows: Ints) -> "Photometry":
        """Return the objects in the given rows."""
        return Photometry._make(column[rows] for column in self)


def average_photometry(n_objects: int, coverage: Coverage) -> Photometry:
    """Return the photometry of steady objects that have the survey's mean colours."""
    zeros, colour_mag = np.zeros(n_objects), np.zeros((n_objects, coverage.exposures.band.max() + 1))
    return Photometry(zeros + DEFAULT_SLOPE, colour_mag, zeros, zeros + 1, zeros)


class Opportunities(NamedTuple):
    """A row for each object that might have two nights with a tracklet, or enough with single detections.

    The fields from `margin_mag` on are means over nights, weighted by each night's probability.
    """

    rows: Ints
    """Each object's row among those that were given."""
    record_probabilities: Float32s
    """The probability of each record, shaped (object, record)."""
    n_nights: Floats
    """The expected number of nights on which it is detected."""
    n_detections: Floats
    margin_mag: Floats
    """How much brighter it is than the exposures' depths."""
    log_r_au: Floats
    log_rate_rad_day: Floats
    # The rest are 0 unless near objects are sought.
    mag: Floats
    log_delta_au: Floats
    directions: Floats
    """Unit vectors from the observer, shaped (object, 3)."""


def find_opportunities(
    states: Floats, h_mag: Floats, coverage: Coverage, photometry: Photometry | None = None
) -> Opportunities:
    """Follow objects through the survey, and return the probability of each record for those that might be found.

    `states` are barycentric, shaped (object, 6), at the coverage's epoch. Without `photometry`, they are average.
    """
    exposures, nights, rules, cap, maps, _, trails, near_epoch_mjd_tdb = coverage
    photometry = photometry or average_photometry(len(states), coverage)
    longest_days, faintest_mag = np.abs(nights.days).max(), nights.deepest_mag.max() + _HOPELESS_MAG
    farthest_au = float(np.linalg.norm(nights.observer[:, :3], axis=1).max())
    states, h_mag = np.array(states, float, order="C"), np.array(h_mag, float)
    brightest_h_mag = h_mag + photometry.colour_mag.min(axis=1) - photometry.amplitude_mag
    rows = np.flatnonzero(_within_reach(states, brightest_h_mag, cap, farthest_au, longest_days, faintest_mag))
    survey = (exposures, nights, rules, maps, np.empty(0) if trails is None else trails, _half_nights_days(coverage))
    batch_size = len(rows) if near_epoch_mjd_tdb is None else _MAX_NIGHTLY_STATES // len(nights.days)
    parts = []
    for batch in (rows[part] for part in row_chunks(len(rows), max(batch_size, 1))):
        nightly = np.empty((len(batch), 0, 6))
        if near_epoch_mjd_tdb is not None:
            nightly = states_over(states[batch], near_epoch_mjd_tdb, near_epoch_mjd_tdb + nights.days)
        # Objects of like declination search the same exposures, which then stay in the processor's cache.
        order = np.argsort(normalised(states[batch, :3])[:, 2])
        parts.append(_follow_objects(states[batch], nightly, h_mag[batch], photometry.take(batch), order, *survey))
    probabilities, means = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    possible = probabilities[:, 2:].sum(axis=1) > _MIN_PROBABILITY
    means = means[possible]
    return Opportunities._make([rows[possible], probabilities[possible], *means[:, :-3].T, means[:, -3:]])


def _half_nights_days(coverage: Coverage) -> Floats:
    """Return the longest time between each night's middle and any of its exposures."""
    counts = np.diff(coverage.nights.end, prepend=0)
    apart_days = np.abs(coverage.exposures.days - coverage.nights.days.repeat(counts))
    return np.maximum.reduceat(apart_days, coverage.nights.end - counts)


@kernel
def _within_reach(
    states: Floats, h_mag: Floats, cap: Floats, farthest_au: float, longest_days: float, faintest_mag: float
) -> Bools:
    """Return False for each object that is always too faint, or always outside a cone that holds the whole survey."""
    gm, within = GM_TOTAL_AU3_DAY2, np.ones(len(states), np.bool_)
    for body in range(len(states)):
        start = row(states, body)
        velocity = states[body, 3], states[body, 4], states[body, 5]
        r_au, speed2 = math.sqrt(dot(start, start)), dot(velocity, velocity)
        momentum2 = max(r_au * r_au * speed2 - dot(start, velocity) ** 2, 1e-30)
        e = math.sqrt(max(1 + momentum2 * (speed2 - 2 * gm / r_au) / gm**2, 0.0))
        q_au = momentum2 / (gm * (1 + e))
        min_r_au = max(q_au, r_au - math.sqrt(momentum2) / q_au * longest_days)
        if min_r_au > farthest_au:
            reach_rad = math.asin(farthest_au / min_r_au) + math.sqrt(momentum2) / min_r_au**2 * longest_days
            cosine = dot(start, (cap[0], cap[1], cap[2])) / r_au
            brightest_mag = h_mag[body] + 5 * math.log10(min_r_au * (min_r_au - farthest_au))
            within[body] = brightest_mag < faintest_mag and cosine >= math.cos(min(cap[3] + reach_rad, math.pi))
    return within


@kernel
def _end_season(records: Floats, counts: Floats, scratch: Floats) -> None:
    """Fold a season's `counts`, the probabilities of each number of tracklet nights, into `records`, and reset them."""
    for record in range(len(records)):
        scratch[record], records[record] = records[record], 0.0
    for record in range(len(records)):
        if scratch[record] > 0:
            for n in range(_MAX_NIGHTS + 1):
                records[_NEXT_RECORD[record, n]] += scratch[record] * counts[n]
    counts[:] = 0.0
    counts[0] = 1.0


@inner_kernel
def _covering_exposures(
    middle: Triple, drift: Triple, reach_rad: float, mag: float, rate_deg_day: float, photometry: Photometry, body: int,
    exposures: CoveredExposures, centres: Floats, nights: CoveredNights, night: int, rules: SearchRules,
    maps: Sensitivity, trails: Floats, seen: CoveringExposures,
) -> tuple[int, float]:  # fmt: skip
    """Write to `seen` those of a night's exposures that may show an object, whose row of `photometry` is `body`.

    `middle` is its unit vector in the middle of the night, which changes by `drift` a day and by `reach_rad` at most.
    `mag` is its mean magnitude in the reference band. Return the number of exposures, and the
    probability that a gap, or something too small to map, hides the object in all of them.
    """
    axes, side, count, hidden_fraction, most_visible = exposures.axes, len(rules.live_share), 0, 0.0, 0.0
    strip_rad, direction = nights.radius_rad[night] + reach_rad, middle
    for k in range(first_in_strip(centres, nights.end, night, middle[2] - strip_rad), nights.end[night]):
        if centres[k, 2] > middle[2] + strip_rad:
            break
        if reach_rad > 0:
            direction = unit(plus(middle, exposures.days[k] - nights.days[night], drift))
        if not in_field(direction, row(centres, k), exposures.cos_radius[k]):
            continue
        x_rad, y_rad = on_camera_rad(axes, k, direction)
        own_mag = mag + photometry.colour_mag[body, exposures.band[k]]
        throughput, visible, past_half_mag = 1.0, 1.0, own_mag - exposures.half_mag[k]
        if len(trails):
            past_half_mag += trailing_loss_mag(trails[k] * rate_deg_day)
        if len(maps.map_row) and maps.map_row[k] >= 0:
            throughput, extra_depth_mag = local_terms(maps, maps.map_row[k], x_rad, y_rad, rate_deg_day)
            past_half_mag -= extra_depth_mag
            throughput *= faint_factor(maps, maps.map_row[k], past_half_mag)
            visible = outside_gap(maps, maps.map_row[k], x_rad, y_rad)
            hidden_fraction = maps.hidden_fraction[maps.station[maps.map_row[k]]]
        if past_half_mag > _HOPELESS_MAG + photometry.amplitude_mag[body]:
            continue
        active, seen.peak[count] = active_and_peak(exposures.fill_factor[k] * throughput / visible, exposures.peak[k])
        active, most_visible = active * visible, max(most_visible, visible)
        if side > 1:
            column = int((x_rad / rules.half_width_rad + 1) / 2 * side)
            line = int((y_rad / rules.half_width_rad + 1) / 2 * side)
            active *= rules.live_share[min(max(column, 0), side - 1), min(max(line, 0), side - 1)]
        seen.days[count], seen.active[count], seen.past_half_mag[count] = exposures.days[k], active, past_half_mag
        seen.scale_mag[count] = blurred_scale(exposures.scale_mag[k], photometry.variance_mag2[body])
        seen.past_bright_mag[count] = exposures.bright_mag[k] - own_mag
        count += 1
    # The chance of a gap that all the exposures share is taken out of each, and counted once.
    for k in range(count):
        seen.active[k] /= most_visible
    return count, 1 - most_visible * (1 - hidden_fraction)


@inner_kernel
def _is_visited(nights: CoveredNights, night: int, line_au: Triple) -> bool:
    """Return whether any of a night's fields may hold a direction, given as a vector of any length."""
    return bool(nights.visited[sky_cell(line_au), night >> 3] >> (night & 7) & 1)


@inner_kernel
def _observer_velocity(nights: CoveredNights, night: int) -> Triple:
    """Return the observer's barycentric velocity on a night, in au/day."""
    return nights.observer[night, 3], nights.observer[night, 4], nights.observer[night, 5]


@kernel
def _follow_objects(
    states: Floats, nightly: Floats, h_mag: Floats, photometry: Photometry, order: Ints, exposures: CoveredExposures,
    nights: CoveredNights, rules: SearchRules, maps: Sensitivity, trails: Floats, half_nights_days: Floats,
) -> tuple[Float32s, Floats]:  # fmt: skip
    """Follow each object from night to night, taking the objects in the given `order`.

    If near objects are sought, `nightly` has each object's state on each night, and otherwise it has no nights. Return
    the probability of each record, shaped (object, record), and the remaining fields of `Opportunities` side by side.
    """
    gm, centres, seeks_near = GM_TOTAL_AU3_DAY2, exposures.axes[:, 2].copy(), nightly.shape[1] > 0
    n_single, size = _N_SINGLE_RECORDS * (rules.singles_min_r_au < math.inf), int(rules.singles_min_nights) + 3
    has_spans = seeks_near or rules.judges_spans
    n_records = len(_NEXT_RECORD) + (_N_SINGLE_RECORDS + _N_NEAR_RECORDS if has_spans else n_single)
    probabilities, means = np.zeros((len(states), n_records), np.float32), np.zeros((len(states), _N_MEANS))
    at_most, season_days, season_probability = np.empty(1 + _N_NEAR_RECORDS), nights.days.copy(), nights.days.copy()
    singles, singles_scratch, singles_counts = np.zeros((size, size)), np.empty((size, size)), np.zeros(size)
    singles_counts[0] = 1.0
    records, scratch, counts = np.empty(len(_NEXT_RECORD)), np.empty(len(_NEXT_RECORD)), np.zeros(_MAX_NIGHTS + 1)
    counts[0] = 1.0
    work = np.empty((10, len(centres)))
    seen = CoveringExposures(work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7], work[8], work[9])
    for body in order:
        start = row(states, body)
        start_velocity = states[body, 3], states[body, 4], states[body, 5]
        start_r_au = math.sqrt(dot(start, start))
        anchor, velocity, anchor_days, pull, span_days = start, start_velocity, 0.0, 0.0, -1.0
        n_nights = n_detections = margin_mag = log_r = log_rate = mag_sum = log_delta = 0.0
        directions, n_in_season = (0.0, 0.0, 0.0), 0
        last_days, was_evening = -math.inf, False
        is_far, max_r_au = start_r_au > _FAR_FRACTION * rules.singles_min_r_au, 0.0
        amplitude_mag, period_days = photometry.amplitude_mag[body], photometry.period_days[body]
        hopeless_mag = _HOPELESS_MAG + amplitude_mag - photometry.colour_mag[body].min()
        for night in range(len(nights.days)):
            days = nights.days[night]
            if seeks_near:
                anchor = nightly[body, night, 0], nightly[body, night, 1], nightly[body, night, 2]
                velocity = nightly[body, night, 3], nightly[body, night, 4], nightly[body, night, 5]
                anchor_days = days
                if math.isnan(anchor[0] + velocity[0]):
                    continue
            elif abs(days - anchor_days) > span_days:
                f, g, f_rate, g_rate = lagrange_coefficients(
                    start_r_au, dot(start, start_velocity), dot(start_velocity, start_velocity), days, gm
                )
                anchor, velocity = (
                    plus(times(f, start), g, start_velocity),
                    plus(times(f_rate, start), g_rate, start_velocity),
                )
                anchor_days, pull = days, gm / dot(anchor, anchor) / math.sqrt(dot(anchor, anchor))
                span_days = _ANCHOR_RAD / math.sqrt(max(pull, dot(velocity, velocity) / dot(anchor, anchor)))
            position = plus(times(1 - pull * (days - anchor_days) ** 2 / 2, anchor), days - anchor_days, velocity)
            observer = row(nights.observer, night)
            direction = minus(position, observer)
            if not _is_visited(nights, night, direction):
                if not seeks_near:
                    continue
                moved_au = times(half_nights_days[night], minus(velocity, _observer_velocity(nights, night)))
                dusk, dawn = minus(direction, moved_au), plus(direction, 1.0, moved_au)
                if not (_is_visited(nights, night, dusk) or _is_visited(nights, night, dawn)):
                    continue
            distance_au = math.sqrt(dot(direction, direction))
            direction = times(1 / distance_au, direction)
            r_au = math.sqrt(dot(position, position))
            slope = photometry.phase_slope[body]
            mag = h_mag[body] + tabulated_dimming_mag(position, r_au, direction, distance_au, slope)
            if not mag < nights.deepest_mag[night] + hopeless_mag:
                continue

            motion = minus(plus(velocity, -pull * (days - anchor_days), anchor), _observer_velocity(nights, night))
            rate2 = max(dot(motion, motion) - dot(motion, direction) ** 2, 1e-30) / distance_au**2
            drift = times(1 / distance_au, motion)
            reach_rad = length(drift) * half_nights_days[night] if seeks_near else 0.0
            n_seen, hidden_fraction = _covering_exposures(
                direction, drift, reach_rad, mag, math.degrees(math.sqrt(rate2)), photometry, body, exposures, centres,
                nights, night, rules, maps, trails, seen,
            )  # fmt: skip
            if n_seen < 2 - (is_far or not rules.needs_tracklets):
                continue
            # Each night samples other phases of the light curve, so that the errors of the sums cancel.
            tracklet, any_detection, detection_sum, margin = night_probabilities(
                seen, n_seen, amplitude_mag, period_days, night * _GOLDEN_TURN, rules
            )
            usable = tracklet if rules.needs_tracklets else any_detection
            probability = (1 - hidden_fraction) * usable * (rate2 <= rules.max_rate_rad_day**2)
            weight = (1 - hidden_fraction) * any_detection if is_far else probability
            if not weight > 0:
                continue

            is_evening = dot(_POLE, cross(position, observer)) > 0
            if n_nights == 0:
                records[:], singles[:], at_most[:] = 0.0, 0.0, 1.0
                records[0] = singles[0, 0] = 1.0
            elif days - last_days > MAX_GAP_IN_SEASON_DAYS or (was_evening and not is_evening):
                _end_season(records, counts, scratch)
                if has_spans:
                    end_near_season(at_most, season_days[:n_in_season], season_probability[:n_in_season])
                    n_in_season = 0
                if is_far:
                    end_singles_season(singles, singles_counts, singles_scratch)
            last_days, was_evening, max_r_au = days, is_evening, max(max_r_au, r_au)
            add_night(counts, probability)
            if is_far:
                add_night(singles_counts, weight)
            n_nights += weight
            n_detections += (1 - hidden_fraction) * detection_sum
            margin_mag += weight * margin
            log_r += weight * math.log(r_au)
            log_rate += weight * math.log(rate2) / 2
            if has_spans:
                season_days[n_in_season], season_probability[n_in_season] = days, probability
                n_in_season += 1
            if seeks_near:
                directions = plus(directions, weight, direction)
                mag_sum, log_delta = mag_sum + weight * mag, log_delta + weight * math.log(distance_au)
        if n_nights > 0:
            _end_season(records, counts, scratch)
            rest = 1.0
            if is_far:
                end_singles_season(singles, singles_counts, singles_scratch)
                if max_r_au >= rules.singles_min_r_au:
                    rest -= singles_records(singles, probabilities[body, len(records) :])
            for record in range(len(records)):
                probabilities[body, record] = rest * records[record]
            is_unbound = dot(start_velocity, start_velocity) * start_r_au > 2 * gm
            if rules.judges_spans or (seeks_near and (is_unbound or log_r / n_nights < math.log(_NEAR_R_AU))):
                end_near_season(at_most, season_days[:n_in_season], season_probability[:n_in_season])
                probabilities[body, _FIRST_WITH_THREE : len(records)] = 0
                for record in range(_N_NEAR_RECORDS):
                    probability = max(at_most[record + 1] - at_most[record], 0.0)
                    probabilities[body, n_records - _N_NEAR_RECORDS + record] = rest * probability
            means[body, 0], means[body, 1] = n_nights, n_detections
            for column, total in enumerate((margin_mag, log_r, log_rate, mag_sum, log_delta, *directions)):
                means[body, 2 + column] = total / n_nights
    return probabilities, means
