"""Integration of a test particle under the Sun and the planets of DE440, with its variational equations.

Each further force is computed only where it matters, so that distant objects do not pay for it: the Sun's relativistic
term inside Jupiter's orbit, and the Moon and the Earth's oblateness near the Earth. The variations follow the gravity
of point masses alone. `pysso.orbits` defines states and their variations.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pysso.orbits.forces import (
    GRAVITY_ONLY,
    Nongravitational,
    nongravitational_acceleration,
    oblateness_acceleration,
    relativistic_acceleration,
)
from pysso.orbits.kepler import higher_derivatives
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats
from pysso.sky.constants import (
    AU_KM,
    EARTH_POLAR_RADIUS_KM,
    GM_AU3_DAY2,
    GM_EARTH_AU3_DAY2,
    GM_MOON_AU3_DAY2,
    GM_SUN_AU3_DAY2,
    LIGHT_AU_DAY,
    MOON_RADIUS_KM,
)
from pysso.sky.planets import (
    EARTH_MOON,
    FIRST_MJD,
    LAST_MJD,
    SERIES_DAYS,
    SUN,
    body_state,
    check_times,
    earth_and_moon_series,
)
from pysso.sky.triples import Triple, dot, length, minus, plus, times

_GM = np.array(list(GM_AU3_DAY2.values()))
_SUN_ROW, _EARTH_MOON_ROW = (list(GM_AU3_DAY2).index(naif_id) for naif_id in (SUN, EARTH_MOON))
_TABLE_STEP_DAYS = SERIES_DAYS
_TABLE_BLOCK_DAYS = 512.0

# Relativity and the curvature of the path during the light time count within the first distance of the barycentre.
# The Earth and the Moon are two bodies within the second distance of theirs, where that changes their pull by 3e-7.
_INNER_AU, _NEAR_EARTH_AU = 5.2, 0.5

# A step is at most these fractions of the shortest dynamical time, sqrt(r³/GM), and of the shortest flyby time.
_DYNAMICAL_TIME_FRACTION, _FLYBY_TIME_FRACTION = 0.02, 0.08
# The inner Solar System has a method of higher order, and so larger fractions, though not close to a planet.
_INNER_DYNAMICAL_TIME_FRACTION, _INNER_FLYBY_TIME_FRACTION, _CLOSE_AU = 0.04, 0.2, 0.3
_PLANET_SPEED_AU_DAY = 0.008
_MIN_STEP_DAYS, _MAX_STEP_DAYS = 2e-5, 64.0
_SHORTEST_SPAN_DAYS = 0.002
_MAX_STEPS = 400_000
# GM/r³, per day², is about this at the surface of the Sun or a giant planet. A larger value counts as a collision.
_SURFACE_GM_OVER_R3 = 2000.0

_Weights = tuple[float, float, float, float]


class Planets(NamedTuple):
    """A table of where the Sun, the planets and the Moon are, with rows at evenly spaced times."""

    first_mjd_tdb: float
    states: Floats
    """The states of the Sun and of the eight planets' barycentres, shaped (time, body, 6)."""
    earth_and_moon_au: Floats
    """Chebyshev series of the positions of those two from each time to the next, shaped (time, 2, 3, term)."""


class IntegratedOrbit(NamedTuple):
    """An integrated orbit, sampled at the integrator's steps in order of time.

    `nodes` is shaped (step, 1 + variations, 6). At each step, row 0 is the state and the others are its variations.
    """

    mjd_tdb: Floats
    nodes: Floats


class LineOfSight(NamedTuple):
    """An object as one observer sees it at one time."""

    line_au: Triple
    """The vector from the observer to where the object was when the light left it."""
    velocity_au_day: Triple
    """The object's barycentric velocity."""
    step: int
    """The index of the trajectory's step in which the time falls."""
    weights: _Weights
    """The weights that interpolate the trajectory within that step, at the time of emission."""


class _Field(NamedTuple):
    """The acceleration at a point, its gradient (the symmetric tidal tensor), and what limits a step from there."""

    acceleration: Triple
    tide_diagonal: Triple
    tide_xy_xz_yz: Triple
    max_gm_over_r3: float
    nearest_au2: float
    """The square of the distance to the nearest body."""
    from_sun_au: Triple


class _Point(NamedTuple):
    """A time on an orbit, with the object's state and the field that it is in."""

    mjd_tdb: float
    position: Triple
    velocity: Triple
    field: _Field


