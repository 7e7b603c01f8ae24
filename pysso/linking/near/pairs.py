"""Find the pairs of tracklets on two nights that one orbit fits.

Carried to the time between them, an object's two tracklets miss each other by three things. The station's daily motion
adds a parallax to both rates, which gives the distance. A change of distance changes the speed, and makes them
overshoot. The rest is small. So a box of the index holds few candidates, and few of those need an orbit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pysso.linking.catalogue import Record, Records
from pysso.linking.evidence import log_same_brightness
from pysso.linking.near.phase_grid import (
    N_LAYERS,
    Axes,
    NightFrame,
    Quad,
    carried,
    heading_range,
    index_points,
    layer_of,
    modulus,
    night_frame,
    plane_shift,
    points_in_box,
    sky_direction,
)
from pysso.linking.near.two_tracklets import MAX_PAIR_CHI2, MIN_GAMMA, fit_pair, log_prior_at, log_rate_odds
from pysso.linking.priors import Sought
from pysso.linking.season.barycentric_view import inner, scaled
from pysso.linking.season.triples import PAIRS_KEPT, PAIRS_TRIED, SeedLimits
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.triples import Triple, dot, minus, plus, put, row, times

PAIR = np.dtype(
    [
        ("first", "i4"),
        ("second", "i4"),
        ("gamma", "f8"),
        ("stretch", "f8"),
        ("root", "f8", (3,)),
        ("log_odds", "f8"),
    ]
)

_SIGMAS = 4.5
_EVERYWHERE = (-np.inf, np.inf, -np.inf, np.inf)
# An object that moves across the line of sight more slowly than this, in au a day, is rare. So a rate limits γ, within
# the range that follows.
_LEAST_SPEED_AU_DAY, _MIN_GAMMA_LIMIT, _MAX_GAMMA_LIMIT = 0.002, 4.0, 40.0
# The distance changes by at most this fraction a day, and this many times the rate on the sky.
_KAPPA, _KAPPA_PER_RATE, _MAX_SPEED_RATIO = 0.03, 1.5, 3.0
# The Sun's tide on a slow object changes by at most this much, in radians a day³.
_JERK_RAD_DAY3, _MEAN_MOTION = 1.5e-5, 0.0172
# Below this rate, a change of speed is as likely to come from the tide as from a change of distance.
_TIDAL_RATE = math.radians(0.3)
# Of a night's tracklets, this fraction is allowed for in each box.
_COVERED = 0.98
# The prior is also tried this many standard errors nearer, since a poorly known distance may come out absurdly far.
_NEARER_SIGMAS = 1.0
# Where the parallax tells nothing, γ is taken as an asteroid's, with this weight against the noise in position.
_USUAL_GAMMA, _USUAL_GAMMA_WEIGHT = 0.5, 0.1
# The first guess keeps only leading terms. What it leaves out is allowed for as these fractions of what it keeps.
_OVERSHOOT_SLACK, _PARALLAX_SLACK, _STRETCH_SLACK = 0.15, 0.03, 0.2
_RATE_CHANGE_SLACK, _TURN_SLACK, _MOVING_TIDE_SLACK = 0.05, 0.2, 0.3


class _Partners(NamedTuple):
    """What is usual of the tracklets of the second night: their stations' motions, as boxes, and their errors."""

    parallax_au: complex
    half_range_au: complex
    station_au_day: complex
    half_range_au_day: complex
    sigma_rate: float
    widening: float
    """The factor on the usual limits of γ and of the rate at which the distance changes."""


class _Tide(NamedTuple):
    """The Sun's tide in one direction. The path bends by `_tide_factor` times `pull`, in radians a day²."""

    pull: complex
    outwards_au: float
    """The Earth's position from the Sun, along that direction."""
    earth_au2: float


class _Guess(NamedTuple):
    """A first guess at a pair's orbit: γ, the inverse of its first distance in au, and the ratio of its distances."""

    gamma: float
    least_gamma: float
    most_gamma: float
    stretch: float


@kernel
def _middle_and_half_range(values: NDArray[np.complex128]) -> tuple[complex, complex]:
    """Return the middle and the half-widths of a box that holds nearly all of some vectors in the plane."""
    x, y, skipped = np.sort(values.real), np.sort(values.imag), int((1 - _COVERED) / 4 * len(values))
    least, most = complex(x[skipped], y[skipped]), complex(x[-1 - skipped], y[-1 - skipped])
    return (least + most) / 2, (most - least) / 2


