"""A published survey's blocks of sky, and which objects lie in each at the one moment when it is tested."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.orbits.kepler import advance_states, lagrange_coefficients
from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Bools, Floats, Ints
from pysso.selection.published.efficiency import BlockEfficiency
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.triples import Triple, cross, dot, length, minus, plus, row, times
from pysso.sky.vectors import enclosing_cone, radec_deg, unit_vectors

RATE_HOURS = 2.0
"""An object's rate of motion is its mean over this time, from the block's moment on."""

_POINTS_PER_EDGE = 64


class SkyBlock(NamedTuple):
    """One pointing of a published survey."""

    ra_deg: Floats
    """The vertices of its outline, whose edges are straight in RA and Dec. RA runs on past 0° and 360°."""
    dec_deg: Floats
    mjd_tdb: float
    fill_factor: float
    observer_au: Floats
    """The observer's barycentric ICRS position at that time and `RATE_HOURS` later, shaped (2, 3)."""
    efficiency: BlockEfficiency

    def cone(self) -> Floats:
        """Return a cone that holds the whole block, as its unit axis and its radius in radians."""
        along = np.linspace(0, 1, _POINTS_PER_EDGE)[:, None]
        ra_deg, dec_deg = (own + along * (np.roll(own, -1) - own) for own in (self.ra_deg, self.dec_deg))
        spacing_rad = np.radians(np.hypot(ra_deg[1] - ra_deg[0], dec_deg[1] - dec_deg[0]).max())
        cone = enclosing_cone(unit_vectors(ra_deg.ravel(), dec_deg.ravel()), spacing_rad)
        # A cone around the outline of a very large block might hold its outside instead.
        return cone if np.ptp(self.ra_deg) < 90 and np.ptp(self.dec_deg) < 90 else np.append(cone[:3], math.pi)


class BlockCrossings(NamedTuple):
    """A row for each object that is in a block, in order of object and then of block."""

    object_row: Ints
    block: Ints
    position_au: Floats
    """The object's barycentric ICRS position, shaped (row, 3)."""
    rate_arcsec_hour: Floats
    direction_deg: Floats
    """The direction of its motion, where 0° is west and 90° is north."""


class BlockOutlines:
    """The outlines, times and observers of all of a survey's blocks, as arrays with a row for each."""

    def __init__(self, blocks: Sequence[SkyBlock]) -> None:
        self.mjd_tdb = np.array([block.mjd_tdb for block in blocks])
        self.observer_au = np.array([block.observer_au for block in blocks])
        self.cones = np.array([block.cone() for block in blocks])
        # Each outline is closed, and then repeats its first vertex until all are equally long.
        n_vertices = 1 + max(len(block.ra_deg) for block in blocks)
        self._ra_deg, self._dec_deg = (
            np.array([np.append(own, np.full(n_vertices - len(own), own[0])) for own in outlines])
            for outlines in zip(*((block.ra_deg, block.dec_deg) for block in blocks), strict=True)
        )

    def holds(self, block: Ints, ra_deg: Floats, dec_deg: Floats) -> Bools:
        """Return whether each position is in its block: whether a line due east crosses an odd number of edges."""
        vertices_ra_deg, north_deg = self._ra_deg[block], self._dec_deg[block] - dec_deg[:, None]
        west_deg = vertices_ra_deg.min(axis=1)
        east_deg = vertices_ra_deg - (west_deg + (ra_deg - west_deg) % 360)[:, None]
        turn = east_deg[:, :-1] * north_deg[:, 1:] - east_deg[:, 1:] * north_deg[:, :-1]
        is_north = north_deg > 0
        is_crossed = (is_north[:, :-1] != is_north[:, 1:]) & ((turn > 0) == is_north[:, 1:])
        return np.asarray(is_crossed.sum(axis=1) % 2 == 1)

    def crossings(self, states: Floats, epoch_mjd_tdb: Floats) -> BlockCrossings:
        """Find which objects are in which blocks, given barycentric states shaped (object, 6) and their epochs.

        As the format lays down, orbits are barycentric conics, and light takes no time.
        """
        states, epoch_mjd_tdb = np.array(states, float, order="C"), np.array(epoch_mjd_tdb, float)
        pairs = _pairs_in_cones(states, epoch_mjd_tdb, self.mjd_tdb, self.observer_au[:, 0].copy(), self.cones)
        rows, block = np.divmod(pairs, len(self.mjd_tdb))
        moved = advance_states(states[rows], self.mjd_tdb[block] - epoch_mjd_tdb[rows], GM_TOTAL_AU3_DAY2)
        ra_deg, dec_deg = radec_deg(moved[:, :3] - self.observer_au[block, 0])
        inside = self.holds(block, ra_deg, dec_deg)
        rows, block, moved, ra_deg, dec_deg = (
            rows[inside],
            block[inside],
            moved[inside],
            ra_deg[inside],
            dec_deg[inside],
        )

        later = advance_states(moved, np.full(len(rows), RATE_HOURS / 24), GM_TOTAL_AU3_DAY2)
        later_ra_deg, later_dec_deg = radec_deg(later[:, :3] - self.observer_au[block, 1])
        west_deg = ((ra_deg - later_ra_deg + 180) % 360 - 180) * np.cos(np.radians(dec_deg))
        north_deg = later_dec_deg - dec_deg
        rate_arcsec_hour = 3600 * np.hypot(west_deg, north_deg) / RATE_HOURS
        return BlockCrossings(rows, block, moved[:, :3], rate_arcsec_hour, np.degrees(np.arctan2(north_deg, west_deg)))


