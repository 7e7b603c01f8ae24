"""Focal planes: which chip, cell and pixel lie at a position in the field.

Positions are gnomonic, in degrees from the pointing. The y axis is at the exposure's `rotation_deg` east of north, and
x is a right angle further east.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysso.observing.exposures import Exposures
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.vectors import east_north

_MAP_SIDE, _SAMPLES_PER_SIDE = 48, 10
_GRID_SIDE = 64


class Placement(NamedTuple):
    """Where sources fall on a camera.

    `cell` is a row of the camera's `cells`, or -1 in a gap. `x` and `y` are pixels within the cell, or NaN if unknown.
    """

    cell: Ints
    x: Floats
    y: Floats


Cell = tuple[str, str | None]
"""The names of a chip and of a cell in it."""


@dataclass(frozen=True)
class Circle:
    """A camera of unknown layout. Its gaps are left to the exposure's fill factor."""

    radius_deg: float = np.inf
    quoted_radius_deg: float | None = None
    """These two are given if it stands in for a stated camera, whose gaps the data have refuted."""
    cells: tuple[Cell, ...] = ()

    def locate(self, x_deg: Floats, y_deg: Floats) -> Placement:
        """Return cell 0, with no pixel, for every position."""
        return Placement(np.zeros(len(x_deg), dtype=np.int64), *np.full((2, len(x_deg)), np.nan))


@dataclass(frozen=True)
class Polygons:
    """A camera whose chips are polygons. Each is given by name, as the x and y of its corners in order."""

    corners_deg: dict[str, Floats]
    quoted_radius_deg: float | None = None
    """The radius that surveys quote for its field, if its corners reach past that."""

    @property
    def radius_deg(self) -> float:
        """The angle from the pointing to the farthest corner."""
        return _angle_deg(max(np.hypot(*corners.T).max() for corners in self.corners_deg.values()))

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The names of the chips, each of which is one unnamed cell."""
        return tuple((chip, None) for chip in self.corners_deg)

    def locate(self, x_deg: Floats, y_deg: Floats) -> Placement:
        """Return the chip at each gnomonic position, or -1 in a gap. Pixels are unknown."""
        cell = _chips_at(self._grid, np.array(x_deg, float), np.array(y_deg, float))
        return Placement(cell, *np.full((2, len(x_deg)), np.nan))

    @cached_property
    def _grid(self) -> "_ChipGrid":
        """The chips, indexed by the squares of a grid that their bounding boxes touch."""
        chips = list(self.corners_deg.values())
        half_width_deg = float(max(np.abs(corners).max() for corners in chips))
        touches = np.zeros((_GRID_SIDE, _GRID_SIDE, len(chips)), bool)
        for chip, corners in enumerate(chips):
            squares = np.minimum((corners / half_width_deg + 1) / 2 * _GRID_SIDE, _GRID_SIDE - 1).astype(int)
            (left, bottom), (right, top) = squares.min(axis=0), squares.max(axis=0)
            touches[left : right + 1, bottom : top + 1, chip] = True
        square_starts, corner_starts = (np.r_[0, np.cumsum(n)] for n in (touches.sum(axis=2), list(map(len, chips))))
        touching = np.nonzero(touches)[2].copy()
        return _ChipGrid(half_width_deg, square_starts, touching, corner_starts, np.vstack(chips).astype(float))


class _ChipGrid(NamedTuple):
    """A grid over a camera, by x and then y. Square k may hold `chips[square_starts[k]:square_starts[k + 1]]`."""

    half_width_deg: float
    square_starts: Ints
    chips: Ints
    corner_starts: Ints
    """Each chip's first row of `corners_deg`, followed by the number of rows."""
    corners_deg: Floats


@inner_kernel
def _is_on_chip(grid: _ChipGrid, chip: int, x_deg: float, y_deg: float) -> bool:
    """Return whether a position is in a chip's polygon, as it is if a ray from it crosses an odd number of edges."""
    corners, is_inside, last = grid.corners_deg, False, grid.corner_starts[chip + 1] - 1
    for corner in range(grid.corner_starts[chip], last + 1):
        x0, y0, x1, y1 = corners[last, 0], corners[last, 1], corners[corner, 0], corners[corner, 1]
        if (y0 >= y_deg) != (y1 >= y_deg):
            is_inside ^= ((y1 - y_deg) * (x0 - x1) >= (x1 - x_deg) * (y0 - y1)) == (y1 >= y_deg)
        last = corner
    return is_inside


