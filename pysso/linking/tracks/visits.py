"""A track's visits: the exposures that it crosses, in time order, each with a detection or a miss."""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import DetectionRecords, Record, Records, triple
from pysso.linking.decoys import rotate
from pysso.linking.evidence import CROWD_RADIUS_RAD, crowding
from pysso.linking.index import cone
from pysso.linking.priors import Sought
from pysso.observing.sensitivity import Sensitivity, local_terms, on_camera_rad
from pysso.observing.trailing import trailing_loss_mag
from pysso.orbits.fit import Observations, blank_observations
from pysso.orbits.nbody import LineOfSight
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.triples import Triple, cross, dot, minus, put, row


class MappedFields(NamedTuple):
    """How the efficiency varies within the exposures. The arrays have a row for each, or none if it does not."""

    maps: Sensitivity
    axes: Floats
    """Unit vectors of the maps' x and y axes and of the pointing, shaped (exposure, 3, 3)."""
    earth_velocity_au_day: Floats
    unit_trail_fwhm: Floats
    """The trail of a source that moves 1° a day, in units of the seeing."""


class GatherContext(NamedTuple):
    """The catalogue that a track's visits point into, and scratch space for gathering its detections."""

    exposures: Records
    detections: DetectionRecords
    edges: Floats
    """The edges of the cells of distance by which tracklets were scored."""
    found: Ints
    candidates: Records
    rotations: Floats
    """The rotation of each night's sky for the current track, shaped (night, 3). It is zero except for a decoy."""
    fields: MappedFields
    sought: Sought
    max_chi2: float
    """A detection whose χ² exceeds this is an outlier."""


@inner_kernel
def set_local_terms(fields: MappedFields, visit: Record, direction: Triple, seen: LineOfSight) -> None:
    """Set a visit's `lost_fraction` and `extra_depth_mag`, from its unit vector on the sky and the object's motion."""
    k, axes = visit.exposure, fields.axes
    throughput, extra_depth_mag = 1.0, 0.0
    if len(axes):
        across = cross(seen.line_au, minus(seen.velocity_au_day, row(fields.earth_velocity_au_day, k)))
        rate_deg_day = math.degrees(math.sqrt(dot(across, across)) / dot(seen.line_au, seen.line_au))
        if len(fields.maps.map_row) and fields.maps.map_row[k] >= 0:
            x_rad, y_rad = on_camera_rad(axes, k, direction)
            throughput, extra_depth_mag = local_terms(fields.maps, fields.maps.map_row[k], x_rad, y_rad, rate_deg_day)
        extra_depth_mag -= trailing_loss_mag(fields.unit_trail_fwhm[k] * rate_deg_day)
    visit.lost_fraction, visit.extra_depth_mag = 1 - throughput, extra_depth_mag


@kernel
def night_end(exposures: Records, visits: Records, start: int) -> int:
    """Return the index that follows the last of the `visits` in the same night as `visits[start]`."""
    end = start + 1
    while end < len(visits) and exposures[visits[end].exposure].night == exposures[visits[start].exposure].night:
        end += 1
    return end


@kernel
def local_clutter_sr(context: GatherContext, visits: Records, number: int, n_own: int) -> float:
    """Return the density of clutter around the detection in row `number`, per steradian, allowing for local crowding.

    `visits` are those of its night. `n_own` of its close neighbours in that night are taken to be the object's own.
    """
    detection, expected = context.detections.rows[number], 0.0
    for visit in visits:
        if visit.expected or visit.exposure == detection.exposure:
            expected += math.pi * CROWD_RADIUS_RAD**2 * context.exposures[visit.exposure].clutter_sr
    own = context.exposures[detection.exposure]
    neighbours = cone(context.detections.sky, own.night, triple(detection.direction), CROWD_RADIUS_RAD, context.found)
    return float(own.clutter_sr * crowding(neighbours - n_own, expected))


@kernel
def visit_observations(context: GatherContext, visits: Records) -> tuple[Observations, Ints]:
    """Return the detections of some visits as observations for an orbit fit, and the index of each one's visit."""
    indices, count = np.empty(len(visits), np.int64), 0
    for index, visit in enumerate(visits):
        indices[count] = index
        count += visit.detection >= 0
    observed = blank_observations(count)
    for k in range(count):
        detection = context.detections.rows[visits[indices[k]].detection]
        exposure = context.exposures[detection.exposure]
        observed.mjd_tdb[k] = exposure.mjd_tdb
        observed.sigma_rad[k, 0] = observed.sigma_rad[k, 1] = detection.sigma_rad
        put(observed.observer_au, k, triple(exposure.observer_au))
        put(observed.direction, k, rotate(triple(detection.direction), row(context.rotations, exposure.night)))
    return observed, indices[:count]
