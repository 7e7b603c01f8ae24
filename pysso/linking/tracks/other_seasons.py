"""The kernels that find a linkage's tracklets in other seasons.

One season leaves the radial speed so uncertain that a year later the error region is a long, curved streak. So the
range of that speed is cut into slices, each thin enough for its own ellipse to be nearly straight. One tracklet from
another season then fixes the orbit, and the track grows as it does within a season.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.evidence import log_orbit_evidence
from pysso.linking.results import Orbits, record_orbit
from pysso.linking.season.rates import Motions
from pysso.linking.tracks.forecast import SEARCH_SIGMAS, Brightness, best_tracklet
from pysso.linking.tracks.growth import MIN_LOG_GAIN, Track, ellipse_curvature, grow, likeliest_fit, with_tracklets
from pysso.linking.tracks.windows import InitialOrbits
from pysso.orbits.fit import GAMMA, GAMMA_RATE, Observations, OrbitFit, displaced_state, parameter_axes, path_of
from pysso.orbits.nbody import Planets
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Bools, Floats, Ints

# Across one slice, the distance at the far end of the survey changes by about this fraction.
_SLICE_DISTANCE_FRACTION = 0.04
_MAX_SLICES_A_SIDE = 25
# This many of the best first tracklets in other seasons are followed up, if each gains at least these log odds.
_N_FIRST_TRACKLETS, _MIN_FIRST_GAIN = 6, -4.0


class LinkageArrays(NamedTuple):
    """The orbits and absolute magnitudes of some linkages, and their observations, with the night of each.

    Those of linkage k run from `observation_starts[k]` to `observation_starts[k + 1]`.
    """

    starts: InitialOrbits
    h_mag: Floats
    sigma_h_mag: Floats
    observed: Observations
    night: Ints
    observation_starts: Ints


@kernel
def _radial_speed_slice(fit: OrbitFit, sigmas: float, width: float) -> OrbitFit:
    """Return the fit as it would be if its radial speed lay `sigmas` from the best, with `width` times its error."""
    root, change = fit.root.copy(), np.empty(6)
    for k in range(6):
        change[k], root[k, GAMMA_RATE] = sigmas * fit.root[k, GAMMA_RATE], width * fit.root[k, GAMMA_RATE]
    change[GAMMA] = max(change[GAMMA], -0.9 / parameter_axes(fit.state, fit.origin_au)[3])
    state = displaced_state(fit.state, fit.origin_au, change)
    return OrbitFit(
        state, fit.epoch_mjd_tdb, fit.origin_au, root, fit.residuals_rad, fit.jacobian, fit.chi2, fit.converged
    )


@kernel
def _best_first_tracklets(
    planets: Planets, track: Track, motions: Motions, closed: Bools, found: Ints
) -> tuple[Ints, Floats]:
    """Find the tracklets on nights that are not `closed` which best continue a track, over all slices of radial speed.

    Return their rows in `motions`, with -1 for an unused entry, and for each the state of the slice that predicted it.
    `found` is scratch space.
    """
    fit, spans = track.fit, motions.night_spans_tdb
    farthest_days = max(fit.epoch_mjd_tdb - spans[0, 0], spans[-1, 1] - fit.epoch_mjd_tdb)
    width = max(
        _SLICE_DISTANCE_FRACTION / (fit.root[GAMMA_RATE, GAMMA_RATE] * farthest_days),
        SEARCH_SIGMAS / _MAX_SLICES_A_SIDE,
    )
    n_a_side, width = (int(SEARCH_SIGMAS / width), width) if width < 1 else (0, 1.0)
    tracklets = np.full(_N_FIRST_TRACKLETS, -1)
    gains = np.full(_N_FIRST_TRACKLETS, _MIN_FIRST_GAIN)
    states = np.empty((_N_FIRST_TRACKLETS, 6))
    for step in range(-n_a_side, n_a_side + 1):
        sliced = _radial_speed_slice(fit, step * width, 0.5 * width if n_a_side else 1.0)
        log_slice_probability = (
            math.log(width / math.sqrt(2 * math.pi)) - 0.5 * (step * width) ** 2 if n_a_side else 0.0
        )
        path = path_of(planets, sliced, spans[0, 0], spans[-1, 1])
        for night in range(len(closed)):
            if closed[night]:
                continue
            number, gain = best_tracklet(
                path, motions, night, ellipse_curvature(sliced, spans[night, 0]), track.brightness, found, closed[:0]
            )
            slot = 0
            for k in range(_N_FIRST_TRACKLETS):
                if tracklets[slot] != number and (tracklets[k] == number or gains[k] < gains[slot]):
                    slot = k
            if gain + log_slice_probability > gains[slot]:
                tracklets[slot], gains[slot] = number, gain + log_slice_probability
                for axis in range(6):
                    states[slot, axis] = sliced.state[axis]
    return tracklets, states


@kernel
def extend_linkages(
    planets: Planets, linkages: LinkageArrays, motions: Motions, variability_mag: float, orbits: Orbits
) -> Ints:
    """Extend each linkage by tracklets of other nights, and return the rows in `motions` that each gained, in turn.

    For a linkage that gains any, its row of `orbits` is filled with the new fit, and with the gain as its log odds.
    """
    n_nights, every = len(motions.night_spans_tdb), linkages.observed
    found, listed, size = np.empty(len(motions.rows) + 1, np.int64), np.empty(0, np.int64), 0
    for number in range(len(linkages.h_mag)):
        a, b = linkages.observation_starts[number], linkages.observation_starts[number + 1]
        observed = Observations(every.mjd_tdb[a:b], every.observer_au[a:b], every.direction[a:b], every.sigma_rad[a:b])
        state, epoch_mjd_tdb = linkages.starts.rows[number, 0].copy(), linkages.starts.epoch_mjd_tdb[number]
        fit = likeliest_fit(planets, observed, state, epoch_mjd_tdb, motions.sought, np.inf)
        if not fit.converged:
            continue
        brightness = Brightness(linkages.h_mag[number], linkages.sigma_h_mag[number] ** 2, variability_mag)
        base = Track(fit, observed, brightness, -log_orbit_evidence(fit, observed, motions.sought), 0.0)
        own = np.zeros(n_nights, np.bool_)
        for night in linkages.night[a:b]:
            own[night] = True
        first_tracklets, states = _best_first_tracklets(planets, base, motions, own, found)

        best, best_members = base, np.empty(0, np.int64)
        for k, first_tracklet in enumerate(first_tracklets):
            known = first_tracklet < 0
            for member in best_members:
                known |= member == first_tracklet
            if known:
                continue
            closed, members = own.copy(), np.empty(n_nights + 1, np.int64)
            closed[motions.rows[first_tracklet].night], members[0] = True, first_tracklet
            track = with_tracklets(planets, base, states[k], motions, members[:1], np.inf)
            if track.log_odds > _MIN_FIRST_GAIN:
                track, count = grow(planets, track, motions, closed, members, 1, found)
                if track.log_odds > best.log_odds:
                    best, best_members = track, members[:count]
        if best.log_odds > MIN_LOG_GAIN / 2:
            listed = record_orbit(orbits, number, best.fit, best.log_odds, best_members, listed, size)
            size += len(best_members)
    return listed[:size]
