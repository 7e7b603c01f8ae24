"""Cells of inverse barycentric distance γ (`gamma`, in 1/au), and the cells in which a tracklet's rate allows a bound
orbit.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.linking.catalogue import Records, triple
from pysso.linking.priors import NOMINAL_PER_AU, log_objects_sr
from pysso.orbits.fit import ALONG_SPREAD
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.triples import Triple, dot

RATE_SIGMAS = 3.5
CELL_PER_AU = 0.01
LEAST_R_AU = 10 / 3
"""The cells in which tracklets are scored reach in to this distance."""

REFLEX_AU_DAY = 0.0175  # The Earth's greatest orbital speed.
_ESCAPE_AT_1_AU_DAY = math.sqrt(2 * GM_TOTAL_AU3_DAY2)


class DistanceCell(NamedTuple):
    """One cell of distance. Rates are in radians a day, as seen from the barycentre.

    `gamma` is the inverse distance at its middle. `sigma_delta` is the prior spread of the error of that value, and
    `sigma_kappa` that of the rate of change of ln γ. `escape_rate` is the rate of an object at the escape speed.
    """

    gamma: float
    sigma_delta: float
    sigma_kappa: float
    escape_rate: float
    max_rate: float
    """The greatest rate that a bound object anywhere in the cell seems to have, if it is taken to be at the middle."""
    log_objects: float
    """The log of the prior density of objects in the cell, per steradian and unit area of rate."""


def cell_edges(min_r_au: float) -> Floats:
    """Return the edges of equal cells of inverse distance, from infinity in to `min_r_au`, shaped (3, edge).

    The rows are the inverse distance (1/au), the greatest barycentric rate of a bound object there (rad/day), and the
    prior number of objects beyond it, as a fraction of those beyond 5 au.
    """
    gamma = np.linspace(0, 1 / min_r_au, math.ceil(1 / (min_r_au * CELL_PER_AU) - 1e-9) + 1)
    return np.array([gamma, _ESCAPE_AT_1_AU_DAY * gamma**1.5, np.sqrt(gamma / NOMINAL_PER_AU)])


def cells_between(edges: Floats) -> list[DistanceCell]:
    """Return the cells of distance between the edges that `cell_edges` gave, farthest first."""
    cells, width = [], edges[0, 1] - edges[0, 0]
    for gamma, escape_rate in zip(edges[0, 1:] - width / 2, edges[1, 1:], strict=True):
        max_rate = escape_rate + REFLEX_AU_DAY * width / 4
        log_objects = log_objects_sr(gamma) + math.log(width / (math.pi * max_rate**2))
        middle_rate = _ESCAPE_AT_1_AU_DAY * gamma**1.5
        cells.append(DistanceCell(gamma, 0.4 * width, ALONG_SPREAD * escape_rate, middle_rate, max_rate, log_objects))
    return cells


@kernel
def bound_cells(
    direction: Triple, rate: Triple, sigma_rate: float, observer_au: Triple, observer_au_day: Triple, edges: Floats
) -> tuple[int, int, float]:
    """Find the cells of distance in which a tracklet's rate (rad/day) allows a bound orbit.

    Returns the first such cell and one past the last, or the number of cells and 0 if there is none. The third value
    is the probability density, per (rad/day)², of that rate among distant objects.
    """
    own2, mixed = dot(rate, rate), dot(rate, observer_au_day)
    reflex2 = dot(observer_au_day, observer_au_day) - dot(observer_au_day, direction) ** 2
    outwards_au, error, width = dot(observer_au, direction), RATE_SIGMAS * sigma_rate, edges[0, 1]
    smear, first, end, density = 0.6 * width * math.sqrt(reflex2), edges.shape[1] - 1, 0, 0.0
    for cell in range(edges.shape[1] - 1):
        gamma = (cell + 0.5) * width
        range_ratio = 1 - gamma * outwards_au
        speed2 = range_ratio * (range_ratio * own2 + 2 * gamma * mixed) + gamma * gamma * reflex2
        limit2 = (edges[1, cell + 1] * (1 + gamma / 2) + smear + range_ratio * error) ** 2
        if speed2 <= limit2:
            first, end = min(first, cell), cell + 1
            density += (edges[2, cell + 1] - edges[2, cell]) / limit2
    return first, end, density / math.pi


@kernel
def bound_cell_ranges(tracklets: Records, edges: Floats) -> Ints:
    """Return, shaped (2, tracklet), the first cell of distance in which each tracklet may be bound and one past the
    last.
    """
    spans = np.empty((2, len(tracklets)), np.int64)
    for k in range(len(tracklets)):
        tracklet = tracklets[k]
        observer = triple(tracklet.observer_au), triple(tracklet.observer_au_day)
        rate, sigma_rate = triple(tracklet.rate), float(tracklet.sigma_rate)
        spans[0, k], spans[1, k] = bound_cells(triple(tracklet.direction), rate, sigma_rate, *observer, edges)[:2]
    return spans
