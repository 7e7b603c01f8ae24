"""Tracklets as the linker takes them: a place and a rate, with the observer's own."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso._arrow import floats, ints
from pysso._kernel import Bools, Floats, Ints, kernel
from pysso.linking.catalogue import DEG2_SR, Exposures, Record, Records, places_of, triple
from pysso.linking.index import SkyIndex, build_index
from pysso.orbits.fit import Observations, blank_observations, escape_speed_au_day
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.triples import dot, minus, plus, put, row, tangents, times, unit
from pysso.sky.vectors import unit_vectors

RATE_SIGMAS = 3.5
_ROW_HEIGHT_RAD = 200 * ARCSEC_RAD
_DISTANCE_STEPS = 20
_VECTOR = ("f8", (3,))

MOTION = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("direction", *_VECTOR),
        ("rate", *_VECTOR),
        ("observer_au", *_VECTOR),
        ("observer_au_day", *_VECTOR),
        ("sigma_rad", "f4"),
        ("sigma_rate", "f4"),
        ("mag", "f4"),
        ("mag_err", "f4"),
        ("log_false", "f4"),  # Of the density of unrelated tracklets like it, in place and rate.
        ("night", "i4"),
    ],
    align=True,
)


class Motions(NamedTuple):
    """In order of night. `order` gives each record's row in the table that it came from."""

    rows: Records
    order: Ints
    night_starts: Ints
    night_spans_tdb: Floats
    """The first and last time in each night."""
    sky: SkyIndex


class _Columns(NamedTuple):
    directions: Floats
    first_exposure: Ints
    last_exposure: Ints
    mjd_tdb: Floats
    rate_east_deg_day: Floats
    rate_north_deg_day: Floats
    sigma_arcsec: Floats
    sigma_rate_deg_day: Floats
    mag: Floats
    mag_err: Floats
    log_false_density: Floats


@kernel
def _fill(motion: Record, exposures: Records, given: _Columns, k: int) -> None:
    first, last = exposures[given.first_exposure[k]], exposures[given.last_exposure[k]]
    velocity = times(1 / (last.mjd_tdb - first.mjd_tdb), minus(triple(last.observer_au), triple(first.observer_au)))
    observer = plus(triple(first.observer_au), given.mjd_tdb[k] - first.mjd_tdb, velocity)
    east, north = tangents(row(given.directions, k))
    rate = plus(times(given.rate_east_deg_day[k], east), given.rate_north_deg_day[k], north)
    for axis in range(3):
        motion.direction[axis], motion.rate[axis] = given.directions[k, axis], np.radians(rate[axis])
        motion.observer_au[axis], motion.observer_au_day[axis] = observer[axis], velocity[axis]
    motion.mjd_tdb, motion.night = given.mjd_tdb[k], first.night
    motion.mag, motion.mag_err = given.mag[k], given.mag_err[k]
    motion.sigma_rad, motion.sigma_rate = given.sigma_arcsec[k] * ARCSEC_RAD, np.radians(given.sigma_rate_deg_day[k])
    motion.log_false = given.log_false_density[k] - 2 * np.log(DEG2_SR)


@kernel
def _fill_all(rows: Records, exposures: Records, given: _Columns, order: Ints) -> None:
    for place, k in enumerate(order):
        _fill(rows[place], exposures, given, k)


@kernel
def bound_cells(motion: Record, edges: Floats) -> tuple[int, int]:
    """The first cell between the `edges` of inverse distance in which the tracklet may be bound, and one past the last.

    Row 0 of `edges` holds them, and row 1 the fastest that a bound object turns about the barycentre at each.
    """
    direction, rate, velocity = triple(motion.direction), triple(motion.rate), triple(motion.observer_au_day)
    own2, mixed = dot(rate, rate), dot(rate, velocity)
    reflex2 = dot(velocity, velocity) - dot(velocity, direction) ** 2
    outwards_au, error = dot(triple(motion.observer_au), direction), RATE_SIGMAS * motion.sigma_rate
    smear = 0.6 * (edges[0, 1] - edges[0, 0]) * np.sqrt(reflex2)
    first, end = edges.shape[1], 0
    for cell in range(edges.shape[1] - 1):
        gamma = (edges[0, cell] + edges[0, cell + 1]) / 2
        range_share = 1 - gamma * outwards_au
        speed2 = range_share * (range_share * own2 + 2 * gamma * mixed) + gamma * gamma * reflex2
        if speed2 <= (edges[1, cell + 1] * (1 + gamma / 2) + smear + range_share * error) ** 2:
            first, end = min(first, cell), cell + 1
    return first, end


