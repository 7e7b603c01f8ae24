"""Fit sets of detections as tracklets: how easily each arises by coincidence, and its position, rate and magnitude."""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import ExposureRecords, Records, observer_between, triple
from pysso.linking.evidence import (
    CROWD_RADIUS_RAD,
    NIGHT_VARIABILITY_MAG,
    VISIT,
    crowding,
    fit_line,
    log_brightness,
    mean_mag,
    stationary_rate_density,
)
from pysso.linking.nightly.other_visits import (
    NearbyExposures,
    blank_nearby,
    list_nearby,
    mark_expected,
    probability_of_misses,
)
from pysso.linking.nightly.pairs import DetectionSets
from pysso.linking.nightly.trails import trail_ratio
from pysso.linking.priors import movers_density
from pysso.linking.season.distance_cells import bound_cells
from pysso.observing.fields import fields_near
from pysso.runtime.cores import parallel_map, row_chunks
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.triples import chord2, dot, put, tangents

# The list of nearby exposures is made again once the tracklets have moved on by this much.
_REFRESH_RAD = 0.003
_SETS_PER_TASK = 1 << 16
# A detection is in a clump if it has this many unrelated neighbours that night, and this many times the usual number.
_CLUMP_NEIGHBOURS, _CLUMP_CROWDING = 5, 8.0


class TrackletWeights(NamedTuple):
    """The quantities that decide whether a tracklet is worth keeping, with a row for each."""

    coincidence_density: Floats
    """The density, in position and rate, of random alignments of clutter that look like it."""
    stationary_density: Floats
    """The probability density of its rate, if it is a stationary source."""
    distant_density: Floats
    """The probability density of its rate, if it is a distant object."""
    movers_density: Floats
    """The prior density of near objects that have its rate."""
    first_cell: Ints
    """The farthest cell of distance in which it may be bound."""
    clumped: Bools
    """Whether all its detections lie in a clump of others."""


class TrackletMeasures(NamedTuple):
    """Each tracklet's fitted position, rate and magnitude, with their errors. Units are radians and days."""

    directions: Floats
    mjd_tdb: Floats
    rate_east: Floats
    rate_north: Floats
    sigma_rad: Floats
    sigma_rate: Floats
    mag: Floats
    mag_variance: Floats


def weigh_tracklets(
    exposures: ExposureRecords, detections: Records, trails: Records, sets: DetectionSets, chosen: Ints,
    neighbours: Ints, max_gap_days: float, reach_rad: float, edges: Floats,
) -> TrackletWeights:  # fmt: skip
    """Compute how well coincidence, a stationary source and a distant object explain each of the `chosen` sets.

    `neighbours` counts the night's detections close to each, itself included. No set may span more than `reach_rad`.
    `edges` are the cells of distance, from `cell_edges`. `trails` has a record for each detection, or none at all.
    """
    kinds = {"first_cell": np.dtype(np.int64), "clumped": np.dtype(bool)}
    found, count = (
        TrackletWeights._make(np.empty(len(chosen), kinds.get(name)) for name in TrackletWeights._fields),
        len(exposures.ids),
    )

    def fill(rows: slice) -> None:
        scratch, out = (
            (np.zeros(count, VISIT), blank_nearby(count)),
            TrackletWeights._make(column[rows] for column in found),
        )
        _fill_weights(
            exposures, detections, trails, sets, chosen[rows], neighbours, max_gap_days, reach_rad, edges, *scratch, out
        )

    parallel_map(fill, row_chunks(len(chosen), _SETS_PER_TASK))
    return found


