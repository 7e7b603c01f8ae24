"""Finds the images of one night that lie in a box of place and rate."""

import math
from typing import NamedTuple

import numpy as np

from pysso._kernel import Floats, Ints, kernel
from pysso.linking.catalogue import Record, Records

_IMAGES_A_CELL = 3.0
_MAX_RATE_CELLS = 10

# Axes are rate x, rate y, place y and place x: the last runs along memory.
_AXES = 4


class Box(NamedTuple):
    place: complex
    place_reach: complex
    rate: complex
    rate_reach: complex


class Grid(NamedTuple):
    """For each night and axis: the least value, cells per unit, and the number of cells."""

    low: Floats
    density: Floats
    shape: Ints
    first_cell: Ints
    cell_starts: Ints
    points: Floats
    """The images' coordinates in order of cell, packed close because every search scans them."""
    image: Ints


@kernel
def _coordinates(image: Record) -> tuple[float, float, float, float]:
    return image.rate.real, image.rate.imag, image.place.imag, image.place.real


@kernel
def build_grid(images: Records, night_starts: Ints, max_rate: float) -> Grid:
    """Images with rates far beyond `max_rate`, which only huge errors allow, share the outer cells."""
    n_nights = len(night_starts) - 1
    low, density = np.zeros((n_nights, _AXES)), np.zeros((n_nights, _AXES))
    shape, first_cell = np.ones((n_nights, _AXES), np.int64), np.zeros(n_nights + 1, np.int64)
    cell = np.empty(len(images), np.int64)
    for night in range(n_nights):
        own = images[night_starts[night] : night_starts[night + 1]]
        west = south = np.inf
        east = north = -np.inf
        for image in own:
            west, east = min(west, image.place.real), max(east, image.place.real)
            south, north = min(south, image.place.imag), max(north, image.place.imag)
        cells = max(len(own) / _IMAGES_A_CELL, 1.0)
        rate_cells = min(int(cells**0.25), _MAX_RATE_CELLS)
        width, height = max(east - west, 0.0) + 1e-4, max(north - south, 0.0) + 1e-4
        side = math.sqrt(width * height / cells) * rate_cells
        extents = ((-max_rate, 2 * max_rate), (-max_rate, 2 * max_rate), (south, height), (west, width))
        for axis, (start, extent) in enumerate(extents):
            shape[night, axis] = rate_cells if axis < 2 else math.ceil(extent / side)
            low[night, axis], density[night, axis] = start, shape[night, axis] / extent
        first_cell[night + 1] = first_cell[night] + rate_cells**2 * shape[night, 2] * shape[night, 3]
        for k, image in enumerate(own):
            number = 0
            for axis, value in enumerate(_coordinates(image)):
                place = int((value - low[night, axis]) * density[night, axis])
                number = number * shape[night, axis] + min(max(place, 0), shape[night, axis] - 1)
            cell[night_starts[night] + k] = first_cell[night] + number

    cell_starts = np.zeros(first_cell[-1] + 2, np.int64)
    for number in cell:
        cell_starts[number + 2] += 1
    for number in range(2, len(cell_starts)):
        cell_starts[number] += cell_starts[number - 1]
    points, order = np.empty((len(images), _AXES)), np.empty(len(images), np.int64)
    for k, number in enumerate(cell):
        slot = cell_starts[number + 1]
        cell_starts[number + 1], order[slot] = slot + 1, k
        points[slot, 0], points[slot, 1], points[slot, 2], points[slot, 3] = _coordinates(images[k])
    return Grid(low, density, shape, first_cell, cell_starts, points, order)


@kernel
def _span(grid: Grid, night: int, axis: int, middle: float, reach: float) -> tuple[int, int]:
    start, scale, top = grid.low[night, axis], grid.density[night, axis], grid.shape[night, axis] - 1
    first, last = int((middle - reach - start) * scale), int((middle + reach - start) * scale)
    return min(max(first, 0), top), min(max(last, 0), top) + 1


@kernel
def is_near(grid: Grid, night: int, place: complex, reach: float) -> bool:
    """Whether a place is within reach of the rectangle that holds a night's images."""
    near = True
    for axis, value in ((2, place.imag), (3, place.real)):
        offset = value - grid.low[night, axis]
        near &= (offset > -reach) & ((offset - reach) * grid.density[night, axis] < grid.shape[night, axis])
    return near


@kernel
def inside(grid: Grid, night: int, box: Box, found: Ints) -> int:
    """Write the images in the box to `found`, which has room for all and one more, and return their number."""
    first_u, end_u = _span(grid, night, np.int64(0), box.rate.real, box.rate_reach.real)
    first_v, end_v = _span(grid, night, np.int64(1), box.rate.imag, box.rate_reach.imag)
    first_y, end_y = _span(grid, night, np.int64(2), box.place.imag, box.place_reach.imag)
    first_x, end_x = _span(grid, night, np.int64(3), box.place.real, box.place_reach.real)
    points, count = grid.points, 0
    for u in range(first_u, end_u):
        for v in range(first_v, end_v):
            for y in range(first_y, end_y):
                line = grid.first_cell[night]
                line += ((u * grid.shape[night, 1] + v) * grid.shape[night, 2] + y) * grid.shape[night, 3]
                for k in range(grid.cell_starts[line + first_x], grid.cell_starts[line + end_x]):
                    found[count] = grid.image[k]
                    count += (
                        (abs(points[k, 0] - box.rate.real) <= box.rate_reach.real)
                        & (abs(points[k, 1] - box.rate.imag) <= box.rate_reach.imag)
                        & (abs(points[k, 2] - box.place.imag) <= box.place_reach.imag)
                        & (abs(points[k, 3] - box.place.real) <= box.place_reach.real)
                    )
    return count
