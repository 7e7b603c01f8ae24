"""Follow the orbit of each pair of tracklets to other nights, and find the third tracklets that confirm it."""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import Record, Records, triple
from pysso.linking.decoys import rotate
from pysso.linking.evidence import LOG_TURN, log_misfit, log_same_brightness
from pysso.linking.near.phase_grid import (
    Axes,
    NightFrame,
    PhaseGrid,
    heading_range,
    modulus,
    night_frame,
    plane_position,
    plane_shift,
    points_in_box,
)
from pysso.linking.near.two_tracklets import MIN_GAMMA, State, end_states, solar_pull
from pysso.linking.season.barycentric_view import inner
from pysso.linking.season.triples import SEED, TRIPLES_KEPT, TRIPLES_TRIED, SeedLimits
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import LIGHT_AU_DAY
from pysso.sky.triples import Triple, dot, length, minus, plus, row, times, unit

_SIGMAS, _MAX_CHI2, _MAX_STEP_DAYS = 4.0, 50.0, 4.0
# The error region is curved, so it is widened by this fraction of its length.
_CURVATURE = 0.07
# An error ellipse longer than this says too little to be worth searching.
_MAX_ERROR_RAD = 0.02
# A third tracklet that gives a seed this much more than the minimum log odds ends the search for others.
_DECISIVE_LOG_ODDS = 25.0
_MAX_SEEDS_A_PAIR = 8
_STATION_AU_DAY, _MAX_TIDE_RAD_DAY2 = 2.8e-4, 5e-4
# Beyond 120° from the plane's centre, its projection is of no use.
_MIN_COSINE = -0.5

_Spread = tuple[State, State, State]
"""An orbit, and the two that lie one standard error from it along independent directions."""


class NightGrids(NamedTuple):
    """Each night's two `PhaseGrid`s at its middle, one after another. They have the same cells.

    The second has the tracklets whose rates are poorly measured, as if they had no motion.
    """

    whole: PhaseGrid
    point_starts: Ints
    bucket_starts: Ints
    max_parallax_au: Floats
    half_days: Floats
    sigma_rate: Floats
    """The greatest error of a rate that each grid's boxes allow for."""


class _Forecast(NamedTuple):
    """A position and a rate in the plane, with the changes that each of the two errors makes in them."""

    position: complex
    rate: complex
    shifts: tuple[complex, complex]
    drifts: tuple[complex, complex]


@inner_kernel
def _advanced(state: State, sun_au: Triple, days: float) -> State:
    """Return a state after one Runge-Kutta-Nyström step under the Sun's pull."""
    (position, velocity), k1 = state, solar_pull(state.position, sun_au)
    k2 = solar_pull(plus(plus(position, days / 2, velocity), days**2 / 8, k1), sun_au)
    k3 = solar_pull(plus(plus(position, days, velocity), days**2 / 2, k2), sun_au)
    return State(
        plus(plus(position, days, velocity), days**2 / 6, plus(k1, 2.0, k2)),
        plus(velocity, days / 6, plus(plus(k1, 4.0, k2), 1.0, k3)),
    )


@inner_kernel
def _all_advanced(spread: _Spread, sun_au: Triple, days: float) -> _Spread:
    """Return the three orbits after some days."""
    n_steps = int(abs(days) / _MAX_STEP_DAYS) + 1
    for _ in range(n_steps):
        h = days / n_steps
        spread = _advanced(spread[0], sun_au, h), _advanced(spread[1], sun_au, h), _advanced(spread[2], sun_au, h)
    return spread


