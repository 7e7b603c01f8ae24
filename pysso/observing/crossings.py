"""Which objects lie in which exposures, and where (Kurlander et al. 2024, section 3.2).

An object in an exposure's field of view is a *crossing*. Crossings are found in two steps. One direction a night, with
a margin for the night's motion, gives the candidates. Only those are then computed at the exposure's own time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pysso.observing.brightness import dimming_along_mag, tabulated_dimming_mag
from pysso.observing.exposures import Exposures
from pysso.observing.fields import FieldIndex, fields_near, in_field, index_fields
from pysso.observing.objects import Objects
from pysso.orbits.nbody import IntegratedOrbit, Planets, integrate, line_of_sight, planets_over
from pysso.orbits.paths import ChebyshevPaths
from pysso.orbits.photometry import dimming_mag
from pysso.orbits.prediction import lines_of_sight
from pysso.runtime.cores import row_chunks
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.constants import LIGHT_AU_DAY
from pysso.sky.planets import EARTH, SUN, body_state
from pysso.sky.triples import Triple, length, minus, plus, put, row, unit
from pysso.sky.vectors import normalised

NIGHT_MOTION_RAD = 0.006
"""The margin for a fitted orbit: 0.34°, which is more than an object beyond 4 au moves in a day."""
# These bound the memory that one batch takes.
_MAX_PAIRS, _MAX_ORBITS, _CROSSINGS_AT_ONCE = 500_000, 256, 50_000
# The Sun's position and the Earth's velocity are straight lines over this time, to a few parts in a million.
_SMOOTH_DAYS = 0.25
# An object that moves by less than this angle in a night changes its magnitude by less than this.
_SLOW_RAD, _SLOW_CHANGE_MAG = 0.02, 0.5
_CUBE_SIDE = 24


class Crossings(NamedTuple):
    """A row for each object in each exposure. Both are given as row numbers."""

    exposure: Ints
    owner: Ints
    """The object."""
    directions: Floats
    """The astrometric unit vectors, shaped (crossing, 3)."""
    dimming_mag: Floats
    """The apparent minus the absolute magnitude."""
    rate_deg_day: Floats


def candidate_pairs(nightly: Floats, margin_rad: Floats | float, exposures: Exposures) -> tuple[Ints, Ints]:
    """Return the rows of the objects and of the exposures that may hold them, by object, night and exposure.

    `nightly` has a unit vector for each object on each of the exposures' nights, shaped (object, night, 3), or
    (object, 1, 3) for a stationary source. `margin_rad` is how far from it each object may be during a night.
    """
    index = index_fields(exposures.night, exposures.centres, exposures.radius_rad)
    return _candidate_pairs(
        index, np.array(nightly, float, order="C"), np.full(len(nightly), margin_rad, float).reshape(-1, 1)
    )


@kernel
def _candidate_pairs(index: FieldIndex, nightly: Floats, margin_rad: Floats) -> tuple[Ints, Ints]:
    """Search the index twice: once to count the pairs, and once to store them. A margin may be given for each night."""
    found, owner, exposure = np.empty(len(index.exposure), np.int64), np.empty(0, np.int64), np.empty(0, np.int64)
    has_field = np.zeros(len(nightly), np.bool_)
    for is_storing in (False, True):
        size = 0
        for body in range(len(nightly)):
            for night in range(len(index.night_ends) if has_field[body] or not is_storing else 0):
                column = min(night, nightly.shape[1] - 1)
                direction = nightly[body, column, 0], nightly[body, column, 1], nightly[body, column, 2]
                count = fields_near(
                    index, night, direction, margin_rad[body, min(night, margin_rad.shape[1] - 1)], found
                )
                for k in range(count if is_storing else 0):
                    owner[size + k], exposure[size + k] = body, found[k]
                has_field[body] |= count > 0
                size += count
        if not is_storing:
            owner, exposure = np.empty(size, np.int64), np.empty(size, np.int64)
    return owner, exposure


def are_in_fields(directions: Floats, exposures: Exposures, exposure: Ints) -> Bools:
    """Return whether each unit vector, shaped (row, 3), lies in the field of the exposure that `exposure` gives it."""
    return _are_in_fields(
        np.array(directions, order="C"), exposures.centres[exposure], np.cos(exposures.radius_rad)[exposure]
    )


@kernel
def _are_in_fields(directions: Floats, centres: Floats, cos_radius: Floats) -> Bools:
    """Apply `in_field` to each row."""
    inside = np.empty(len(directions), np.bool_)
    for k in range(len(directions)):
        inside[k] = in_field(row(directions, k), row(centres, k), cos_radius[k])
    return inside


def rates_deg_day(line_au: Floats, velocity_au_day: Floats, exposures: Exposures, exposure: Ints) -> Floats:
    """Return how fast objects move on the sky, given lines of sight and barycentric velocities shaped (row, 3).

    The rate is that seen from the Earth's centre, so it leaves out the station's daily motion.
    """
    return _sky_rates_deg_day(line_au, velocity_au_day - body_state(EARTH, exposures.mjd_tdb)[exposure, 3:])


def _sky_rates_deg_day(line_au: Floats, relative_au_day: Floats) -> Floats:
    """Return the angular speeds of objects, given their lines of sight and velocities relative to the observer."""
    across_au2_day = np.linalg.norm(np.cross(line_au, relative_au_day), axis=1)
    return np.asarray(np.degrees(across_au2_day / np.sum(line_au**2, axis=1)))


def path_candidates(paths: ChebyshevPaths, exposures: Exposures) -> tuple[Ints, Ints]:
    """Return `candidate_pairs` for stored paths and one night's exposures, with a margin from each object's speed."""
    first, last, observer_au = exposures.mjd_tdb.min(), exposures.mjd_tdb.max(), exposures.observer_au.mean(axis=0)
    states = paths.states(np.arange(paths.n_objects), (first + last) / 2)
    line_au = states[:, :3] - observer_au
    distance_au, speed_au_day = np.linalg.norm(line_au, axis=1), np.linalg.norm(states[:, 3:], axis=1)
    _require_covered(distance_au)
    # Half as much again allows for a change of speed.
    moved_au = 1.5 * speed_au_day * ((last - first) / 2 + distance_au / LIGHT_AU_DAY)
    moved_au += np.linalg.norm(exposures.observer_au - observer_au, axis=1).max()
    margin_rad = np.where(moved_au < distance_au, np.arcsin(np.minimum(moved_au / distance_au, 1)), np.pi)
    return candidate_pairs((line_au / distance_au[:, None])[:, None], margin_rad, exposures)


def find_crossings(paths: ChebyshevPaths, exposures: Exposures, phase_slope: Floats) -> Crossings:
    """Return the crossings of stored paths through one night's exposures, by exposure and then by object.

    `phase_slope` is each object's G.
    """
    owner, exposure = path_candidates(paths, exposures)
    order = np.argsort(exposure, kind="stable")
    parts = [
        _exact_crossings(paths, exposures, phase_slope, exposure[order[batch]], owner[order[batch]])
        for batch in row_chunks(len(owner), _MAX_PAIRS)
    ]
    return Crossings._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _require_covered(values: Floats) -> None:
    """Raise an error if a path was evaluated outside its span, which gives NaN."""
    if np.isnan(values).any():
        raise ValueError("an object's path does not cover the time of an exposure")


def _exact_crossings(
    paths: ChebyshevPaths, exposures: Exposures, phase_slope: Floats, exposure: Ints, owner: Ints
) -> Crossings:
    """Correct each candidate for light time, and keep those that lie in the field."""
    times, observer_au = exposures.mjd_tdb[exposure], exposures.observer_au[exposure]
    position_au = paths.states(owner, times)[:, :3]
    # Each round shrinks the error of the light time by v / c.
    for _ in range(2):
        light_days = np.linalg.norm(position_au - observer_au, axis=1) / LIGHT_AU_DAY
        states = paths.states(owner, times - light_days)
        position_au = states[:, :3]
    _require_covered(position_au)
    line_au = position_au - observer_au
    directions = normalised(line_au)
    inside = np.flatnonzero(are_in_fields(directions, exposures, exposure))
    dimmed_mag = dimming_along_mag(line_au[inside], exposures, exposure[inside], phase_slope[owner[inside]])
    rate_deg_day = rates_deg_day(line_au[inside], states[inside, 3:], exposures, exposure[inside])
    return Crossings(exposure[inside], owner[inside], directions[inside], dimmed_mag, rate_deg_day)


class _SurveyNights(NamedTuple):
    """A survey's fields, with two times on each night that show how far an object moves during it."""

    fields: FieldIndex
    mjd_tdb: Floats
    """The time of every night's first row of exposures, and then that of every night's furthest time from it."""
    observer_au: Floats
    """The observer at the first of those times, and then the same station, carried on with the Earth to the second."""
    parallax_au: Floats
    """How far each night's observers stray from that straight line."""