@kernel
def _chips_at(grid: _ChipGrid, x_deg: Floats, y_deg: Floats) -> Ints:
    """Return the last chip that holds each position, or -1."""
    found = np.empty(len(x_deg), np.int64)
    for k in range(len(x_deg)):
        found[k] = -1
        if abs(x_deg[k]) <= grid.half_width_deg and abs(y_deg[k]) <= grid.half_width_deg:
            column = min(int((x_deg[k] / grid.half_width_deg + 1) / 2 * _GRID_SIDE), _GRID_SIDE - 1)
            line = min(int((y_deg[k] / grid.half_width_deg + 1) / 2 * _GRID_SIDE), _GRID_SIDE - 1)
            square = column * _GRID_SIDE + line
            for slot in range(grid.square_starts[square], grid.square_starts[square + 1]):
                if _is_on_chip(grid, grid.chips[slot], x_deg[k], y_deg[k]):
                    found[k] = grid.chips[slot]
    return found


class Chip(NamedTuple):
    """A chip of a mosaic. Its origin is in pixels from the camera's axis, and parity -1 rotates it 180° about that."""

    name: str
    x0: float
    y0: float
    parity: int


@dataclass(frozen=True)
class Mosaic:
    """A camera of equal chips, each a square grid of cells. Sizes are in pixels, as (x, y)."""

    chips: tuple[Chip, ...] = field(repr=False)
    pixel_arcsec: float
    cells_a_side: int
    cell_size: tuple[int, int]
    cell_gap: tuple[int, int]

    @property
    def chip_size(self) -> Floats:
        """A chip's width and height in pixels, including the gaps between its cells."""
        return np.asarray(self.cells_a_side * np.add(self.cell_size, self.cell_gap) - self.cell_gap, dtype=float)

    @property
    def radius_deg(self) -> float:
        """The angle from the pointing to the farthest corner."""
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.chip_size
        reach = max(np.hypot(*(chip.parity * corners + (chip.x0, chip.y0)).T).max() for chip in self.chips)
        return _angle_deg(reach * self.pixel_arcsec / 3600)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The names of every chip's cells, by chip, column and row."""
        side = range(self.cells_a_side)
        return tuple((chip.name, f"xy{column}{row}") for chip in self.chips for column in side for row in side)

    def locate(self, x_deg: Floats, y_deg: Floats) -> Placement:
        """Return the cell and pixel at each gnomonic position. In a gap, the cell is -1."""
        plane_x, plane_y = x_deg * 3600 / self.pixel_arcsec, y_deg * 3600 / self.pixel_arcsec
        (width, height), side = self.chip_size, self.cells_a_side
        placed = Placement(np.full(len(x_deg), -1), *np.full((2, len(x_deg)), np.nan))
        for index, chip in enumerate(self.chips):
            chip_x, chip_y = chip.parity * (plane_x - chip.x0), chip.parity * (plane_y - chip.y0)
            on = np.flatnonzero((chip_x >= 0) & (chip_x < width) & (chip_y >= 0) & (chip_y < height))
            column, x = np.divmod(chip_x[on], self.cell_size[0] + self.cell_gap[0])
            row, y = np.divmod(chip_y[on], self.cell_size[1] + self.cell_gap[1])
            is_active = (x < self.cell_size[0]) & (y < self.cell_size[1])
            placed.cell[on[is_active]] = ((index * side + column) * side + row)[is_active]
            placed.x[on[is_active]], placed.y[on[is_active]] = x[is_active], y[is_active]
        return placed


def _angle_deg(gnomonic_deg: float) -> float:
    """Convert a distance from the pointing in the tangent plane to an angle on the sky."""
    return float(np.degrees(np.arctan(np.radians(gnomonic_deg))))


def _gpc1_chips() -> tuple[Chip, ...]:
    """Return GPC1's 60 chips: an 8 × 8 grid without its corners, whose left half is the right half rotated by 180°."""
    pitch_x, pitch_y, first_x, first_y = 4971, 5143, 78.5, -20419.0
    chips = []
    for column in range(4, 8):
        for row in range(1, 7) if column == 7 else range(8):
            x0, y0 = first_x + (column - 4) * pitch_x, first_y + row * pitch_y
            chips += [Chip(f"XY{column}{row}", x0, y0, 1), Chip(f"XY{7 - column}{7 - row}", -x0, -y0, -1)]
    return tuple(sorted(chips))