@inner_kernel
def _seen(
    state: State, sun_au: Triple, days: float, observer: State, axes: Axes, rotation: Triple
) -> tuple[complex, complex]:
    """Return the position and the rate in the plane, a part of a day after a state, in a sky that is rotated."""
    pull = solar_pull(state.position, sun_au)
    line = minus(plus(plus(state.position, days, state.velocity), days**2 / 2, pull), observer.position)
    inverse = 1 / length(line)
    direction, rate = times(inverse, line), times(inverse, minus(plus(state.velocity, days, pull), observer.velocity))
    if rotation[0] or rotation[1]:
        direction, rate = rotate(direction, times(-1.0, rotation)), rotate(rate, times(-1.0, rotation))
    return plane_position(axes, direction), plane_shift(axes, direction, rate)


@inner_kernel
def _forecast(spread: _Spread, sun_au: Triple, days: float, observer: State, axes: Axes, rotation: Triple) -> _Forecast:
    """Return what `_seen` gives for the first orbit, and how that differs for the other two."""
    position, rate = _seen(spread[0], sun_au, days, observer, axes, rotation)
    one, other = (
        _seen(spread[1], sun_au, days, observer, axes, rotation),
        _seen(spread[2], sun_au, days, observer, axes, rotation),
    )
    return _Forecast(position, rate, (one[0] - position, other[0] - position), (one[1] - rate, other[1] - rate))


@inner_kernel
def _match(forecast: _Forecast, third: Record, axes: Axes, blur_rad: float) -> tuple[float, float, float]:
    """Return the log density of a tracklet under a forecast, and the two standard errors that fit it best.

    `blur_rad` is the error that the pair's own positions add. The log density is -infinity for a clear miss.
    """
    (a, b), (da, db), direction = forecast.shifts, forecast.drifts, triple(third.direction)
    miss = plane_position(axes, direction) - forecast.position
    drift = plane_shift(axes, direction, triple(third.rate)) - forecast.rate
    weight = 1 / (third.sigma_rad**2 + blur_rad**2 + _CURVATURE**2 * inner(a, a))
    rate_weight = 1 / (third.sigma_rate**2 + _CURVATURE**2 * inner(da, da))
    aa, bb = (
        1 + weight * inner(a, a) + rate_weight * inner(da, da),
        1 + weight * inner(b, b) + rate_weight * inner(db, db),
    )
    ab = weight * inner(a, b) + rate_weight * inner(da, db)
    pull_a = weight * inner(a, miss) + rate_weight * inner(da, drift)
    pull_b = weight * inner(b, miss) + rate_weight * inner(db, drift)
    determinant = aa * bb - ab * ab
    along_a, along_b = (bb * pull_a - ab * pull_b) / determinant, (aa * pull_b - ab * pull_a) / determinant
    chi2 = weight * inner(miss, miss) + rate_weight * inner(drift, drift) - along_a * pull_a - along_b * pull_b
    if not chi2 < _MAX_CHI2:
        return -np.inf, 0.0, 0.0
    log_density = math.log(weight * rate_weight / math.sqrt(determinant)) - 2 * LOG_TURN + log_misfit(max(chi2, 0.0), 4)
    return log_density, along_a, along_b


@inner_kernel
def _candidates(forecast: _Forecast, grids: NightGrids, night: int, gamma: float, blur_rad: float, found: Ints) -> int:
    """Write to `found` the night's tracklets that lie near a forecast for the Earth's centre. Return their number."""
    (a, b), (da, db), speed, whole, count = forecast.shifts, forecast.drifts, modulus(forecast.rate), grids.whole, 0
    x, y, heading = forecast.position.real, forecast.position.imag, math.atan2(forecast.rate.imag, forecast.rate.real)
    half_x, half_y = _SIGMAS * math.sqrt(a.real**2 + b.real**2), _SIGMAS * math.sqrt(a.imag**2 + b.imag**2)
    # The object's speed changes during the night, as its distance does.
    change = grids.half_days[night] * (_MAX_TIDE_RAD_DAY2 + 0.2 * speed)
    blur_rad = _SIGMAS * (blur_rad + _CURVATURE * modulus(a)) + gamma * grids.max_parallax_au[night]
    for part in (2 * night, 2 * night + 1):
        points = whole.points[grids.point_starts[part] : grids.point_starts[part + 1]]
        if not len(points):
            continue
        starts = whole.starts[grids.bucket_starts[part] : grids.bucket_starts[part + 1]]
        margin = blur_rad + grids.half_days[night] * (change / 2 + _SIGMAS * grids.sigma_rate[part])
        middle, half = (x, y, 0.0, 0.0), (half_x + margin, half_y + margin, 0.0, 0.0)
        if part == 2 * night:
            across = _SIGMAS * math.sqrt(inner(da, da) + inner(db, db) + grids.sigma_rate[part] ** 2)
            across += gamma * _STATION_AU_DAY + change
            middle, half = (x, y, speed, heading), (half[0], half[1], across, heading_range(speed - across, across))
        grid = PhaseGrid(points, starts, whole.per_cell)
        for _ in range(points_in_box(grid, middle, half, found[count:])):
            found[count], count = points[found[count]].tracklet, count + 1
    return count


