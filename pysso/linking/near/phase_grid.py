"""Carries tracklets to a common time, and indexes them there by position, speed and heading.

Positions and rates are complex numbers in a stereographic plane about the region that is searched, which keeps angles.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pysso.linking.catalogue import Records, triple
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.triples import Triple, dot, minus, plus, put, row, times

Axes = tuple[Triple, Triple, Triple]
Quad = tuple[float, float, float, float]
"""Values along the index's four axes: x, y, speed and heading."""

# The index has layers of speed, which meet at these rates in radians a day. A faster layer needs larger cells.
_LAYER_EDGES = (math.radians(0.35), math.radians(0.9), math.radians(2.2))
N_LAYERS = len(_LAYER_EDGES) + 1

POINT = np.dtype(
    [
        ("x", "f4"),
        ("y", "f4"),
        ("speed", "f4"),
        ("heading", "f4"),
        ("rate", "c8"),
        ("parallax_au", "c8"),  # Over its distance, how far the station's daily motion has moved it back.
        ("station_au_day", "c8"),  # Over its distance, how much that motion takes from its rate.
        ("sigma_rate", "f4"),
        ("mag", "f4"),
        ("variance_mag2", "f4"),
        ("tracklet", "i4"),
    ],
    align=True,
)


class NightFrame(NamedTuple):
    """The middle of a night, with the barycentric state and acceleration of the Earth then, and the Sun's position."""

    mjd_tdb: float
    earth_au: Triple
    earth_au_day: Triple
    earth_au_day2: Triple
    sun_au: Triple


class PhaseGrid(NamedTuple):
    """`POINT` records in order of bucket. A bucket holds the cells that hash to it, and the next those next in x."""

    points: Records
    starts: NDArray[np.int32]
    per_cell: Floats
    """For each layer, one over the width and the height of a cell, and the number of cells in a turn of heading."""


@inner_kernel
def night_frame(frames: Floats, night: int) -> NightFrame:
    """Return one row of an array of frames, in which the fields of each follow one another."""
    f, n = frames, night
    earth = (f[n, 1], f[n, 2], f[n, 3]), (f[n, 4], f[n, 5], f[n, 6]), (f[n, 7], f[n, 8], f[n, 9])
    return NightFrame(f[n, 0], earth[0], earth[1], earth[2], (f[n, 10], f[n, 11], f[n, 12]))


@inner_kernel
def plane_position(axes: Axes, direction: Triple) -> complex:
    """Return a unit vector's position in the plane, which is in radians near the origin."""
    scale = 2 / (1 + dot(direction, axes[2]))
    return complex(scale * dot(direction, axes[0]), scale * dot(direction, axes[1]))


@inner_kernel
def sky_direction(axes: Axes, x: float, y: float) -> Triple:
    """Return the unit vector of a position in the plane."""
    scale = 4 / (4 + x * x + y * y)
    return plus(plus(times(2 * scale - 1, axes[2]), scale * x, axes[0]), scale * y, axes[1])


@inner_kernel
def plane_shift(axes: Axes, direction: Triple, change: Triple) -> complex:
    """Return the shift in the plane from a small change in a unit vector. Any part along that vector is ignored."""
    across, scale = plus(change, -dot(change, direction), direction), 2 / (1 + dot(direction, axes[2]))
    across = plus(across, -scale / 2 * dot(across, axes[2]), direction)
    return complex(scale * dot(across, axes[0]), scale * dot(across, axes[1]))


@inner_kernel
def modulus(value: complex) -> float:
    """Return the absolute value, without the guard against overflow that makes `abs` slow."""
    return math.sqrt(value.real**2 + value.imag**2)


@kernel
def carried(tracklets: Records, chosen: Ints, frame: NightFrame, mjd_tdb: float, axes: Axes, bounds: Quad) -> Records:
    """Return `POINT` records for the `chosen` tracklets of one night, moved along their great circles to a time.

    Those that fall outside `bounds`, which are the least and greatest x and then y, are left out.
    """
    points, count = np.empty(len(chosen), POINT), 0
    for number in chosen:
        tracklet = tracklets[number]
        start, rate, days = triple(tracklet.direction), triple(tracklet.rate), mjd_tdb - tracklet.mjd_tdb
        speed2 = dot(rate, rate)
        angle2 = speed2 * days**2
        cosine, sinc = 1 - angle2 / 2 * (1 - angle2 / 12 * (1 - angle2 / 30)), 1 - angle2 / 6 * (1 - angle2 / 20)
        direction = plus(times(cosine, start), sinc * days, rate)
        position = plane_position(axes, direction)
        if not (bounds[0] <= position.real <= bounds[1] and bounds[2] <= position.imag <= bounds[3]):
            continue
        point, since = points[count], tracklet.mjd_tdb - frame.mjd_tdb
        moving = plane_shift(axes, direction, plus(times(cosine, rate), -speed2 * days * sinc, start))
        earth_au_day = plus(frame.earth_au_day, since, frame.earth_au_day2)
        earth_au = plus(frame.earth_au, since / 2, plus(frame.earth_au_day, 1.0, earth_au_day))
        station_au_day = minus(triple(tracklet.observer_au_day), earth_au_day)
        station_au = plus(minus(triple(tracklet.observer_au), earth_au), days, station_au_day)
        point.station_au_day = plane_shift(axes, direction, plus(station_au_day, -dot(station_au_day, start), start))
        point.x, point.y, point.rate, point.speed = position.real, position.imag, moving, modulus(moving)
        point.heading = math.atan2(moving.imag, moving.real)
        point.parallax_au = plane_shift(axes, direction, plus(station_au, -dot(station_au, start), start))
        point.sigma_rate, point.mag, point.variance_mag2 = tracklet.sigma_rate, tracklet.mag, tracklet.mag_err**2
        point.tracklet, count = number, count + 1
    return points[:count]