@lru_cache(maxsize=16)
def _tabulate_planets(first_mjd_tdb: float, last_mjd_tdb: float) -> Planets:
    """Tabulate the states of the Sun and the planets between two times."""
    mjd_tdb = np.arange(first_mjd_tdb, last_mjd_tdb + 1, _TABLE_STEP_DAYS)
    states = np.stack([body_state(naif_id, mjd_tdb) for naif_id in GM_AU3_DAY2], axis=1)
    return Planets(first_mjd_tdb, states, earth_and_moon_series(mjd_tdb))


def planets_over(*mjd_tdb: Floats | float) -> Planets:
    """Return a table of the Sun's and the planets' states that spans all the given times, with a margin."""
    every = np.concatenate([np.ravel(part) for part in mjd_tdb])
    check_times(every)
    margin_days = 2 * _MAX_STEP_DAYS
    first = _TABLE_BLOCK_DAYS * math.floor((every.min() - margin_days) / _TABLE_BLOCK_DAYS)
    last = _TABLE_BLOCK_DAYS * math.ceil((every.max() + margin_days) / _TABLE_BLOCK_DAYS)
    return _tabulate_planets(max(first, FIRST_MJD), min(last, LAST_MJD))


@inner_kernel
def _hermite_weights(fraction: float, step_days: float) -> _Weights:
    """Return the weights of cubic Hermite interpolation at a fraction of the way through a step.

    They multiply the position and the velocity at the start of the step, and then those at its end.
    """
    rest = 1 - fraction
    end = fraction * fraction * (3 - 2 * fraction)
    return 1 - end, step_days * fraction * rest * rest, end, -step_days * fraction * fraction * rest


@inner_kernel
def _hermite_rate_weights(fraction: float, step_days: float) -> _Weights:
    """Return the derivatives of `_hermite_weights` with respect to time, which give the velocity."""
    rest = 1 - fraction
    end = 6 * fraction * rest / step_days
    return -end, rest * (1 - 3 * fraction), end, fraction * (3 * fraction - 2)


@inner_kernel
def _interpolate(nodes: Floats, step: int, body: int, w: _Weights) -> Triple:
    """Return the sum of the positions and velocities at both ends of a step, with the Hermite weights `w`.

    `nodes` is shaped (time, body, 6), where a body may also be a variation.
    """
    k, b = step, body
    return (
        w[0] * nodes[k, b, 0] + w[1] * nodes[k, b, 3] + w[2] * nodes[k + 1, b, 0] + w[3] * nodes[k + 1, b, 3],
        w[0] * nodes[k, b, 1] + w[1] * nodes[k, b, 4] + w[2] * nodes[k + 1, b, 1] + w[3] * nodes[k + 1, b, 4],
        w[0] * nodes[k, b, 2] + w[1] * nodes[k, b, 5] + w[2] * nodes[k + 1, b, 2] + w[3] * nodes[k + 1, b, 5],
    )


@inner_kernel
def _sum_series(series: Floats, step: int, body: int, x: float) -> Triple:
    """Return the sum at x of one body's Chebyshev series in `Planets.earth_and_moon_au`, by Clenshaw's recurrence."""
    last = before = (0.0, 0.0, 0.0)
    for term in range(series.shape[3] - 1, -1, -1):
        coefficient = series[step, body, 0, term], series[step, body, 1, term], series[step, body, 2, term]
        last, before = plus(minus(coefficient, before), 2 * x, last), last
    return plus(last, -x, before)


@inner_kernel
def _is_inner(position: Triple) -> bool:
    """Return whether a barycentric position is in the inner Solar System."""
    return dot(position, position) < _INNER_AU**2


@inner_kernel
def _with_point_mass(field: _Field, gm_au3_day2: float, offset: Triple) -> _Field:
    """Return a field with that of a point mass added. `offset` is the vector from the mass to the object."""
    (x, y, z), distance2 = offset, dot(offset, offset)
    inverse2 = 1 / distance2
    gm_over_r3 = gm_au3_day2 * inverse2 * math.sqrt(inverse2)
    stretch = times(3 * inverse2 * gm_over_r3, offset)
    diagonal = stretch[0] * x - gm_over_r3, stretch[1] * y - gm_over_r3, stretch[2] * z - gm_over_r3
    return _Field(
        plus(field.acceleration, -gm_over_r3, offset),
        plus(field.tide_diagonal, 1.0, diagonal),
        plus(field.tide_xy_xz_yz, 1.0, (stretch[0] * y, stretch[0] * z, stretch[1] * z)),
        max(field.max_gm_over_r3, gm_over_r3),
        min(field.nearest_au2, distance2),
        field.from_sun_au,
    )