GPC1 = Mosaic(_gpc1_chips(), pixel_arcsec=0.256, cells_a_side=8, cell_size=(590, 598), cell_gap=(18, 12))
"""The Gigapixel Camera of Pan-STARRS1."""

Camera = Circle | Polygons | Mosaic


@dataclass(frozen=True)
class FocalPlane:
    """A camera as it is mounted, with the cells of it that do not work."""

    camera: Camera
    bad_cells: Bools | None = None
    """A row for each of the camera's `cells`, or None if none is bad."""
    mirrored: bool = False
    """Whether the x axis points west, and not east, when the y axis points north."""

    @property
    def has_layout(self) -> bool:
        """Whether the positions of the camera's gaps are known."""
        return not isinstance(self.camera, Circle)

    @property
    def half_width_rad(self) -> float:
        """The distance from the pointing to the camera's farthest corner, in the tangent plane."""
        return math.tan(math.radians(self.camera.radius_deg))

    def axes(self, exposures: Exposures) -> Floats:
        """Return the unit vectors of each exposure's x axis, y axis and pointing, shaped (exposure, 3, 3)."""
        (east, north), angle = east_north(exposures.centres), np.radians(exposures.rotation_deg)[:, None]
        x_axis, y_axis = np.cos(angle) * east - np.sin(angle) * north, np.sin(angle) * east + np.cos(angle) * north
        return np.stack([-x_axis if self.mirrored else x_axis, y_axis, exposures.centres], axis=1)

    def project(self, exposures: Exposures, exposure: Ints, directions: Floats, axes: Floats | None = None) -> Floats:
        """Return the tangent-plane x and y, in radians and shaped (row, 2), of unit vectors in the given exposures.

        `axes` is the result of the method of that name, if that is at hand.
        """
        vectors = (self.axes(exposures) if axes is None else axes).reshape(-1, 3)
        x, y, along = (np.einsum("nk,nk->n", directions, vectors.take(3 * exposure + k, axis=0)) for k in range(3))
        return np.column_stack([x / along, y / along])

    def locate(self, exposures: Exposures, exposure: Ints, directions: Floats, axes: Floats | None = None) -> Placement:
        """Return where unit vectors, shaped (row, 3), fall on the camera in the exposure that `exposure` gives each."""
        return self.camera.locate(*np.degrees(self.project(exposures, exposure, directions, axes)).T)

    def without_layout(self) -> "FocalPlane":
        """Return a focal plane of the same size, whose gaps are unknown."""
        circle = Circle(self.camera.radius_deg, getattr(self.camera, "quoted_radius_deg", None))
        return FocalPlane(circle, None, self.mirrored)

    def is_bad(self, cell: Ints) -> Bools:
        """Return whether each cell is bad. A gap, which is -1, is not."""
        return np.zeros(len(cell), bool) if self.bad_cells is None else self.bad_cells[cell] & (cell >= 0)

    def active_map(self, half_width_rad: float | None = None) -> Floats:
        """Return a coarse square map, by x and then y, of the fraction of the area that is on a working detector.

        The map reaches `half_width_rad`, or else the camera's, from the pointing each way. There must be a layout.
        """
        side = _MAP_SIDE * _SAMPLES_PER_SIDE
        steps_deg = math.degrees(half_width_rad or self.half_width_rad) * ((np.arange(side) + 0.5) * 2 / side - 1)
        cell = self.camera.locate(steps_deg.repeat(side), np.tile(steps_deg, side)).cell
        is_active = (cell >= 0) & ~self.is_bad(cell)
        return np.asarray(is_active.reshape((_MAP_SIDE, _SAMPLES_PER_SIDE) * 2).mean(axis=(1, 3)))

    def active_fraction(self, radius_deg: Floats) -> Floats:
        """Return the fraction of the area within each radius of the pointing that is on a working detector."""
        active = self.active_map()
        steps = (2 * np.arange(len(active)) + 1) / len(active) - 1
        from_centre = np.hypot(steps[:, None], steps).ravel()
        order = np.argsort(from_centre, kind="stable")
        within = np.cumsum(active.ravel()[order]) / np.arange(1, active.size + 1)
        return np.asarray(np.interp(radius_deg / self.camera.radius_deg, from_centre[order], within))