def distance_edges(min_r_au: float, width_per_au: float) -> Floats:
    """The `edges` of `bound_cells`, evenly spaced and no wider than given."""
    gamma = np.linspace(0, 1 / min_r_au, int(np.ceil(1 / (min_r_au * width_per_au) - 1e-9)) + 1)
    return np.array([gamma, escape_speed_au_day(1.0) * gamma**1.5])


@kernel
def _may_be_bound(scratch: Records, exposures: Records, given: _Columns, edges: Floats) -> Bools:
    possible = np.empty(len(given.mjd_tdb), np.bool_)
    for k in range(len(possible)):
        _fill(scratch[0], exposures, given, k)
        possible[k] = bound_cells(scratch[0], edges)[1] > 0
    return possible


def load_motions(table: pa.Table, exposures: Exposures, min_r_au: float) -> Motions:
    """Those of the `tracklets` that a bound object beyond `min_r_au` can have made."""
    given = _Columns(
        unit_vectors(floats(table, "ra"), floats(table, "dec")),
        *(places_of(ints(table, f"{end}_exposure_id"), exposures.ids) for end in ("first", "last")),
        *(floats(table, name) for name in _Columns._fields[3:]),
    )
    edges = distance_edges(min_r_au, 1 / (_DISTANCE_STEPS * min_r_au))
    kept = np.flatnonzero(_may_be_bound(np.empty(1, MOTION), exposures.rows, given, edges))
    night, n_nights = exposures.rows["night"][given.first_exposure[kept]], len(exposures.nights)
    ties = (ints(table, "tracklet_id")[kept].astype(float),)
    sky, order = build_index(night, n_nights, given.directions.take(kept, axis=0), _ROW_HEIGHT_RAD, ties)
    rows = np.empty(len(kept), MOTION)
    _fill_all(rows, exposures.rows, given, kept[order])
    times_tdb = exposures.rows["mjd_tdb"]
    spans = np.column_stack([times_tdb[exposures.night_starts[:-1]], times_tdb[exposures.night_starts[1:] - 1]])
    return Motions(rows, kept[order], sky.slot_starts[sky.night_slots], spans, sky)


@kernel
def with_motions(observed: Observations, motions: Records, added: Ints) -> Observations:
    """The observations, and after them two for each added tracklet that say exactly what its place and rate say."""
    count = len(observed.mjd_tdb)
    joined = blank_observations(count + 2 * len(added))
    for k in range(count):
        joined.mjd_tdb[k] = observed.mjd_tdb[k]
        joined.sigma_rad[k, 0], joined.sigma_rad[k, 1] = observed.sigma_rad[k, 0], observed.sigma_rad[k, 1]
        put(joined.observer_au, k, row(observed.observer_au, k))
        put(joined.direction, k, row(observed.direction, k))
    for k in range(2 * len(added)):
        motion = motions[added[k // 2]]
        days = (2 * (k % 2) - 1) * float(motion.sigma_rad) / motion.sigma_rate
        joined.mjd_tdb[count + k] = motion.mjd_tdb + days
        joined.sigma_rad[count + k, 0] = joined.sigma_rad[count + k, 1] = np.sqrt(2.0) * motion.sigma_rad
        put(joined.observer_au, count + k, plus(triple(motion.observer_au), days, triple(motion.observer_au_day)))
        put(joined.direction, count + k, unit(plus(triple(motion.direction), days, triple(motion.rate))))
    return joined
