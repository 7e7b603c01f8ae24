"""Lists the detections that could be a known object at each of its crossings, with the clutter around each."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.attribution.crossings import MAX_SEARCH_RAD
from pysso.attribution.errors import (
    SCATTER_MAG,
    WIDTHS,
    SkyError,
    chi2_and_area,
    component_range,
    magnitude_density,
    new_posterior,
    position_density,
    solve_posterior,
    widened,
)
from pysso.linking.index import SkyIndex, build_index, cone
from pysso.runtime.arrow import floats, ints, lists, nullable, rows_of, stacked
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD, DAY_S
from pysso.sky.triples import chord2, dot, row, tangents
from pysso.sky.vectors import unit_vectors

GATE_SIGMAS = 4.0
# The clutter is counted within the first radius, and within the second in case of a clump of artefacts.
_CLUTTER_RAD, _CLUMP_RAD = 600 * ARCSEC_RAD, 20 * ARCSEC_RAD
_PRIOR_COUNT, _CLUMP_RANGE_MAG = 0.3, 2.0
# A poor orbit's true detections are each weak evidence, so a candidate is kept down to this likelihood ratio.
_MIN_LIKELIHOOD_RATIO = 1e-3
_UNSTATED_ARCSEC, _FLOOR_ARCSEC, _UNSTATED_MAG_ERR = 0.15, 0.06, 0.1
# A position is uncertain along the motion by the error of the clock, and by a part of the trail's length.
_CLOCK_ERROR_S, _TRAIL_FRACTION, _UNSTATED_EXPOSURE_S = 1.0, 0.12, 30.0
_CURVATURE = 0.05  # The error of the linear model, as a fraction of the square of the offset, in radians.


class _Targets(NamedTuple):
    """A row for each crossing. `exposure` numbers its exposure as the index of the detections does."""

    exposure: Ints
    directions: Floats
    partials_arcsec: Floats
    max_error_arcsec: Floats
    radius_rad: Floats
    mag: Floats
    smear_arcsec: Floats
    """The 1σ error along its motion, east and north."""


@inner_kernel
def _gate(partials_arcsec: Floats, crossing: int, max_error_arcsec: float) -> SkyError:
    """Return the widest error that a crossing's orbit is allowed."""
    widest = component_range(max_error_arcsec)[1] - 1
    east2 = east_north = north2 = 0.0
    for i in range(6):
        x, y = (
            WIDTHS[widest, i] * partials_arcsec[crossing, 0, i],
            WIDTHS[widest, i] * partials_arcsec[crossing, 1, i],
        )
        east2, east_north, north2 = east2 + x * x, east_north + x * y, north2 + y * y
    return SkyError(0.0, 0.0, east2, east_north, north2)


@kernel
def _gate_lengths_arcsec(partials_arcsec: Floats, max_error_arcsec: Floats) -> Floats:
    """Return how far each crossing's gate reaches from the prediction."""
    lengths_arcsec = np.empty(len(max_error_arcsec))
    for crossing in range(len(max_error_arcsec)):
        gate = _gate(partials_arcsec, crossing, max_error_arcsec[crossing])
        lengths_arcsec[crossing] = GATE_SIGMAS * math.sqrt(gate.east2 + gate.north2)
    return lengths_arcsec


def partials_of(crossings: pa.Table) -> Floats:
    """Return the column `partials_arcsec` of rows of `known_crossings`, shaped (crossing, 2, 6)."""
    return rows_of(crossings, "partials_arcsec", 12).reshape(-1, 2, 6)


def search_radii_rad(crossings: pa.Table) -> Floats:
    """Return the radius about each of the rows of `known_crossings` within which `find_candidates` looks."""
    lengths_arcsec = _gate_lengths_arcsec(partials_of(crossings), floats(crossings, "max_error_arcsec"))
    return np.asarray(np.clip(lengths_arcsec * ARCSEC_RAD, _CLUTTER_RAD, MAX_SEARCH_RAD))


@inner_kernel
def _clutter_density(
    directions: Floats, mag: Floats, near: Ints, n_near: int, own: int, radius_rad: float, by_magnitude: bool
) -> float:
    """Return the density of the detections other than `own`, per square arcsecond, among those that are `near`.

    If `by_magnitude`, it is the density per magnitude too, at that detection's magnitude.
    """
    n_alike, n_close = _PRIOR_COUNT, -1.0
    for k in range(n_near):
        if near[k] != own:
            n_alike += not (by_magnitude and abs(mag[near[k]] - mag[own]) > 0.5)
            n_close += chord2(row(directions, near[k]), row(directions, own)) < _CLUMP_RAD**2
    in_clump = n_close / _CLUMP_RAD**2 / (_CLUMP_RANGE_MAG if by_magnitude else 1.0)
    return max(n_alike / radius_rad**2, in_clump) * ARCSEC_RAD**2 / math.pi