def _nights_of(exposures: Exposures) -> _SurveyNights:
    """Index a survey's exposures, and choose the two times of each night."""
    _, first, night = np.unique(exposures.night, return_index=True, return_inverse=True)
    days = exposures.mjd_tdb - exposures.mjd_tdb[first][night]
    furthest_days = days[np.lexsort((np.abs(days), night))[np.cumsum(np.bincount(night)) - 1]]
    earth_au_day = body_state(EARTH, exposures.mjd_tdb[first])[:, 3:]
    carried_au = exposures.observer_au[first][night] + earth_au_day[night] * days[:, None]
    parallax_au = np.zeros(len(first))
    np.maximum.at(parallax_au, night, np.linalg.norm(exposures.observer_au - carried_au, axis=1))
    mjd_tdb = np.r_[exposures.mjd_tdb[first], exposures.mjd_tdb[first] + furthest_days]
    observer_au = np.vstack([exposures.observer_au[first]] * 2)
    observer_au[len(first) :] += earth_au_day * furthest_days[:, None]
    index = index_fields(exposures.night, exposures.centres, exposures.radius_rad)
    return _SurveyNights(index, mjd_tdb, observer_au, parallax_au)


@kernel
def _night_reach_rad(start_au: Triple, end_au: Triple, parallax_au: float) -> float:
    """Return how far an object may move from the first of a night's two lines of sight."""
    # Half as much again allows for a curved path.
    moved = 1.5 * (length(minus(end_au, start_au)) + parallax_au) / length(start_au)
    return moved if moved < 1 else np.pi