@inner_kernel
def layer_of(speed: float) -> int:
    """Return the index's layer for a speed in radians a day."""
    return int(speed > _LAYER_EDGES[0]) + int(speed > _LAYER_EDGES[1]) + int(speed > _LAYER_EDGES[2])


@inner_kernel
def _bucket(x: int, y: int, layer: int, heading: int, n_buckets: int) -> int:
    """Return the bucket of the cell with these four indices. The number of buckets is a power of two."""
    return (x + y * 73_856_093 + layer * 19_349_663 + heading * 83_492_791) & (n_buckets - 1)


@kernel
def index_points(points: Records, sizes: Floats) -> PhaseGrid:
    """Return an index of `POINT` records. `sizes` has roughly the width, height and turn of each layer's cells."""
    per_cell, n_buckets = np.empty((N_LAYERS, 3)), 64
    while 2 * n_buckets < len(points):
        n_buckets *= 2
    for layer in range(N_LAYERS):
        put(
            per_cell,
            layer,
            (1 / sizes[layer, 0], 1 / sizes[layer, 1], float(max(int(2 * math.pi / sizes[layer, 2]), 1))),
        )
    buckets, starts = np.empty(len(points), np.int32), np.zeros(n_buckets + 2, np.int32)
    for k, point in enumerate(points):
        per_x, per_y, n_headings = row(per_cell, layer_of(point.speed))
        heading = min(int((point.heading / (2 * math.pi) + 0.5) * n_headings), int(n_headings) - 1)
        x, y = math.floor(point.x * per_x), math.floor(point.y * per_y)
        buckets[k] = _bucket(x, y, layer_of(point.speed), heading, n_buckets)
        starts[buckets[k] + 2] += 1
    for bucket in range(n_buckets):
        starts[bucket + 2] += starts[bucket + 1]
    ordered = np.empty_like(points)
    for k in range(len(points)):
        ordered[starts[buckets[k] + 1]] = points[k]
        starts[buckets[k] + 1] += 1
    return PhaseGrid(ordered, starts[:-1], per_cell)


@inner_kernel
def _scan(points: Records, first: int, end: int, middle: Quad, half: Quad, found: Ints, count: int) -> int:
    """Append to `found` those of a range of points that lie in a box, as far as there is room. Return the new count."""
    for k in range(first, min(end, first + len(found) - 1 - count)):
        point, found[count] = points[k], k
        turn = abs(point.heading - middle[3])
        count += (
            (abs(point.x - middle[0]) <= half[0])
            & (abs(point.y - middle[1]) <= half[1])
            & (abs(point.speed - middle[2]) <= half[2])
            & (min(turn, 2 * math.pi - turn) <= half[3])
        )
    return count


@inner_kernel
def points_in_box(grid: PhaseGrid, middle: Quad, half: Quad, found: Ints) -> int:
    """Write to `found` the rows of the points in a box, given its middle and half-widths, and return their number.

    A point is listed twice if two of the box's cells share its bucket.
    """
    if not half[0] + half[1] + half[2] + middle[0] + middle[1] + middle[2] < np.inf:
        return 0
    points, starts, n_buckets, count = grid.points, grid.starts, len(grid.starts) - 1, 0
    for layer in range(layer_of(middle[2] - half[2]), layer_of(middle[2] + half[2]) + 1):
        per_x, per_y, per_turn = row(grid.per_cell, layer)
        first_x = math.floor((middle[0] - half[0]) * per_x)
        n_x = math.floor((middle[0] + half[0]) * per_x) + 1 - first_x
        ys = range(math.floor((middle[1] - half[1]) * per_y), math.floor((middle[1] + half[1]) * per_y) + 1)
        heading = math.floor(((middle[3] - half[3]) / (2 * math.pi) + 0.5) * per_turn)
        n_headings = min(
            math.floor(((middle[3] + half[3]) / (2 * math.pi) + 0.5) * per_turn) + 1 - heading, int(per_turn)
        )
        if float(n_x) * len(ys) * n_headings >= n_buckets:
            return _scan(points, 0, len(points), middle, half, found, 0)
        heading += int(per_turn) * (heading < 0)
        for _ in range(n_headings):
            heading *= heading < per_turn
            for y in ys:
                first = _bucket(first_x, y, layer, heading, n_buckets)
                count = _scan(points, starts[first], starts[min(first + n_x, n_buckets)], middle, half, found, count)
                if first + n_x > n_buckets:
                    count = _scan(points, 0, starts[first + n_x - n_buckets], middle, half, found, count)
            heading += 1
    return count


@inner_kernel
def heading_range(along: float, across: float) -> float:
    """Return a bound on a rate's angle from a heading, given its least part along that and its greatest across it."""
    return min(across / along, math.pi / 2) if along > 0 else math.pi
