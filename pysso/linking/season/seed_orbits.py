"""Fit an orbit to each seed of three tracklets, and grow it into a cluster through the rest of the season."""

import numpy as np

from pysso.linking.catalogue import Record, Records, triple
from pysso.linking.decoys import rotate
from pysso.linking.results import Orbits, record_orbit
from pysso.linking.season.barycentric_view import range_ratio
from pysso.linking.season.rates import Motions
from pysso.linking.season.triples import SeedLimits
from pysso.linking.tracks.forecast import Brightness, best_tracklet
from pysso.linking.tracks.growth import Track, grow, with_tracklets
from pysso.orbits.fit import OrbitFit, blank_observations, path_of
from pysso.orbits.nbody import Planets
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.triples import Triple, minus, plus, row, times

# Above these log odds, a cluster takes all the tracklets along its path, and seeds that hold two of them are skipped.
_EXCLUSIVE_LOG_ODDS = 15.0
# Three tracklets of one object stay far below this chi-square, even with an outlier and from a rough start.
_HOPELESS_CHI2 = 250.0


@kernel
def _position_at_distance(tracklet: Record, gamma: float) -> Triple:
    """Return the barycentric position (au) on a tracklet's line of sight that has the inverse distance `gamma`."""
    direction, observer_au = triple(tracklet.direction), triple(tracklet.observer_au)
    return plus(observer_au, range_ratio(direction, observer_au, gamma) / gamma, direction)


@kernel
def distant_states(seeds: Records, tracklets: Records) -> Floats:
    """Return a rough state for each seed of the search by trial distances, from the chord between two tracklets."""
    states = np.empty((len(seeds), 6))
    for number, seed in enumerate(seeds):
        anchor, partner = tracklets[seed.tracklets[0]], tracklets[seed.tracklets[1]]
        days, gamma = partner.mjd_tdb - anchor.mjd_tdb, max(seed.gamma, 1e-3)
        start = _position_at_distance(anchor, gamma)
        end = _position_at_distance(partner, gamma / (1 - seed.kappa * days))
        velocity = plus(times(1 / days, minus(end, start)), GM_TOTAL_AU3_DAY2 * gamma**3 * days / 2, start)
        for axis in range(3):
            states[number, axis], states[number, axis + 3] = start[axis], velocity[axis]
    return states


@kernel
def _fit_seed(planets: Planets, state: Floats, tracklets: Motions, members: Ints, variability_mag: float) -> Track:
    """Fit an orbit to a seed's three tracklets, from a state at the time of the first, and return the track."""
    nothing, epoch_mjd_tdb = np.empty((0, 2)), tracklets.rows[members[0]].mjd_tdb
    fit = OrbitFit(state, epoch_mjd_tdb, (0.0, 0.0, 0.0), nothing, nothing, np.empty((0, 2, 6)), 0.0, False)
    empty = Track(fit, blank_observations(0), Brightness(np.nan, np.nan, variability_mag), 0.0, 0.0)
    return with_tracklets(planets, empty, state, tracklets, members[:3], _HOPELESS_CHI2)


@kernel
def _set_motion(tracklet: Record, direction: Triple, rate: Triple) -> None:
    """Overwrite a tracklet record's direction and rate."""
    for axis in range(3):
        tracklet.direction[axis], tracklet.rate[axis] = direction[axis], rate[axis]


@kernel
def grow_seeds(
    planets: Planets, seeds: Records, states: Floats, tracklets: Motions, limits: SeedLimits, rotations: Floats,
    is_taken: Bools, orbits: Orbits,
) -> tuple[Ints, int]:  # fmt: skip
    """Fit an orbit to each seed from its state, in order, and add the season's other tracklets to those that pass.

    A seed that passes fills its row of `orbits`. Returns the rows of those clusters' tracklets, one cluster after
    another, and the number of seeds skipped as repeats of an earlier cluster. A decoy meets the same tests as the
    other seeds, but never causes one to be skipped. The tracklets along the likeliest clusters are marked in
    `is_taken`.
    """
    n_nights, owner = len(tracklets.night_spans_tdb), np.full(len(tracklets.rows), -1)
    members, found = np.empty(n_nights + 1, np.int64), np.empty(len(tracklets.rows) + 1, np.int64)
    listed, size, repeats = np.empty(0, np.int64), 0, 0
    for number in range(len(seeds)):
        closed = np.zeros(n_nights, np.bool_)
        for k in range(3):
            members[k] = seeds[number].tracklets[k]
            closed[tracklets.rows[members[k]].night] = True
        is_decoy, third = seeds[number].shift > 0, tracklets.rows[members[2]]
        a, b, c = owner[members[0]], owner[members[1]], owner[members[2]]
        if a == b == c >= 0 or int(is_taken[members[0]]) + is_taken[members[1]] + is_taken[members[2]] >= 2:
            repeats += not is_decoy
            continue
        direction, rate = triple(third.direction), triple(third.rate)
        if is_decoy:
            rotation = row(rotations, seeds[number].shift)
            _set_motion(third, rotate(direction, rotation), rotate(rate, rotation))
        track = _fit_seed(planets, states[number].copy(), tracklets, members, limits.variability_mag)
        _set_motion(third, direction, rate)
        if track.log_odds < limits.min_log_odds + seeds[number].extra_log_odds:
            continue
        track, count = grow(planets, track, tracklets, closed, members, 3, found)
        listed = record_orbit(orbits, number, track.fit, track.log_odds, members[:count], listed, size)
        size += count
        if is_decoy:
            continue
        for member in members[:count]:
            if owner[member] < 0 or orbits.log_odds[owner[member]] < track.log_odds:
                owner[member] = number
        if track.log_odds > _EXCLUSIVE_LOG_ODDS:
            # A long night gives an object many overlapping tracklets, and each of their triples is a seed.
            path = path_of(planets, track.fit, tracklets.night_spans_tdb[0, 0], tracklets.night_spans_tdb[-1, 1])
            for member in members[:count]:
                best_tracklet(
                    path, tracklets, int(tracklets.rows[member].night), 0.0, track.brightness, found, is_taken
                )
    return listed[:size], repeats