@kernel
def _candidates(sought: _Targets, index: SkyIndex, variance_arcsec2: Floats, mag: Floats, mag2: Floats) -> Floats:
    """Return a row for each candidate: its crossing, its row in the index, its `SkyError`, and the clutter's density.

    The last three arguments are in the order of the index. `mag2` is the variance of each magnitude.
    """
    found, count = np.empty((len(sought.mag) + 1, 8)), 0
    near, prior, no_detections, solved_for = np.empty(len(mag) + 1, np.int64), new_posterior(), np.zeros((7, 6)), -1
    for crossing in range(len(sought.mag)):
        centre, max_error_arcsec = row(sought.directions, crossing), sought.max_error_arcsec[crossing]
        _, end = component_range(max_error_arcsec)
        if end != solved_for:
            solve_posterior(no_detections, max_error_arcsec, prior)
            solved_for = end
        (east, north), gate = tangents(centre), _gate(sought.partials_arcsec, crossing, max_error_arcsec)
        radius_rad, (u, v) = sought.radius_rad[crossing], sought.smear_arcsec[crossing]
        n_near = cone(index, sought.exposure[crossing], centre, radius_rad, near)
        for k in range(n_near):
            own, direction = near[k], row(index.directions, near[k])
            x, y = dot(direction, east) / ARCSEC_RAD, dot(direction, north) / ARCSEC_RAD
            noise2 = variance_arcsec2[own] + (_CURVATURE * (x * x + y * y) * ARCSEC_RAD) ** 2
            measured = SkyError(x, y, noise2 + u * u, u * v, noise2 + v * v)
            if not chi2_and_area(gate, widened(measured, 25.0))[0] < GATE_SIGMAS**2:
                continue
            excess_mag = mag[own] - sought.mag[crossing]
            density = position_density(prior, sought.partials_arcsec, crossing, measured)[0]
            density *= magnitude_density(excess_mag, mag2[own], 0.0, 0.0)
            clutter = _clutter_density(index.directions, mag, near, n_near, own, radius_rad, not math.isnan(excess_mag))
            if density > _MIN_LIKELIHOOD_RATIO * clutter:
                if count == len(found):
                    found = np.concatenate((found, found))
                found[count, 0], found[count, 1], found[count, 7] = crossing, own, clutter
                for field in range(5):
                    found[count, 2 + field] = measured[field]
                count += 1
    return found[:count]


def find_candidates(crossings: pa.Table, detections: pa.Table) -> pa.Table:
    """Return the rows of `attribution_candidates` for rows of `known_crossings` that also have `exposure_s`.

    `detections` must hold all of their exposures' that lie within `search_radii_rad` of them, with the stated errors.
    """
    exposure_ids, exposure = np.unique(ints(crossings, "exposure_id"), return_inverse=True)
    detections = detections.filter(np.isin(ints(detections, "exposure_id"), exposure_ids))
    index, order = build_index(
        np.searchsorted(exposure_ids, ints(detections, "exposure_id")),
        len(exposure_ids),
        unit_vectors(floats(detections, "ra"), floats(detections, "dec")),
        _CLUTTER_RAD / 2,
        (ints(detections, "detection_id"),),
    )
    length_s = np.nan_to_num(floats(crossings, "exposure_s"), nan=_UNSTATED_EXPOSURE_S)
    rates_arcsec_s = stacked(crossings, "rate_east_deg_day", "rate_north_deg_day") * 3600 / DAY_S
    sought = _Targets(
        exposure,
        unit_vectors(floats(crossings, "ra"), floats(crossings, "dec")),
        partials_of(crossings),
        floats(crossings, "max_error_arcsec"),
        search_radii_rad(crossings),
        floats(crossings, "mag"),
        rates_arcsec_s * np.hypot(_CLOCK_ERROR_S, _TRAIL_FRACTION * length_s)[:, None],
    )
    variance_arcsec2 = np.nan_to_num(floats(detections, "sigma_arcsec"), nan=_UNSTATED_ARCSEC) ** 2 + _FLOOR_ARCSEC**2
    mag2 = np.nan_to_num(floats(detections, "mag_err"), nan=_UNSTATED_MAG_ERR) ** 2 + SCATTER_MAG**2
    mag = floats(detections, "mag")
    found = _candidates(sought, index, variance_arcsec2[order], mag[order], mag2[order])
    crossing, detection = found[:, 0].astype(np.int64), order[found[:, 1].astype(np.int64)]
    columns = {name: crossings[name].take(crossing) for name in ("known_id", "exposure_id", "night")}
    columns |= {"detection_id": detections["detection_id"].take(detection)}
    rounded = {
        "east_arcsec": found[:, 2],
        "north_arcsec": found[:, 3],
        "excess_mag": mag[detection] - sought.mag[crossing],
        "variance_mag2": mag2[detection],
        "clutter_arcsec2": found[:, 7],
    }
    columns |= {name: nullable(values.astype(np.float32)) for name, values in rounded.items()}
    return pa.table(columns | {"covariance_arcsec2": lists(found[:, 4:7].astype(np.float32))})
