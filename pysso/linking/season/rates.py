"""The records in which the default linker takes tracklets: a direction and a rate, with the observer's state."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import DEG2_SR, ExposureRecords, Records, observer_between, triple
from pysso.linking.index import SkyIndex, build_index
from pysso.linking.priors import Sought
from pysso.orbits.fit import Observations, blank_observations
from pysso.runtime.arrow import floats, ints, rows_by_id
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.triples import plus, put, row, tangents, times, unit
from pysso.sky.vectors import unit_vectors

_ROW_HEIGHT_RAD = 200 * ARCSEC_RAD
_VECTOR = ("f8", (3,))

TRACKLET = np.dtype(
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
        ("limit_mag", "f4"),  # The lesser depth of its first and last exposures, in the reference band.
        ("log_false", "f4"),  # The log of the density of unrelated tracklets like it, per steradian and (rad/day)².
        ("night", "i4"),
    ],
    align=True,
)


class Motions(NamedTuple):
    """Tracklet records in order of night, with their sky index. Units are radians, au and days.

    `order` gives each record's row in the table that it came from, and `night_starts` each night's first record.
    """

    rows: Records
    order: Ints
    night_starts: Ints
    night_spans_tdb: Floats
    """The first and last time in each night."""
    sky: SkyIndex
    sought: Sought
    """The kinds of object that the search takes them for."""


class _TrackletColumns(NamedTuple):
    """The columns of the table `tracklets` as arrays, with rows of exposures in place of their ids."""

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
def _fill_records(rows: Records, exposures: Records, given: _TrackletColumns, order: Ints) -> None:
    """Fill the tracklet records `rows` from the table's columns, taking its rows in `order`."""
    for index, k in enumerate(order):
        tracklet, first, last = rows[index], exposures[given.first_exposure[k]], exposures[given.last_exposure[k]]
        observer, velocity = observer_between(first, last, given.mjd_tdb[k])
        east, north = tangents(row(given.directions, k))
        rate = plus(times(given.rate_east_deg_day[k], east), given.rate_north_deg_day[k], north)
        for axis in range(3):
            tracklet.direction[axis], tracklet.rate[axis] = given.directions[k, axis], np.radians(rate[axis])
            tracklet.observer_au[axis], tracklet.observer_au_day[axis] = observer[axis], velocity[axis]
        tracklet.mjd_tdb, tracklet.night = given.mjd_tdb[k], first.night
        tracklet.mag, tracklet.mag_err = given.mag[k], given.mag_err[k]
        tracklet.limit_mag = np.fmin(first.limit_mag - first.colour_mag, last.limit_mag - last.colour_mag)
        tracklet.sigma_rad = given.sigma_arcsec[k] * ARCSEC_RAD
        tracklet.sigma_rate = np.radians(given.sigma_rate_deg_day[k])
        tracklet.log_false = given.log_false_density[k] - 2 * np.log(DEG2_SR)


def load_motions(table: pa.Table, exposures: ExposureRecords, sought: Sought) -> Motions:
    """Return sorted, indexed records for rows of the table `tracklets`. `exposures` must hold all that they name."""
    given = _TrackletColumns(
        unit_vectors(floats(table, "ra"), floats(table, "dec")),
        rows_by_id(ints(table, "first_exposure_id"), exposures.ids),
        rows_by_id(ints(table, "last_exposure_id"), exposures.ids),
        *(floats(table, name) for name in _TrackletColumns._fields[3:]),
    )
    night, ties = exposures.rows["night"][given.first_exposure], (ints(table, "tracklet_id"),)
    sky, order = build_index(night, len(exposures.nights), given.directions, _ROW_HEIGHT_RAD, ties)
    rows = np.empty(len(order), TRACKLET)
    _fill_records(rows, exposures.rows, given, order)
    times_tdb = exposures.rows["mjd_tdb"]
    spans = np.column_stack([times_tdb[exposures.night_starts[:-1]], times_tdb[exposures.night_starts[1:] - 1]])
    return Motions(rows, order, sky.slot_starts[sky.night_slots], spans, sky, sought)


@kernel
def with_motions(observed: Observations, tracklets: Records, added: Ints) -> Observations:
    """Return the observations with two more for each of the tracklets whose rows are `added`.

    The two are placed and weighted so that they constrain an orbit exactly as the tracklet's position and rate do.
    """
    count = len(observed.mjd_tdb)
    joined = blank_observations(count + 2 * len(added))
    for k in range(count):
        joined.mjd_tdb[k] = observed.mjd_tdb[k]
        joined.sigma_rad[k, 0], joined.sigma_rad[k, 1] = observed.sigma_rad[k, 0], observed.sigma_rad[k, 1]
        put(joined.observer_au, k, row(observed.observer_au, k))
        put(joined.direction, k, row(observed.direction, k))
    for k in range(2 * len(added)):
        tracklet = tracklets[added[k // 2]]
        days = (2 * (k % 2) - 1) * float(tracklet.sigma_rad) / tracklet.sigma_rate
        joined.mjd_tdb[count + k] = tracklet.mjd_tdb + days
        joined.sigma_rad[count + k, 0] = joined.sigma_rad[count + k, 1] = np.sqrt(2.0) * tracklet.sigma_rad
        put(joined.observer_au, count + k, plus(triple(tracklet.observer_au), days, triple(tracklet.observer_au_day)))
        put(joined.direction, count + k, unit(plus(triple(tracklet.direction), days, triple(tracklet.rate))))
    return joined