@inner_kernel
def _moved_state(pair: Record, tracklets: Records, frame: NightFrame, along_a: float, along_b: float) -> State:
    """Return the state at a pair's first tracklet, if its unknowns are moved by these numbers of standard errors."""
    gamma = max(pair.gamma + along_a * pair.root[0], MIN_GAMMA)
    stretch = pair.stretch + along_a * pair.root[1] + along_b * pair.root[2]
    return end_states(tracklets[pair.first], tracklets[pair.second], frame, gamma, stretch)[0]


@inner_kernel
def _log_brightness_odds(
    pair: Record, tracklets: Records, third: Record, distance_au: float, limits: SeedLimits
) -> float:
    """Return the log odds that a third tracklet, at this distance, has the brightness of a pair's object."""
    first, second = tracklets[pair.first], tracklets[pair.second]
    first_mag = (first.mag + second.mag - 5 * math.log10(pair.stretch)) / 2
    # The light curve adds its variance once to the third tracklet, and half of that to the mean of the pair.
    variance_mag2 = (first.mag_err**2 + second.mag_err**2) / 4 + 1.5 * limits.variability_mag**2
    gap_mag = third.mag - first_mag - 5 * math.log10(distance_au * pair.gamma)
    return log_same_brightness(gap_mag, variance_mag2 + third.mag_err**2)


@inner_kernel
def _put_seed(seed: Record, pair: Record, third: int, shift: int, log_odds: float) -> None:
    """Fill a `SEED` record."""
    seed.tracklets[0], seed.tracklets[1], seed.tracklets[2] = pair.first, pair.second, third
    seed.shift, seed.log_odds, seed.extra_log_odds = shift, log_odds, 0.0


@inner_kernel
def _put_state(states: Floats, index: int, state: State, observer_au: Triple) -> None:
    """Write a state into a row of `states`, moved on from when the light left it to when that was seen."""
    position = plus(state.position, length(minus(state.position, observer_au)) / LIGHT_AU_DAY, state.velocity)
    for axis in range(3):
        states[index, axis], states[index, axis + 3] = position[axis], state.velocity[axis]


@kernel
def find_thirds(
    pairs: Records, reach_days: Floats, tracklets: Records, grids: NightGrids, frames: Floats, axes: Axes,
    rotations: Floats, limits: SeedLimits, tally: Ints,
) -> tuple[Records, Floats]:  # fmt: skip
    """Return `SEED` records for the pairs that a third tracklet confirms, and each one's state at its first tracklet.

    Each pair is followed to the nights that are within its `reach_days` of both its own, in each of the `rotations` of
    their sky. The numbers of triples that were tried and kept are added to `tally`.
    """
    seeds, states, count = np.empty(64, SEED), np.empty((64, 6)), 0
    found = np.empty(4 * np.diff(grids.point_starts).max() + 2, np.int64)
    for number, pair in enumerate(pairs):
        if count + _MAX_SEEDS_A_PAIR > len(seeds):
            seeds, states = np.concatenate((seeds, seeds)), np.concatenate((states, states))
        room = seeds[count : count + _MAX_SEEDS_A_PAIR], states[count:]
        count += _follow(
            pair, reach_days[number], tracklets, grids, frames, axes, rotations, limits, found, room, tally
        )
    return seeds[:count], states[:count]