@inner_kernel
def _reaches_cone(line_au: Triple, margin_au: float, axis: Triple, cos_radius: float, sin_radius: float) -> bool:
    """Return False only if no point within a margin of the end of a line of sight lies in a cone."""
    along_au = dot(line_au, axis)
    allowed_au = margin_au + along_au * sin_radius
    across_au2 = dot(line_au, line_au) - along_au**2
    return cos_radius <= 0 or (allowed_au >= 0 and across_au2 * cos_radius**2 <= allowed_au**2)


@kernel
def _pairs_in_cones(states: Floats, epoch_mjd_tdb: Floats, mjd_tdb: Floats, observer_au: Floats, cones: Floats) -> Ints:
    """Return object × number of blocks + block, for each object that is in a block's cone at that block's time.

    Kepler's equation is solved only where a straight line comes near enough. An orbit leaves that line by no more than
    its acceleration at pericentre could take it.
    """
    gm, cos_radius, sin_radius = GM_TOTAL_AU3_DAY2, np.cos(cones[:, 3]), np.sin(cones[:, 3])
    pairs = []
    for index in range(len(states)):
        position, velocity = row(states, index), (states[index, 3], states[index, 4], states[index, 5])
        r_au, speed2, momentum = length(position), dot(velocity, velocity), cross(position, velocity)
        semi_latus_au = dot(momentum, momentum) / gm
        e = math.sqrt(max(1 + semi_latus_au * (speed2 / gm - 2 / r_au), 0.0))
        max_acceleration = gm * ((1 + e) / semi_latus_au) ** 2
        for block in range(len(mjd_tdb)):
            days, axis, observer = mjd_tdb[block] - epoch_mjd_tdb[index], row(cones, block), row(observer_au, block)
            line_au, margin_au = minus(plus(position, days, velocity), observer), max_acceleration * days**2 / 2
            if _reaches_cone(line_au, margin_au, axis, cos_radius[block], sin_radius[block]):
                f, g, _, _ = lagrange_coefficients(r_au, dot(position, velocity), speed2, days, gm)
                line_au = minus(plus(times(f, position), g, velocity), observer)
                if _reaches_cone(line_au, 0.0, axis, cos_radius[block], sin_radius[block]):
                    pairs.append(index * len(mjd_tdb) + block)
    return np.array(pairs, np.int64)
