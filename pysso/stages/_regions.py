"""Cuts the sky into HEALPix pixels of mixed sizes that each hold a bounded number of rows, and finds their margins."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysso.sky import healpix
from pysso.sky.vectors import east_north, radec_deg, unit_vectors

if TYPE_CHECKING:
    from pysso._kernel import Floats, Ints

FINEST_ORDER = 8
"""No region is smaller than a pixel of this order, which is 14 arcminutes wide."""
_THINNEST_MARGIN_ORDER = 11  # Such a pixel is at least 70 arcseconds across.
_MARGIN_STEPS = 6


class Region(NamedTuple):
    """A nested pixel."""

    order: int
    pixel: int

    @classmethod
    def of_key(cls, key: int) -> Region:
        order = (key.bit_length() - 3) // 2
        return cls(order, key - (4 << 2 * order))

    @property
    def key(self) -> int:
        """A number that no pixel of any order shares: the NUNIQ of the IVOA's coverage maps."""
        return (4 << 2 * self.order) + self.pixel

    @property
    def margin_order(self) -> int:
        return min(self.order + _MARGIN_STEPS, _THINNEST_MARGIN_ORDER)

    def span(self, order: int = healpix.ORDER) -> tuple[int, int]:
        """The first and last of its pixels at a finer order."""
        shift = 2 * (order - self.order)
        return self.pixel << shift, ((self.pixel + 1) << shift) - 1

    def rim_bits(self, order: int) -> tuple[int, int]:
        """The bits of x and of y in a pixel of `order`. One or the other is all 0 or all 1 on any region's rim."""
        x_bits = sum(1 << 2 * step for step in range(self.margin_order - self.order))
        x_bits <<= 2 * (order - self.margin_order)
        return x_bits, x_bits << 1

    def margin(self) -> Ints:
        """The pixels of `margin_order` that touch it from outside."""
        nside, (first, last) = 1 << self.margin_order, self.span(self.margin_order)
        inside = np.arange(first, last + 1)
        rim = inside[self._on_rim(inside)]
        centres = unit_vectors(*healpix.centre(nside, rim))
        east, north = east_north(centres)
        # Pixels are skewed, but two rings of probes about a centre meet all eight neighbours.
        probes = np.outer([0.9, 1.4], np.exp(2j * np.pi * np.arange(12) / 12)).reshape(-1, 1, 1) / nside
        around = (centres + probes.real * east + probes.imag * north).reshape(-1, 3)
        near = np.unique(healpix.pixel(nside, *radec_deg(around)))
        return near[((near < first) | (near > last)) & self._on_rim(near)]

    def plane(self) -> Floats:
        """Two axes across the line of sight to its base pixel, so that they do not depend on how the sky was cut."""
        return np.concatenate(east_north(unit_vectors(*healpix.centre(1, [self.pixel >> 2 * self.order]))))

    def _on_rim(self, pixels: Ints) -> np.ndarray:
        return np.asarray(np.any([np.isin(pixels & bits, (0, bits)) for bits in self.rim_bits(self.margin_order)], 0))


def split_sky(pixels: Ints, counts: Ints, most: int) -> list[Region]:
    """The largest regions that hold some rows but no more than `most`, given counts in sorted finest pixels."""
    totals = np.r_[0, np.cumsum(counts)]
    regions, waiting = [], [Region(0, face) for face in range(12)]
    while waiting:
        region = waiting.pop()
        first, last = region.span(FINEST_ORDER)
        start, stop = np.searchsorted(pixels, [first, last + 1])
        if totals[stop] - totals[start] > most and region.order < FINEST_ORDER:
            waiting += [Region(region.order + 1, 4 * region.pixel + child) for child in range(4)]
        elif stop > start:
            regions.append(_shrunk(int(pixels[start]), int(pixels[stop - 1])))
    return sorted(regions)


def _shrunk(first: int, last: int) -> Region:
    """The smallest region that holds two finest pixels."""
    steps = ((first ^ last).bit_length() + 1) // 2
    return Region(FINEST_ORDER - steps, first >> 2 * steps)