@inner_kernel
def _with_acceleration(field: _Field, more: Triple) -> _Field:
    """Return a field with an acceleration added, whose gradient is negligible."""
    total = plus(field.acceleration, 1.0, more)
    return _Field(
        total, field.tide_diagonal, field.tide_xy_xz_yz, field.max_gm_over_r3, field.nearest_au2, field.from_sun_au
    )


@inner_kernel
def _field_at(planets: Planets, terms: Nongravitational, mjd_tdb: float, position: Triple, velocity: Triple) -> _Field:
    """Return the field that an object feels at a time, position and velocity. Inside a body the acceleration is NaN."""
    table_index = (mjd_tdb - planets.first_mjd_tdb) / _TABLE_STEP_DAYS
    step = max(min(int(table_index), len(planets.states) - 2), 0)
    fraction = table_index - step
    weights = _hermite_weights(fraction, _TABLE_STEP_DAYS)

    from_sun = minus(position, _interpolate(planets.states, step, _SUN_ROW, weights))
    field = _Field((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, np.inf, from_sun)
    for body in range(len(_GM)):
        if body != _EARTH_MOON_ROW:
            offset = minus(position, _interpolate(planets.states, step, body, weights))
            field = _with_point_mass(field, _GM[body], offset)
    is_outside = field.max_gm_over_r3 < _SURFACE_GM_OVER_R3

    from_pair = minus(position, _interpolate(planets.states, step, _EARTH_MOON_ROW, weights))
    if dot(from_pair, from_pair) < _NEAR_EARTH_AU**2:
        from_earth = minus(position, _sum_series(planets.earth_and_moon_au, step, 0, 2 * fraction - 1))
        from_moon = minus(position, _sum_series(planets.earth_and_moon_au, step, 1, 2 * fraction - 1))
        field = _with_point_mass(_with_point_mass(field, GM_EARTH_AU3_DAY2, from_earth), GM_MOON_AU3_DAY2, from_moon)
        field = _with_acceleration(field, oblateness_acceleration(from_earth, mjd_tdb))
        is_outside &= length(from_earth) * AU_KM > EARTH_POLAR_RADIUS_KM and length(from_moon) * AU_KM > MOON_RADIUS_KM
    else:
        field = _with_point_mass(field, _GM[_EARTH_MOON_ROW], from_pair)

    is_inner = _is_inner(position)
    if is_inner or terms.alpha:
        rate_weights = _hermite_rate_weights(fraction, _TABLE_STEP_DAYS)
        relative = minus(velocity, _interpolate(planets.states, step, _SUN_ROW, rate_weights))
        if is_inner:
            field = _with_acceleration(field, relativistic_acceleration(from_sun, relative))
        if terms.alpha:
            field = _with_acceleration(field, nongravitational_acceleration(terms, from_sun, relative))
    return field if is_outside else _with_acceleration(field, (np.nan, np.nan, np.nan))


@inner_kernel
def _tidal_acceleration(field: _Field, shift: Triple) -> Triple:
    """Return the change in acceleration that a small displacement causes: the tidal tensor times `shift`."""
    (xx, yy, zz), (xy, xz, yz) = field.tide_diagonal, field.tide_xy_xz_yz
    return dot((xx, xy, xz), shift), dot((xy, yy, yz), shift), dot((xz, yz, zz), shift)


@inner_kernel
def _safe_step_days(point: _Point) -> float:
    """Return the length of the step that is safe from a point. It is infinite once the orbit is NaN."""
    if math.isnan(point.field.acceleration[0]):
        return np.inf
    nearest_au = math.sqrt(point.field.nearest_au2)
    fraction, reach_au = _DYNAMICAL_TIME_FRACTION, _FLYBY_TIME_FRACTION * nearest_au
    if _is_inner(point.position):
        fraction = _INNER_DYNAMICAL_TIME_FRACTION
        reach_au = max(reach_au, _INNER_FLYBY_TIME_FRACTION * (nearest_au - _CLOSE_AU))
    flyby_days = reach_au / (length(point.velocity) + _PLANET_SPEED_AU_DAY)
    step_days = min(fraction / math.sqrt(point.field.max_gm_over_r3), flyby_days)
    return max(min(step_days, _MAX_STEP_DAYS), _MIN_STEP_DAYS)


@inner_kernel
def _drifted(position: Triple, velocity: Triple, acceleration: Triple, days: float) -> Triple:
    """Return a position after some days of constant acceleration."""
    return plus(plus(position, days, velocity), days * days / 2, acceleration)


@inner_kernel
def _stepped(position: Triple, velocity: Triple, h: float, k1: Triple, k2: Triple, k3: Triple) -> tuple[Triple, Triple]:
    """Return the position and velocity after a step of h days, given the accelerations at its start, middle and end."""
    return (
        plus(plus(position, h, velocity), h * h / 6, plus(k1, 2.0, k2)),
        plus(velocity, h / 6, plus(plus(k1, 4.0, k2), 1.0, k3)),
    )


@inner_kernel
def _collocated(
    start: _Point, h: float, middle: _Field, at_middle: Triple, end: _Field, at_end: Triple
) -> tuple[Triple, Triple]:
    """Return the position and velocity after a step of h days, given the fields at its trial middle and end.

    This is collocation at three Lobatto points, in which the tides carry the accelerations from the trial positions to
    the true ones. Its leading errors are then removed as for a two-body orbit, so the Sun's pull is of sixth order.
    """
    position, velocity, k1, k2 = start.position, start.velocity, start.field.acceleration, middle.acceleration
    third, fourth = higher_derivatives(middle.from_sun_au, plus(velocity, h / 4, plus(k1, 1.0, k2)), GM_SUN_AU3_DAY2)
    half_way = plus(plus(plus(position, h / 2, velocity), h**5 / 1440, third), -(h**6) / 18432, fourth)
    k3 = end.acceleration
    for _ in range(2):
        true_middle = plus(half_way, h * h / 96, plus(minus(times(7.0, k1), k3), 6.0, k2))
        k2 = plus(middle.acceleration, 1.0, _tidal_acceleration(middle, minus(true_middle, at_middle)))
    true_end = plus(plus(_stepped(position, velocity, h, k1, k2, k3)[0], h**5 / 720, third), -(h**6) / 5760, fourth)
    k3 = plus(end.acceleration, 1.0, _tidal_acceleration(end, minus(true_end, at_end)))
    return true_end, plus(_stepped(position, velocity, h, k1, k2, k3)[1], -(h**5) / 2880, fourth)


@inner_kernel
def _advance(planets: Planets, terms: Nongravitational, start: _Point, end_mjd_tdb: float) -> tuple[_Field, _Point]:
    """Take one fourth-order Runge-Kutta-Nyström step towards a time, and refine it in the inner Solar System.

    Return the field in the middle of the step, and the point at its end, which does not pass that time.
    """
    now, position, velocity, k1 = start.mjd_tdb, start.position, start.velocity, start.field.acceleration
    step_days = _safe_step_days(start)
    then = now + math.copysign(step_days, end_mjd_tdb - now) if step_days < abs(end_mjd_tdb - now) else end_mjd_tdb
    h = then - now
    at_middle = _drifted(position, velocity, k1, h / 2)
    middle = _field_at(planets, terms, now + h / 2, at_middle, plus(velocity, h / 2, k1))
    k2, is_inner = middle.acceleration, _is_inner(position)
    at_end = _stepped(position, velocity, h, k1, k2, k2)[0] if is_inner else _drifted(position, velocity, k2, h)
    end = _field_at(planets, terms, then, at_end, plus(velocity, h, k2))
    if is_inner:
        position, velocity = _collocated(start, h, middle, at_middle, end, at_end)
    else:
        position, velocity = _stepped(position, velocity, h, k1, k2, end.acceleration)
    # The step ends so near its last trial that the tide gives the acceleration there, and saves a third evaluation.
    end = _with_acceleration(end, _tidal_acceleration(end, minus(position, at_end)))
    return middle, _Point(then, position, velocity, end)


@inner_kernel
def _node_state(nodes: Floats, step: int, variation: int) -> tuple[Triple, Triple]:
    """Return the position and the velocity of one row of a trajectory at one step. Row 0 is the state itself."""
    k, v = step, variation
    return (nodes[k, v, 0], nodes[k, v, 1], nodes[k, v, 2]), (nodes[k, v, 3], nodes[k, v, 4], nodes[k, v, 5])


@inner_kernel
def _put_node(nodes: Floats, step: int, variation: int, position: Triple, velocity: Triple) -> None:
    """Write the position and the velocity of one row of a trajectory at one step."""
    for axis in range(3):
        nodes[step, variation, axis], nodes[step, variation, axis + 3] = position[axis], velocity[axis]


@inner_kernel
def _fill_nodes(
    planets: Planets, terms: Nongravitational, path: IntegratedOrbit, step: int, point: _Point, end_mjd_tdb: float
) -> tuple[int, _Point]:
    """Continue a trajectory from `point`, which is its node `step`, until it reaches a time or the end of its arrays.

    Return the index and the point of the last node that was written.
    """
    sense = 1 if end_mjd_tdb > point.mjd_tdb else -1
    while point.mjd_tdb != end_mjd_tdb and 0 <= step + sense < len(path.mjd_tdb):
        middle, end = _advance(planets, terms, point, end_mjd_tdb)
        h, path.mjd_tdb[step + sense] = end.mjd_tdb - point.mjd_tdb, end.mjd_tdb
        _put_node(path.nodes, step + sense, 0, end.position, end.velocity)
        for variation in range(1, path.nodes.shape[1]):
            shift, rate = _node_state(path.nodes, step, variation)
            k1 = _tidal_acceleration(point.field, shift)
            k2 = _tidal_acceleration(middle, _drifted(shift, rate, k1, h / 2))
            k3 = _tidal_acceleration(end.field, _drifted(shift, rate, k2, h))
            shift, rate = _stepped(shift, rate, h, k1, k2, k3)
            _put_node(path.nodes, step + sense, variation, shift, rate)
        step, point = step + sense, end
    return step, point


@kernel
def _point_of(planets: Planets, terms: Nongravitational, state: Floats, mjd_tdb: float) -> _Point:
    """Return the point of an orbit at which it has a given state, shaped (6,)."""
    position, velocity = (state[0], state[1], state[2]), (state[3], state[4], state[5])
    return _Point(mjd_tdb, position, velocity, _field_at(planets, terms, mjd_tdb, position, velocity))


@kernel
def _padded(path: IntegratedOrbit, before: int, after: int) -> IntegratedOrbit:
    """Return a copy of a trajectory with room for more steps before it and after it."""
    count, n_rows = len(path.mjd_tdb), path.nodes.shape[1]
    wider = IntegratedOrbit(np.empty(before + count + after), np.empty((before + count + after, n_rows, 6)))
    for step in range(count):
        wider.mjd_tdb[before + step] = path.mjd_tdb[step]
        for variation in range(n_rows):
            for axis in range(6):
                wider.nodes[before + step, variation, axis] = path.nodes[step, variation, axis]
    return wider


@kernel
def integrate(
    planets: Planets, start: Floats, epoch_mjd_tdb: float, first_mjd_tdb: float, last_mjd_tdb: float
) -> IntegratedOrbit:
    """Integrate an orbit backwards and forwards from its epoch, and return a trajectory that covers both times.

    `start` is shaped (1 + variations, 6): the state at the epoch, and then any variations of it. The trajectory is NaN
    where it cannot be followed, for example after it hits the Sun. `planets` must span the times and the epoch.
    """
    return integrate_with(planets, GRAVITY_ONLY, start, epoch_mjd_tdb, first_mjd_tdb, last_mjd_tdb)


@kernel
def integrate_with(
    planets: Planets, terms: Nongravitational, start: Floats, epoch_mjd_tdb: float, first_mjd_tdb: float,
    last_mjd_tdb: float,
) -> IntegratedOrbit:  # fmt: skip
    """Integrate an orbit as `integrate` does, with a non-gravitational force as well."""
    epoch = float(epoch_mjd_tdb)
    first, last = min(first_mjd_tdb, epoch), max(last_mjd_tdb, epoch)
    if last == first:
        last += _SHORTEST_SPAN_DAYS
    origin = _point_of(planets, terms, start[0], epoch)
    usual_step_days = max(_safe_step_days(origin) / 2, 1.0)
    n_before, n_after = 4 + int((epoch - first) / usual_step_days), 4 + int((last - epoch) / usual_step_days)
    path = IntegratedOrbit(np.empty(n_before + 1 + n_after), np.empty((n_before + 1 + n_after, len(start), 6)))
    path.mjd_tdb[n_before] = epoch
    for variation in range(len(start)):
        for axis in range(6):
            path.nodes[n_before, variation, axis] = start[variation, axis]

    low, high, earliest, latest = n_before, n_before, origin, origin
    while high - low < _MAX_STEPS:
        low, earliest = _fill_nodes(planets, terms, path, low, earliest, first)
        high, latest = _fill_nodes(planets, terms, path, high, latest, last)
        path = IntegratedOrbit(path.mjd_tdb[low : high + 1], path.nodes[low : high + 1])
        if earliest.mjd_tdb == first and latest.mjd_tdb == last:
            return path
        n_before, n_after = len(path.nodes) * (earliest.mjd_tdb != first), len(path.nodes) * (latest.mjd_tdb != last)
        path, low, high = _padded(path, n_before, n_after), n_before, n_before + high - low
    return IntegratedOrbit(np.arange(2.0), np.full((2, len(start), 6), np.nan))


@kernel
def move_state(planets: Planets, terms: Nongravitational, state: Floats, epoch_mjd_tdb: float, mjd_tdb: float) -> None:
    """Overwrite a state, shaped (6,), with that at another time. The steps are `integrate`'s, but none is stored."""
    point = _point_of(planets, terms, state, epoch_mjd_tdb)
    for _ in range(_MAX_STEPS):
        if point.mjd_tdb == mjd_tdb:
            for axis in range(3):
                state[axis], state[axis + 3] = point.position[axis], point.velocity[axis]
            return
        point = _advance(planets, terms, point, mjd_tdb)[1]
    state.fill(np.nan)


@kernel
def line_of_sight(trajectory: IntegratedOrbit, mjd_tdb: float, observer_au: Triple) -> LineOfSight:
    """Return the astrometric line of sight to an object from an observer at a barycentric position.

    It is corrected for light time, but not for aberration or the deflection of light.
    """
    step, above = 0, len(trajectory.mjd_tdb) - 1
    while above - step > 1:
        middle = (step + above) // 2
        step, above = (middle, above) if trajectory.mjd_tdb[middle] <= mjd_tdb else (step, middle)
    h = trajectory.mjd_tdb[step + 1] - trajectory.mjd_tdb[step]
    fraction = (mjd_tdb - trajectory.mjd_tdb[step]) / h
    weights, rate_weights = _hermite_weights(fraction, h), _hermite_rate_weights(fraction, h)
    position, velocity = (
        _interpolate(trajectory.nodes, step, 0, weights),
        _interpolate(trajectory.nodes, step, 0, rate_weights),
    )
    line = minus(position, observer_au)
    delay_days = length(plus(line, -length(line) / LIGHT_AU_DAY, velocity)) / LIGHT_AU_DAY
    # A variation of the velocity also acts over the light time, so the weights are those of the moment of emission.
    (w0, w1, w2, w3), (r0, r1, r2, r3) = weights, rate_weights
    weights = (w0 - delay_days * r0, w1 - delay_days * r1, w2 - delay_days * r2, w3 - delay_days * r3)
    line = plus(line, -delay_days, velocity)
    if _is_inner(position):
        kick = minus(_node_state(trajectory.nodes, step + 1, 0)[1], _node_state(trajectory.nodes, step, 0)[1])
        line = plus(line, delay_days**2 / (2 * h), kick)
    return LineOfSight(line, velocity, step, weights)


@kernel
def shift_rad(trajectory: IntegratedOrbit, seen: LineOfSight, variation: int) -> Triple:
    """Return the first-order change in the unit vector towards the object under one variation, counted from 0.

    The change is an ICRS vector, nearly tangent to the sky. It includes the effect of the change in light time.
    """
    displacement = _interpolate(trajectory.nodes, seen.step, variation + 1, seen.weights)
    inverse_distance = 1 / length(seen.line_au)
    range_change = dot(displacement, seen.line_au) * inverse_distance
    displacement = plus(displacement, -range_change / LIGHT_AU_DAY, seen.velocity_au_day)
    return times(inverse_distance, plus(displacement, -range_change * inverse_distance, seen.line_au))
