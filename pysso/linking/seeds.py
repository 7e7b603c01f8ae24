"""Triples of tracklets on three nights that one object in a shell of distance may have made."""

import math
from typing import NamedTuple

import numpy as np

from pysso._kernel import Bools, Floats, Ints, kernel
from pysso.linking.catalogue import Record, Records
from pysso.linking.evidence import log_misfit, log_same_brightness
from pysso.linking.grid import Box, Grid, inside, is_near
from pysso.linking.motions import RATE_SIGMAS
from pysso.linking.shell import (
    Belief,
    Linear,
    Shell,
    best,
    bending,
    chord_stretch,
    expected,
    from_chord,
    from_rate,
    inner,
    less,
    log_volume,
    prior,
    scaled,
    slack_variance,
    track_at,
    track_of,
    updated,
)
from pysso.sky.triples import row

_PAIR_CHI2, _TRIPLE_CHI2 = 22.0, 32.0
_BEST_BRIGHTNESS = 1.7
"""More than the log odds that two equal magnitudes can add."""

SEED = np.dtype([("motions", "i8", (3,)), ("log_odds", "f8"), ("gamma", "f8"), ("kappa", "f8")])
"""Its tracklets, the anchor first, and γ and κ at the anchor's time."""

PAIRS_TRIED, PAIRS_KEPT, TRIPLES_TRIED, SEEDS = range(4)


class Nights(NamedTuple):
    """For each night: its middle, half its length, and the observer then, in the bin's frame."""

    mjd_tdb: Floats
    half_days: Floats
    observer_au: Floats
    observer_au_day: Floats


class Limits(NamedTuple):
    min_pair_log_odds: float
    min_log_odds: float
    variability_mag: float


class _Pair(NamedTuple):
    """Two tracklets, with the V that their chord gives and what their rates then say of δ and κ."""

    days: float
    chord: Linear
    chord_variance: float
    belief: Belief
    log_weight: float
    """All of their log odds but the density of the gaps."""
    mag: float
    mag_variance: float


@kernel
def _window(
    anchor: Record, known: Linear, variance: float, belief: Belief, shell: Shell, nights: Nights, night: int,
    other_variance: float,
) -> Box:  # fmt: skip
    """Where on a night to find a tracklet whose estimates of V agree with one that is `known` to a `variance`."""
    start, days, gamma = track_of(anchor), nights.mjd_tdb[night] - anchor.mjd_tdb, shell.gamma
    bend, speed = bending(start, gamma), math.sqrt(inner(known.value, known.value))
    place = start.place + scaled(days, start.rate)
    rate = scaled(1 + inner(place, place), known.value)
    guess = track_at(place, rate, row(nights.observer_au, night), row(nights.observer_au_day, night), gamma)
    variance += slack_variance(shell, speed, days)

    shift, x2, y2 = expected(belief, less(known, from_chord(start, guess, days, gamma, bend)))
    lever = chord_stretch(start.place, place) * days
    spread = complex(math.sqrt(x2 + variance), math.sqrt(y2 + variance))
    blur = 1.2 * speed * nights.half_days[night] + 0.05 * abs(lever) * (abs(shift.real) + abs(shift.imag))
    place_reach = scaled(RATE_SIGMAS * abs(lever), spread) + complex(blur, blur)

    change, x2, y2 = expected(belief, less(known, from_rate(guess, days, gamma, bend)))
    stretch, variance = 1 + inner(place, place), variance + other_variance
    rate_reach = scaled(RATE_SIGMAS * stretch, complex(math.sqrt(x2 + variance), math.sqrt(y2 + variance)))
    return Box(place + scaled(lever, shift), place_reach, rate + scaled(stretch, change), rate_reach)


@kernel
def _with_tracklet(anchor: Record, other: Record, pair: _Pair, belief: Belief, shell: Shell) -> Belief:
    """The belief after the other's rate is set against the pair's chord."""
    days, speed = other.mjd_tdb - anchor.mjd_tdb, math.sqrt(inner(pair.chord.value, pair.chord.value))
    estimate = from_rate(track_of(other), days, shell.gamma, bending(track_of(anchor), shell.gamma))
    slack = slack_variance(shell, speed, max(abs(days), abs(pair.days)))
    return updated(belief, less(estimate, pair.chord), other.rate_variance + pair.chord_variance + slack)


@kernel
def _pair(anchor: Record, other: Record, shell: Shell) -> _Pair:
    days, start = other.mjd_tdb - anchor.mjd_tdb, track_of(anchor)
    chord = from_chord(start, track_of(other), days, shell.gamma, bending(start, shell.gamma))
    variance = (anchor.place_variance + other.place_variance) / (days * days)
    log_weight = shell.log_objects + anchor.log_weight + other.log_weight
    pair = _Pair(days, chord, variance, prior(shell), log_weight, anchor.mag, anchor.mag_variance)
    belief = _with_tracklet(anchor, other, pair, _with_tracklet(anchor, anchor, pair, pair.belief, shell), shell)
    return _Pair(days, chord, variance, belief, log_weight, anchor.mag, anchor.mag_variance)


@kernel
def _weighed(pair: _Pair, other: Record, variability_mag: float) -> _Pair:
    """With the evidence of the two magnitudes, and their mean."""
    first, second = pair.mag_variance + variability_mag**2, other.mag_variance + variability_mag**2
    gap_mag = other.mag - pair.mag
    mag, variance = pair.mag + gap_mag * first / (first + second), first * second / (first + second)
    log_weight = pair.log_weight + log_same_brightness(gap_mag, first + second)
    return _Pair(pair.days, pair.chord, pair.chord_variance, pair.belief, log_weight, mag, variance)