@kernel
def _usual(points: Records, widening: float) -> _Partners:
    """Return what is usual of some `POINT` records."""
    sample = points[:: max(len(points) // 500, 1)]
    values = np.empty((3, len(sample)), np.complex128)
    for k, point in enumerate(sample):
        values[0, k], values[1, k], values[2, k] = point.parallax_au, point.station_au_day, point.sigma_rate
    parallax, station = _middle_and_half_range(values[0]), _middle_and_half_range(values[1])
    return _Partners(
        parallax[0], parallax[1], station[0], station[1], 1.5 * np.sort(values[2].real)[len(sample) // 2], widening
    )


@inner_kernel
def _tide_at(anchor: Record, earth_au: Triple, axes: Axes) -> _Tide:
    """Return the tide at a `POINT`, given the Earth's position from the Sun."""
    direction = sky_direction(axes, float(anchor.x), float(anchor.y))
    pull = scaled(GM_SUN_AU3_DAY2, plane_shift(axes, direction, earth_au))
    return _Tide(pull, dot(earth_au, direction), dot(earth_au, earth_au))


@inner_kernel
def _tide_factor(tide: _Tide, gamma: float) -> float:
    """Return γ (1/R³ − 1/r³), for the Earth at R and the object at r from the Sun."""
    r_au2 = tide.earth_au2 + (2 * tide.outwards_au + 1 / gamma) / gamma
    return gamma * (1 / (tide.earth_au2 * math.sqrt(tide.earth_au2)) - 1 / (r_au2 * math.sqrt(r_au2)))


@inner_kernel
def _max_tide_factor(tide: _Tide) -> float:
    """Return roughly the greatest size of `_tide_factor` at any distance."""
    closest_au2 = tide.earth_au2 - min(tide.outwards_au, 0.0) ** 2
    return min(2.3 * abs(tide.outwards_au) + 1.3 / (closest_au2 * math.sqrt(closest_au2)) - 0.5, 30.0)


@inner_kernel
def _max_gamma(speed: float, widening: float) -> float:
    """Return the greatest inverse distance that is tried for a tracklet of this speed, in radians a day."""
    return min(widening * max(speed / _LEAST_SPEED_AU_DAY, _MIN_GAMMA_LIMIT), _MAX_GAMMA_LIMIT)


@inner_kernel
def _bending_rad(speed: float, days: float) -> float:
    """Return how far a change in the tide can make two tracklets miss each other."""
    return _JERK_RAD_DAY3 * (1 + speed / _MEAN_MOTION) * days**3 / 12


@inner_kernel
def _box(anchor: Record, tide: _Tide, partners: _Partners, days: float) -> tuple[Quad, Quad]:
    """Return the middle and the half-widths of the box in which a `POINT`'s partner lies, `days` after it."""
    speed, noise = float(anchor.speed), _SIGMAS * math.sqrt(anchor.sigma_rate**2 + partners.sigma_rate**2)
    gamma, kappa = _max_gamma(speed, partners.widening), partners.widening * (_KAPPA + _KAPPA_PER_RATE * speed)
    ratio = min(math.exp(2 * days * kappa), _MAX_SPEED_RATIO * math.sqrt(partners.widening))
    # These are turned so that their real parts lie along the anchor's heading.
    turn = scaled(1 / (speed + 1e-9), complex(anchor.rate).conjugate())
    bend = turn * scaled(days * _max_tide_factor(tide), tide.pull)
    station = turn * scaled(gamma, anchor.station_au_day - partners.station_au_day)
    noise_and_station = noise + gamma * modulus(partners.half_range_au_day) + 0.2 * modulus(bend)
    along, across = (
        abs(bend.real) + abs(station.real) + noise_and_station,
        abs(bend.imag) + abs(station.imag) + noise_and_station,
    )
    slowest, fastest = (
        max(min(speed / ratio, speed - along), 0.0),
        max(speed * ratio, speed + math.hypot(along, across)),
    )
    parallax = gamma / 2 * (anchor.parallax_au - partners.parallax_au)
    overshoot = days / 4 * (math.sqrt(ratio) - 1) ** 2 * anchor.rate
    blur = noise * days / 2 + _bending_rad(speed, days) + 0.2 * modulus(overshoot)
    half_x = abs(parallax.real) + abs(overshoot.real) + gamma * partners.half_range_au.real + blur
    half_y = abs(parallax.imag) + abs(overshoot.imag) + gamma * partners.half_range_au.imag + blur
    middle = complex(anchor.x, anchor.y) + parallax - overshoot
    return (
        (middle.real, middle.imag, (slowest + fastest) / 2, float(anchor.heading)),
        (half_x, half_y, (fastest - slowest) / 2, heading_range(speed - along, across)),
    )


@inner_kernel
def _rate_noise(anchor: Record, partner: Record) -> float:
    """Return the standard error of the difference of two `POINT` records' rates, in radians a day."""
    return math.sqrt(anchor.sigma_rate**2 + partner.sigma_rate**2)


@inner_kernel
def _guess_from_positions(anchor: Record, partner: Record, days: float, widening: float) -> _Guess:
    """Return the distance whose parallax explains how two `POINT` records miss each other. It is NaN if none does."""
    speed, change = (anchor.speed + partner.speed) / 2.0, complex(partner.rate - anchor.rate)
    mean_rate, noise_rad = complex(anchor.rate + partner.rate) / 2, days / 2 * _rate_noise(anchor, partner)
    # In straight flight the speed goes as 1/distance². `trust` is the share of its change that is put down to that.
    trust, roots = speed**2 / (speed**2 + _TIDAL_RATE**2), (math.sqrt(anchor.speed), math.sqrt(partner.speed))
    stretch = min(max(1 + trust * (roots[0] / roots[1] - 1), 0.5), 2.0)
    overshoot_days = days * (roots[0] - roots[1]) ** 2 / (2 * speed)
    miss = complex(partner.x - anchor.x, partner.y - anchor.y)
    miss += mean_rate * (trust * overshoot_days - days * (speed * days) ** 2 / 6)

    parallax_au = complex(anchor.parallax_au) - complex(partner.parallax_au) * (1 / stretch)
    weight = _USUAL_GAMMA_WEIGHT * noise_rad**2
    gamma = (inner(miss, parallax_au) + _USUAL_GAMMA * weight) / (inner(parallax_au, parallax_au) + weight)
    max_gamma = 1.5 * _max_gamma(speed, widening)
    gamma = min(max(gamma, MIN_GAMMA), max_gamma)

    turning = abs(change.real * mean_rate.imag - change.imag * mean_rate.real) / speed
    unexplained_stretch = (1 - trust) * abs(roots[0] - roots[1]) / (roots[0] + roots[1])
    blur_rad = _bending_rad(speed, days) + abs(1 - stretch) * turning * days / 3
    blur_rad += (1 + _OVERSHOOT_SLACK - trust) * overshoot_days * speed
    blur_rad += (_PARALLAX_SLACK * widening + _STRETCH_SLACK * unexplained_stretch) * gamma * modulus(parallax_au)
    if modulus(miss - gamma * parallax_au) > _SIGMAS * noise_rad + blur_rad:
        return _Guess(np.nan, np.nan, np.nan, np.nan)
    error = (3 * noise_rad + blur_rad) / (modulus(parallax_au) + 1e-9)
    return _Guess(gamma, max(gamma - error, MIN_GAMMA), min(gamma + error, max_gamma), stretch)


@inner_kernel
def _explains_turn(guess: _Guess, anchor: Record, partner: Record, tide: _Tide, days: float) -> bool:
    """Return whether some γ within a guess's range gives the change of heading between two `POINT` records.

    Only the tide and the stations' motions can turn the path, and both depend on γ alone.
    """
    speed, change = (anchor.speed + partner.speed) / 2.0, complex(partner.rate - anchor.rate)
    station = complex(anchor.station_au_day) - scaled(1 / guess.stretch, complex(partner.station_au_day))
    heading = complex(anchor.rate + partner.rate) / 2 + scaled(guess.gamma, complex(anchor.station_au_day))
    across, least, most = scaled(1 / (modulus(heading) + 1e-9), heading * 1j), np.inf, -np.inf
    for gamma in (guess.least_gamma, guess.gamma, guess.most_gamma):
        expected = inner(across, scaled(gamma, station) + scaled(days * _tide_factor(tide, gamma), tide.pull))
        least, most = min(least, expected), max(most, expected)
    margin = _SIGMAS * _rate_noise(anchor, partner) + _RATE_CHANGE_SLACK * modulus(change)
    margin += (_TURN_SLACK + abs(1 - guess.stretch)) * max(-least, most)
    margin += _MOVING_TIDE_SLACK * speed * days**2 * modulus(tide.pull)
    return bool(least - margin <= inner(across, change) <= most + margin)


@kernel
def find_pairs(
    tracklets: Records, firsts: Ints, seconds: Ints, widening: float, frames: Floats, axes: Axes, sought: Sought,
    limits: SeedLimits, tally: Ints,
) -> Records:  # fmt: skip
    """Return `PAIR` records for the tracklets in the rows `firsts`, of one night, and `seconds`, of a later one.

    `widening` is 1 for the usual boxes, and `frames` has each night's `NightFrame`. The numbers of pairs that were
    fitted and kept are added to `tally`.
    """
    early, late = night_frame(frames, tracklets[firsts[0]].night), night_frame(frames, tracklets[seconds[0]].night)
    days, mjd_tdb = late.mjd_tdb - early.mjd_tdb, (early.mjd_tdb + late.mjd_tdb) / 2
    anchors, pairs, count = carried(tracklets, firsts, early, mjd_tdb, axes, _EVERYWHERE), np.empty(64, PAIR), 0
    partners = carried(tracklets, seconds, late, mjd_tdb, axes, _bounds(anchors, days))
    if not len(partners):
        return pairs[:0]
    usual, found = _usual(partners, widening), np.empty(2 * len(partners) + 1, np.int64)
    earth_au = plus(times(0.5, plus(early.earth_au, 1.0, late.earth_au)), -(days**2) / 8, early.earth_au_day2)
    earth_au = minus(earth_au, early.sun_au)
    grid = index_points(partners, _cell_sizes(anchors, earth_au, axes, usual, days))
    for anchor in anchors:
        tide = _tide_at(anchor, earth_au, axes)
        middle, half = _box(anchor, tide, usual, days + 0.2)
        for k in range(points_in_box(grid, middle, half, found)):
            partner = grid.points[found[k]]
            variance = anchor.variance_mag2 + partner.variance_mag2 + 2 * limits.variability_mag**2
            guess = _guess_from_positions(anchor, partner, days, widening)
            if math.isnan(guess.gamma) or not _explains_turn(guess, anchor, partner, tide, days):
                continue
            if count == len(pairs):
                pairs = np.concatenate((pairs, pairs))
            pair, tally[PAIRS_TRIED] = pairs[count], tally[PAIRS_TRIED] + 1
            pair.first, pair.second = anchor.tracklet, partner.tracklet
            pair.gamma, pair.stretch = guess.gamma, guess.stretch
            _weigh(pair, tracklets, early, sought, variance)
            count += pair.log_odds >= limits.min_pair_log_odds
    tally[PAIRS_KEPT] += count
    return pairs[:count]


@inner_kernel
def _bounds(anchors: Records, days: float) -> Quad:
    """Return the least and greatest x, and then y, that the partners of some `POINT` records can have."""
    bounds = (np.inf, -np.inf, np.inf, -np.inf)
    for k in range(len(anchors)):
        x, y, margin = anchors[k].x, anchors[k].y, 0.005 * days + 0.5 * anchors[k].speed * days
        bounds = (
            min(bounds[0], x - margin),
            max(bounds[1], x + margin),
            min(bounds[2], y - margin),
            max(bounds[3], y + margin),
        )
    return bounds


@kernel
def _cell_sizes(anchors: Records, earth_au: Triple, axes: Axes, partners: _Partners, days: float) -> Floats:
    """Return sizes for the cells of each layer of the index, which suit the usual box of the anchors in it."""
    logs, counts, sizes = np.zeros((N_LAYERS, 3)), np.zeros(N_LAYERS), np.ones((N_LAYERS, 3))
    for anchor in anchors[:: max(len(anchors) // 300, 1)]:
        half, layer = _box(anchor, _tide_at(anchor, earth_au, axes), partners, days)[1], layer_of(anchor.speed)
        put(logs, layer, plus(row(logs, layer), 1.0, (math.log(half[0]), math.log(half[1]), math.log(half[3]))))
        counts[layer] += 1
    for layer in range(N_LAYERS):
        # Cells that follow one another in x are scanned as one, so they may be narrow.
        for axis, factor in enumerate((1.5, 4.0, 6.0)):
            sizes[layer, axis] = factor * math.exp(logs[layer, axis] / counts[layer]) if counts[layer] else 0.02
    return sizes


@inner_kernel
def _weigh(pair: Record, tracklets: Records, frame: NightFrame, sought: Sought, variance_mag2: float) -> None:
    """Refine a `PAIR`'s first guess, and fill in its errors and its log odds, which are -infinity if no orbit fits."""
    first, second = tracklets[pair.first], tracklets[pair.second]
    orbit, pair.log_odds = fit_pair(first, second, frame, pair.gamma, pair.stretch, sought), -np.inf
    if orbit.chi2 < MAX_PAIR_CHI2:
        pair.gamma, pair.stretch = orbit.gamma, orbit.stretch
        pair.root[0], pair.root[1], pair.root[2] = orbit.root
        nearer = orbit.gamma + _NEARER_SIGMAS * orbit.root[0], orbit.stretch + _NEARER_SIGMAS * orbit.root[1]
        log_prior = max(
            log_prior_at(first, second, frame, orbit.gamma, orbit.stretch, sought),
            log_prior_at(first, second, frame, nearer[0], nearer[1], sought) - _NEARER_SIGMAS**2 / 2,
        )
        gap_mag = second.mag - first.mag - 5 * math.log10(orbit.stretch)
        pair.log_odds = log_prior + log_rate_odds(first, second, orbit) + log_same_brightness(gap_mag, variance_mag2)
