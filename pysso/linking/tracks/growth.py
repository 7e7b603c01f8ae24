"""Grows a track one tracklet at a time: predict every night, take the best match, refit, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import triple
from pysso.linking.evidence import LOG_TURN, log_orbit_evidence
from pysso.linking.priors import Sought
from pysso.linking.season.rates import Motions, with_motions
from pysso.linking.tracks.forecast import Brightness, best_tracklet, update_brightness
from pysso.orbits.fit import (
    GAMMA,
    GAMMA_RATE,
    Observations,
    OrbitFit,
    escape_speed_au_day,
    parameter_axes,
    path_of,
    position_velocity,
    refine_or_give_up,
)
from pysso.orbits.nbody import Planets
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.triples import length, minus, plus, times

FIT_TOLERANCE = 0.05
"""The search's orbit fits stop when χ² can fall by less than this."""
MIN_LOG_GAIN = 3.0
"""The log odds that a further tracklet, or a night's detections, must add to a track."""
# A bound orbit that exceeds its expected χ² by less than this needs no unbound rival.
_GOOD_EXCESS_CHI2 = 12.0


class Track(NamedTuple):
    """A fitted orbit, the observations that it fits, and the log odds that one object made them."""

    fit: OrbitFit
    observed: Observations
    brightness: Brightness
    log_weight: float
    """The part of its log odds that does not depend on the orbit."""
    log_odds: float


@kernel
def likeliest_fit(
    planets: Planets, observed: Observations, state: Floats, epoch_mjd_tdb: float, sought: Sought, hopeless_chi2: float
) -> OrbitFit:
    """Fit a bound orbit from `state`. If that fits badly and unbound ones are sought, return the likelier of the two.

    Each fit gives up if its χ² will not fall below `hopeless_chi2`.
    """
    bound = refine_or_give_up(planets, observed, state, epoch_mjd_tdb, 0.0, FIT_TOLERANCE, hopeless_chi2)
    position, velocity = position_velocity(bound.state)
    is_good = bound.converged and bound.chi2 < 2 * len(observed.mjd_tdb) + _GOOD_EXCESS_CHI2
    if not sought.max_excess_au_day > 0 or (is_good and length(velocity) < 0.9 * escape_speed_au_day(length(position))):
        return bound
    fast = refine_or_give_up(
        planets, observed, state, epoch_mjd_tdb, sought.max_excess_au_day, FIT_TOLERANCE, hopeless_chi2
    )
    if not (bound.converged and fast.converged):
        return fast if fast.converged else bound
    return fast if log_orbit_evidence(fast, observed, sought) > log_orbit_evidence(bound, observed, sought) else bound


@kernel
def with_tracklets(
    planets: Planets, track: Track, state: Floats, motions: Motions, added: Ints, hopeless_chi2: float
) -> Track:
    """Return a track with the tracklets in the rows `added` of `motions`, refitted from `state` and scored again.

    The fit gives up if its χ² will not fall below `hopeless_chi2`. If it does not converge, the log odds are -infinity.
    """
    observed = with_motions(track.observed, motions.rows, added)
    fit = likeliest_fit(planets, observed, state, track.fit.epoch_mjd_tdb, motions.sought, hopeless_chi2)
    log_weight, brightness = track.log_weight, track.brightness
    position, velocity = position_velocity(fit.state)
    for number in added:
        motion = motions.rows[number]
        # Straight motion gives the distance well enough for a magnitude.
        moved = plus(position, motion.mjd_tdb - fit.epoch_mjd_tdb, velocity)
        line_au = times(length(minus(moved, triple(motion.observer_au))), triple(motion.direction))
        evidence, brightness = update_brightness(brightness, motion, line_au)
        errors = float(motion.sigma_rad) * motion.sigma_rate
        log_weight += evidence - motion.log_false - 2 * LOG_TURN - 2 * math.log(errors)
    log_odds = log_weight + log_orbit_evidence(fit, observed, motions.sought) if fit.converged else -np.inf
    return Track(fit, observed, brightness, log_weight, log_odds)


@kernel
def ellipse_curvature(fit: OrbitFit, mjd_tdb: float) -> float:
    """Return roughly how far the error region at a time bends away from a straight ellipse, as a fraction of its
    length.
    """
    spread = (
        math.hypot(fit.root[GAMMA, GAMMA], fit.root[GAMMA, GAMMA_RATE]) * parameter_axes(fit.state, fit.origin_au)[3]
    )
    return min(0.5 * (spread + fit.root[GAMMA_RATE, GAMMA_RATE] * abs(mjd_tdb - fit.epoch_mjd_tdb)), 0.3)


@kernel
def grow(
    planets: Planets, track: Track, motions: Motions, closed: Bools, members: Ints, count: int, found: Ints
) -> tuple[Track, int]:
    """Add tracklets to a track, the best first and at most one a night, for as long as they raise its log odds.

    Nights that are marked in `closed` are skipped, and each night that is tried is marked. The new tracklets' rows are
    written to `members`, after the `count` that are there. Return the track and the new count. `found` is scratch
    space.
    """
    spans, had_match, thorough = motions.night_spans_tdb, np.zeros(len(closed), np.bool_), True
    while True:
        path = path_of(planets, track.fit, spans[0, 0], spans[-1, 1])
        best, best_gain = -1, MIN_LOG_GAIN
        for night in range(len(closed)):
            # Nights that had no match are searched again only when the others have run out.
            if not closed[night] and (thorough or had_match[night]):
                bend = ellipse_curvature(track.fit, spans[night, 0])
                number, gain = best_tracklet(path, motions, night, bend, track.brightness, found, closed[:0])
                had_match[night] = gain > 0
                if gain > best_gain:
                    best, best_gain = number, gain
        if best < 0:
            if thorough:
                return track, count
            thorough = True
            continue
        thorough = False
        closed[motions.rows[best].night], members[count] = True, best
        longer = with_tracklets(planets, track, track.fit.state, motions, members[count : count + 1], np.inf)
        if longer.log_odds > track.log_odds + MIN_LOG_GAIN:
            track, count = longer, count + 1