@kernel
def _fill_weights(
    exposures: ExposureRecords, rows: Records, trails: Records, sets: DetectionSets, chosen: Ints, neighbours: Ints,
    max_gap_days: float, reach_rad: float, edges: Floats, visits: Records, nearby: NearbyExposures,
    out: TrackletWeights,
) -> None:  # fmt: skip
    """Fill `out` for `weigh_tracklets`. `visits` and `nearby` are scratch space."""
    starts, members, exposure_rows = sets.starts, sets.members, exposures.rows
    near, n_near, listed_at, anchor, expected = np.empty(len(exposure_rows) + 1, np.int64), 0, (9.0, 0.0, 0.0), -1, 0.0
    for k, number in enumerate(chosen):
        start, end = starts[number], starts[number + 1]
        if members[start] != anchor:
            anchor = members[start]
            if chord2(triple(rows[anchor].direction), listed_at) > _REFRESH_RAD**2:
                listed_at = triple(rows[anchor].direction)
                n_near = fields_near(exposures.fields, 0, listed_at, reach_rad + _REFRESH_RAD, near)
                list_nearby(exposure_rows, near[:n_near], nearby)
            expected = mark_expected(nearby, n_near, rows[anchor], max_gap_days)
        hits, out.clumped[k] = visits[: end - start], True
        for entry in range(start, end):
            hit, detection = hits[entry - start], rows[members[entry]]
            others, direction = neighbours[members[entry]], triple(detection.direction)
            for own in range(start, end):
                others -= chord2(triple(rows[members[own]].direction), direction) <= CROWD_RADIUS_RAD**2
            hit.exposure, hit.detection = detection.exposure, members[entry]
            hit.clutter_sr = exposure_rows[hit.exposure].clutter_sr * crowding(others, expected)
            out.clumped[k] &= others >= max(_CLUMP_NEIGHBOURS, _CLUMP_CROWDING * expected)
        line = fit_line(exposure_rows, rows, hits)
        evidence, mag, _ = log_brightness(exposure_rows, rows, hits, NIGHT_VARIABILITY_MAG)
        for entry in range(start, end if len(trails) else start):
            evidence += math.log(trail_ratio(trails[members[entry]], line.rate))
        coincidence_density = math.exp(min(-line.log_likelihood - evidence, 200.0)) / probability_of_misses(
            nearby, n_near, hits, mag
        )
        out.coincidence_density[k] = coincidence_density
        out.stationary_density[k] = stationary_rate_density(dot(line.rate, line.rate), line.sigma_rate)
        out.movers_density[k] = movers_density(dot(line.rate, line.rate))
        observer = observer_between(exposure_rows[hits[0].exposure], exposure_rows[hits[-1].exposure], line.mjd_tdb)
        out.first_cell[k], _, out.distant_density[k] = bound_cells(
            line.direction, line.rate, line.sigma_rate, *observer, edges
        )


def measure_tracklets(exposure_rows: Records, detections: Records, sets: DetectionSets) -> TrackletMeasures:
    """Fit each set of detections with uniform motion and a mean magnitude."""
    count = len(sets.starts) - 1
    found = TrackletMeasures(np.empty((count, 3)), *np.empty((len(TrackletMeasures._fields) - 1, count)))
    visits = np.zeros(len(sets.members), VISIT)
    visits["exposure"], visits["detection"], visits["clutter_sr"] = (
        detections["exposure"][sets.members],
        sets.members,
        1,
    )
    _fill_measures(exposure_rows, detections, sets.starts, visits, found)
    return found


@kernel
def _fill_measures(exposure_rows: Records, rows: Records, starts: Ints, visits: Records, out: TrackletMeasures) -> None:
    """Fill `out` for `measure_tracklets`. Tracklet k has the visits from `starts[k]` to `starts[k + 1]`."""
    for k in range(len(starts) - 1):
        hits = visits[starts[k] : starts[k + 1]]
        line = fit_line(exposure_rows, rows, hits)
        east, north = tangents(line.direction)
        put(out.directions, k, line.direction)
        out.mjd_tdb[k], out.sigma_rad[k], out.sigma_rate[k] = line.mjd_tdb, line.sigma_rad, line.sigma_rate
        out.rate_east[k], out.rate_north[k] = dot(line.rate, east), dot(line.rate, north)
        out.mag[k], out.mag_variance[k] = mean_mag(exposure_rows, rows, hits, NIGHT_VARIABILITY_MAG)