@kernel
def _third(anchor: Record, pair: _Pair, other: Record, shell: Shell, variability_mag: float) -> tuple[float, Belief]:
    """The log odds of three tracklets, and what they say of δ and κ."""
    days, start = other.mjd_tdb - anchor.mjd_tdb, track_of(anchor)
    belief = _with_tracklet(anchor, other, pair, pair.belief, shell)
    chord = from_chord(start, track_of(other), days, shell.gamma, bending(start, shell.gamma))
    variance = pair.chord_variance + (anchor.place_variance + other.place_variance) / (days * days)
    variance += slack_variance(shell, math.sqrt(inner(chord.value, chord.value)), days)
    belief = updated(belief, less(chord, pair.chord), variance)
    chi2 = best(belief)[2]
    if not chi2 < _TRIPLE_CHI2:
        return -np.inf, belief
    log_odds = pair.log_weight + other.log_weight + log_misfit(chi2, np.int64(6))
    log_odds += log_same_brightness(other.mag - pair.mag, pair.mag_variance + other.mag_variance + variability_mag**2)
    return log_odds + log_volume(belief, np.int64(4), pair.days * days), belief


@kernel
def _thirds(nights: Nights, night_starts: Ints, first: int, second: int, found: Ints) -> int:
    """Write the nights with which these two would be the closer neighbours of three, and return their number."""
    early, late = min(nights.mjd_tdb[first], nights.mjd_tdb[second]), max(nights.mjd_tdb[first], nights.mjd_tdb[second])
    count = 0
    for night, mjd_tdb in enumerate(nights.mjd_tdb):
        found[count] = night
        count += night_starts[night + 1] > night_starts[night] and max(early - mjd_tdb, mjd_tdb - late) >= late - early
    return count


@kernel
def find_seeds(
    images: Records, night_starts: Ints, is_anchor: Bools, grid: Grid, nights: Nights, usual_variance: Floats,
    shell: Shell, limits: Limits, seeds: Records, counts: Ints,
) -> None:  # fmt: skip
    """Write to `seeds` as many as fit, and count them all.

    Of a pair, the anchor is the tracklet with the less certain rate, so that its own error bounds the search.
    """
    n_nights = len(nights.mjd_tdb)
    partners, others = np.empty(len(images) + 1, np.int64), np.empty(len(images) + 1, np.int64)
    thirds, fastest = np.empty(n_nights + 1, np.int64), 0.5 * shell.max_rate
    for night in range(n_nights):
        for second in range(n_nights):
            n_thirds = _thirds(nights, night_starts, night, second, thirds)
            if second == night or not n_thirds or night_starts[second + 1] == night_starts[second]:
                continue
            days = nights.mjd_tdb[second] - nights.mjd_tdb[night]
            for a in range(night_starts[night], night_starts[night + 1]):
                anchor = images[a]
                if not is_anchor[anchor.motion]:
                    continue
                reach = (abs(days) + 1) * (RATE_SIGMAS * math.sqrt(anchor.rate_variance) + fastest)
                if not is_near(grid, second, anchor.place + scaled(days, anchor.rate), reach):
                    continue
                own = from_rate(track_of(anchor), 0.0, shell.gamma, 0.0)
                box = _window(
                    anchor, own, anchor.rate_variance, prior(shell), shell, nights, second, anchor.rate_variance
                )
                for b in range(inside(grid, second, box, partners)):
                    partner = images[partners[b]]
                    if (partner.rate_variance, second) > (anchor.rate_variance, night):
                        continue
                    counts[PAIRS_TRIED] += 1
                    pair = _pair(anchor, partner, shell)
                    chi2 = best(pair.belief)[2]
                    if not chi2 < _PAIR_CHI2:
                        continue
                    log_gaps = log_volume(pair.belief, np.int64(2), pair.days) + log_misfit(chi2, np.int64(4))
                    if pair.log_weight + log_gaps + _BEST_BRIGHTNESS < limits.min_pair_log_odds:
                        continue
                    pair = _weighed(pair, partner, limits.variability_mag)
                    if pair.log_weight + log_gaps < limits.min_pair_log_odds:
                        continue
                    counts[PAIRS_KEPT] += 1
                    for third in thirds[:n_thirds]:
                        ahead = nights.mjd_tdb[third] - anchor.mjd_tdb
                        place = anchor.place + scaled(ahead * (1 + inner(anchor.place, anchor.place)), pair.chord.value)
                        if not is_near(grid, third, place, (abs(ahead) + 1) * fastest):
                            continue
                        box = _window(
                            anchor, pair.chord, pair.chord_variance, pair.belief, shell, nights, third,
                            usual_variance[third],
                        )  # fmt: skip
                        for c in range(inside(grid, third, box, others)):
                            counts[TRIPLES_TRIED] += 1
                            other = images[others[c]]
                            log_odds, belief = _third(anchor, pair, other, shell, limits.variability_mag)
                            if log_odds >= limits.min_log_odds:
                                seed = seeds[min(counts[SEEDS], len(seeds) - 1)]
                                seed.motions[0], seed.motions[1] = anchor.motion, partner.motion
                                seed.motions[2], seed.log_odds = other.motion, log_odds
                                seed.gamma, seed.kappa = shell.gamma + best(belief)[0], best(belief)[1]
                                counts[SEEDS] += 1