@inner_kernel
def _follow(
    pair: Record, reach_days: float, tracklets: Records, grids: NightGrids, frames: Floats, axes: Axes,
    rotations: Floats, limits: SeedLimits, found: Ints, room: tuple[Records, Floats], tally: Ints,
) -> int:  # fmt: skip
    """Write one pair's seeds and their states to `room`, and return their number.

    The orbit is stepped from night to night, forwards and then backwards. A forecast for the Earth's centre at the
    night's middle picks the candidates, and one for each candidate's own time and station weighs it.
    """
    first, second, (seeds, states), count = tracklets[pair.first], tracklets[pair.second], room, 0
    own = night_frame(frames, first.night)
    start = (
        _moved_state(pair, tracklets, own, 0.0, 0.0),
        _moved_state(pair, tracklets, own, 1.0, 0.0),
        _moved_state(pair, tracklets, own, 0.0, 1.0),
    )
    gap_days = second.mjd_tdb - first.mjd_tdb
    for step in (1, -1):
        spread, now = start, first.mjd_tdb
        for night in range(first.night + step, len(frames) if step > 0 else -1, step):
            frame = night_frame(frames, night)
            days = max(frame.mjd_tdb - first.mjd_tdb, second.mjd_tdb - frame.mjd_tdb, gap_days)
            if days > reach_days:
                break
            if night == second.night:
                continue
            spread, now = _all_advanced(spread, frame.sun_au, frame.mjd_tdb - now), frame.mjd_tdb
            line_au, earth = minus(spread[0].position, frame.earth_au), State(frame.earth_au, frame.earth_au_day)
            if not dot(unit(line_au), axes[2]) > _MIN_COSINE:
                break
            nearest_gamma = 1 / length(line_au) * (1 + _SIGMAS * pair.root[0] / pair.gamma)
            blur_rad = (first.sigma_rad + second.sigma_rad) * days / gap_days
            for shift in range(len(rotations)):
                rotation = row(rotations, shift)
                rough = _forecast(spread, frame.sun_au, 0.0, earth, axes, rotation)
                if not modulus(rough.shifts[0]) + modulus(rough.shifts[1]) < _MAX_ERROR_RAD:
                    break
                for k in range(_candidates(rough, grids, night, nearest_gamma, blur_rad, found)):
                    third, tally[TRIPLES_TRIED] = tracklets[found[k]], tally[TRIPLES_TRIED] + (shift == 0)
                    station = State(triple(third.observer_au), triple(third.observer_au_day))
                    exact = _forecast(spread, frame.sun_au, third.mjd_tdb - now, station, axes, rotation)
                    log_density, along_a, along_b = _match(exact, third, axes, blur_rad)
                    if not log_density > -np.inf:
                        continue
                    log_odds = pair.log_odds + log_density - third.log_false
                    log_odds += _log_brightness_odds(pair, tracklets, third, length(line_au), limits)
                    if not log_odds >= limits.min_log_odds:
                        continue
                    best_state = _moved_state(pair, tracklets, own, along_a, along_b)
                    _put_seed(seeds[count], pair, found[k], shift, log_odds)
                    _put_state(states, count, best_state, triple(first.observer_au))
                    count, tally[TRIPLES_KEPT] = count + 1, tally[TRIPLES_KEPT] + (shift == 0)
                    if count == len(seeds) or (shift == 0 and log_odds > limits.min_log_odds + _DECISIVE_LOG_ODDS):
                        return count
    return count