def orbit_candidates(
    states: Floats,
    epochs_mjd_tdb: Floats,
    exposures: Exposures,
    margin_rad: Floats | float = NIGHT_MOTION_RAD,
    nongravitational: Floats | None = None,
) -> tuple[Ints, Ints]:
    """Return `candidate_pairs` for barycentric states, shaped (orbit, 6), which are integrated under the planets.

    Each night's direction is that at its first row of `exposures`. The margin is each orbit's `margin_rad`, or more on
    a night when it moves far. `nongravitational` is as for `propagate`.
    """
    index, mjd_tdb, observer_au, parallax_au = _nights_of(exposures)
    least_rad = np.full(len(states), margin_rad)
    owners, rows = [], []
    for batch in row_chunks(len(states), max(_MAX_PAIRS // 4 // max(len(parallax_au), 1), 1)):
        terms = None if nongravitational is None else nongravitational[batch]
        lines_au = lines_of_sight(states[batch, None], epochs_mjd_tdb[batch], mjd_tdb, observer_au, terms)[:, :, 0]
        owner, exposure = _candidate_pairs(index, *_nightly_reach(lines_au, parallax_au, least_rad[batch]))
        owners.append(batch.start + owner)
        rows.append(exposure)
    return np.concatenate(owners), np.concatenate(rows)


@kernel
def _nightly_reach(lines_au: Floats, parallax_au: Floats, least_rad: Floats) -> tuple[Floats, Floats]:
    """Return each object's direction on each night, and a margin that holds its motion, for `_candidate_pairs`.

    `lines_au` has the lines of sight at the start of every night, and then those at the end. `parallax_au` is how far
    a night's observers stray from a straight line.
    """
    n_nights = len(parallax_au)
    nightly, margin_rad = np.empty((len(lines_au), n_nights, 3)), np.empty((len(lines_au), n_nights))
    for body in range(len(lines_au)):
        lines, directions = lines_au[body], nightly[body]
        for night in range(n_nights):
            start = row(lines, night)
            reach_rad = _night_reach_rad(start, row(lines, n_nights + night), parallax_au[night])
            put(directions, night, unit(start))
            margin_rad[body, night] = max(least_rad[body], reach_rad)
    return nightly, margin_rad


def orbit_lines_of_sight(
    starts: Floats,
    epochs_mjd_tdb: Floats,
    owner: Ints,
    mjd_tdb: Floats,
    observer_au: Floats,
    nongravitational: Floats | None = None,
) -> Floats:
    """Return `lines_of_sight` for orbits that each have their own times, shaped (row, 1 + variation, 3).

    `starts` holds each orbit's state, and below it any small changes to that state, shaped (orbit, 1 + variation, 6).
    `owner` gives each row's orbit, in rising order, and `mjd_tdb` and `observer_au` its time and observer.
    `nongravitational` is as for `propagate`.
    """
    lines = np.empty((len(owner), starts.shape[1], 3))
    column = np.arange(len(owner)) - np.searchsorted(owner, owner)
    for start in range(0, len(starts), _MAX_ORBITS):
        rows = slice(*np.searchsorted(owner, [start, start + _MAX_ORBITS]))
        orbits, first, orbit = np.unique(owner[rows], return_index=True, return_inverse=True)
        # An orbit with fewer times than the others repeats its first.
        padded = np.repeat(first[:, None], column[rows].max(initial=0) + 1, axis=1)
        padded[orbit, column[rows]] = np.arange(len(orbit))
        times, observers_au = mjd_tdb[rows][padded], observer_au[rows][padded]
        terms = None if nongravitational is None else nongravitational[orbits]
        seen = lines_of_sight(starts[orbits], epochs_mjd_tdb[orbits], times, observers_au, terms)
        lines[rows] = seen[orbit, column[rows]]
    return lines


class CrossingFinder:
    """Finds the crossings of any number of orbits through a whole survey, with one integration for each orbit.

    What depends only on the exposures is worked out once. `faintest_mag` is given for each exposure: a crossing that is
    fainter than that may be left out.
    """

    def __init__(self, exposures: Exposures, faintest_mag: Floats) -> None:
        self._nights = _nights_of(exposures)
        days = np.unique(np.floor(exposures.mjd_tdb / _SMOOTH_DAYS))
        days = _SMOOTH_DAYS * np.union1d(days, days + 1)
        sun_au, self._earth_au_day = (
            np.column_stack([np.interp(exposures.mjd_tdb, days, axis) for axis in sampled.T])
            for sampled in (body_state(SUN, days)[:, :3], body_state(EARTH, days)[:, 3:])
        )
        self._from_sun_au = exposures.observer_au - sun_au
        fields = self._nights.fields
        _mark_near_fields(fields, near_fields := np.zeros((*[_CUBE_SIDE] * 3, len(fields.night_ends)), bool))
        self._prefilter = _NightPrefilter(
            np.maximum.reduceat(faintest_mag[fields.exposure], fields.night_starts), near_fields
        )
        columns = (exposures.mjd_tdb, exposures.observer_au, exposures.centres, np.cos(exposures.radius_rad))
        self._exposures = _ExposureColumns._make(np.array(column, float, order="C") for column in columns)

    def crossings(self, objects: Objects) -> Iterator[Crossings]:
        """Yield the objects' crossings by object, night and exposure, in parts of limited size that split no object.

        Only the objects' orbits, H and phase slopes are read. One that hits the Sun or a planet is not seen afterwards.
        """
        planets, first = planets_over(objects.epoch_mjd_tdb, self._nights.mjd_tdb), 0
        columns = (objects.states, objects.epoch_mjd_tdb, objects.h_mag, objects.phase_slope)
        orbits = _ObjectColumns._make(np.array(column, float, order="C") for column in columns)
        while first < objects.size:
            room = _CROSSINGS_AT_ONCE + len(self._exposures.mjd_tdb)  # The last orbit may be in every exposure.
            found = _Sightlines(*np.empty((2, room), np.int64), *np.empty((2, room, 3)))
            first, size = _follow_orbits(planets, self._nights, self._prefilter, self._exposures, orbits, first, found)
            owner, exposure, line_au, velocity_au_day = _Sightlines._make(column[:size] for column in found)
            # A negative G gives a negative flux at the largest phase angles, and so a magnitude of NaN.
            with np.errstate(invalid="ignore", divide="ignore"):
                dimmed_mag = dimming_mag(line_au + self._from_sun_au[exposure], line_au, orbits.phase_slope[owner])
            rate_deg_day = _sky_rates_deg_day(line_au, velocity_au_day - self._earth_au_day[exposure])
            yield Crossings(exposure, owner, normalised(line_au), dimmed_mag, rate_deg_day)


class _ExposureColumns(NamedTuple):
    """The columns of `Exposures` that the exact test reads."""

    mjd_tdb: Floats
    observer_au: Floats
    centres: Floats
    cos_radius: Floats


class _NightPrefilter(NamedTuple):
    """Quick tests that rule out a slow object for a whole night."""

    faintest_mag: Floats
    near_fields: Bools
    """Which cells of a cube around the unit sphere come within `_SLOW_RAD` of a field, shaped (x, y, z, night)."""


class _ObjectColumns(NamedTuple):
    """The columns of `Objects` that the search for crossings reads."""

    states: Floats
    epoch_mjd_tdb: Floats
    h_mag: Floats
    phase_slope: Floats


class _Sightlines(NamedTuple):
    """A row for each crossing that has been found."""

    owner: Ints
    exposure: Ints
    line_au: Floats
    velocity_au_day: Floats


@inner_kernel
def _cube_cell(coordinate: float) -> int:
    """Return the cell of `near_fields`, along one axis, that holds a coordinate."""
    return int(min(max((coordinate + 1) / 2 * _CUBE_SIDE, 0.0), _CUBE_SIDE - 1.0))


@kernel
def _mark_near_fields(fields: FieldIndex, near_fields: Bools) -> None:
    """Set the cells of `_NightPrefilter.near_fields` that a box around each field touches."""
    night = 0
    for field in range(len(fields.centres)):
        night += field == fields.night_ends[night]
        (x, y, z), reach = row(fields.centres, field), fields.radius_rad[field] + _SLOW_RAD
        for i in range(_cube_cell(x - reach), _cube_cell(x + reach) + 1):
            for j in range(_cube_cell(y - reach), _cube_cell(y + reach) + 1):
                for k in range(_cube_cell(z - reach), _cube_cell(z + reach) + 1):
                    near_fields[i, j, k, night] = True


@kernel
def _follow_orbits(
    planets: Planets, nights: _SurveyNights, prefilter: _NightPrefilter, exposures: _ExposureColumns,
    orbits: _ObjectColumns, first: int, found: _Sightlines,
) -> tuple[int, int]:  # fmt: skip
    """Write the crossings of the orbits from `first` on to `found`, until there are enough.

    Return the first orbit that is left, and the number of crossings.
    """
    body, size, near = first, 0, np.empty(len(exposures.mjd_tdb), np.int64)
    earliest, latest = exposures.mjd_tdb.min(), exposures.mjd_tdb.max()
    while body < len(orbits.states) and size < _CROSSINGS_AT_ONCE:
        path = integrate(planets, orbits.states[body : body + 1], orbits.epoch_mjd_tdb[body], earliest, latest)
        size = _add_crossings(path, nights, prefilter, exposures, orbits, body, near, found, size)
        body += 1
    return body, size


@inner_kernel
def _add_crossings(
    path: IntegratedOrbit, nights: _SurveyNights, prefilter: _NightPrefilter, exposures: _ExposureColumns,
    orbits: _ObjectColumns, body: int, near: Ints, found: _Sightlines, size: int,
) -> int:  # fmt: skip
    """Write one orbit's crossings after the first `size` rows of `found`, and return the new size.

    `near` is a work array, with room for every exposure.
    """
    n_nights = len(nights.parallax_au)
    for night in range(n_nights):
        observer_au, later = row(nights.observer_au, night), n_nights + night
        start = line_of_sight(path, nights.mjd_tdb[night], observer_au).line_au
        end = line_of_sight(path, nights.mjd_tdb[later], row(nights.observer_au, later)).line_au
        reach_rad, direction = _night_reach_rad(start, end, nights.parallax_au[night]), unit(start)
        if reach_rad < _SLOW_RAD:
            x, y, z = direction
            if not prefilter.near_fields[_cube_cell(x), _cube_cell(y), _cube_cell(z), night]:
                continue
            position_au, slope = plus(observer_au, 1.0, start), orbits.phase_slope[body]
            dimmed_mag = tabulated_dimming_mag(position_au, length(position_au), direction, length(start), slope)
            if orbits.h_mag[body] + dimmed_mag > prefilter.faintest_mag[night] + _SLOW_CHANGE_MAG:
                continue
        for k in range(fields_near(nights.fields, night, direction, reach_rad, near)):
            seen = line_of_sight(path, exposures.mjd_tdb[near[k]], row(exposures.observer_au, near[k]))
            if in_field(unit(seen.line_au), row(exposures.centres, near[k]), exposures.cos_radius[near[k]]):
                found.owner[size], found.exposure[size] = body, near[k]
                put(found.line_au, size, seen.line_au)
                put(found.velocity_au_day, size, seen.velocity_au_day)
                size += 1
    return size
