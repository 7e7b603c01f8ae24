"""Match a published survey's real discoveries to the blocks in which they were made.

A block's outline is a simple shape with the area of the real mosaic, so about one discovery in twenty lies just
outside it. The selection function would give those a probability of 0.
"""

from typing import NamedTuple

import numpy as np

from pysso.runtime.types import Bools, Floats
from pysso.selection.interface import states_at
from pysso.selection.published.function import PublishedSelection
from pysso.sky.vectors import angle_rad, normalised, radec_deg, unit_vectors

MAX_MISS_DEG, MAX_MISS_DAYS = 1.0, 60.0
"""How far from a block's outline, and from its date, one of its discoveries may be."""

_ROUNDING_MAG = 0.01
_BLOCK_SIZE_DEG = 5.0
_MISSES_DEG = np.append(0, np.linspace(0.05, MAX_MISS_DEG, 20).repeat(8))
_BEARINGS_RAD = np.arange(len(_MISSES_DEG)) * np.pi / 4


class BlockMatches(NamedTuple):
    """A row for each discovery."""

    has_block: Bools
    is_outside: Bools
    """Whether it has a block, but lies outside that block's outline."""
    is_characterised: Bools
    """Whether its magnitude is within the limit of its block, at any rate of motion."""
    states: Floats
    """Its state at the survey's midpoint, moved across the sky as little as puts it within its block's outline."""


def match_to_blocks(survey: PublishedSelection, states: Floats, mjd_tdb: Floats, mag: Floats) -> BlockMatches:
    """Match discoveries, given their barycentric states, shaped (object, 6), and magnitudes when they were found."""
    outlines = survey.outlines
    rows, block = np.nonzero(np.abs(mjd_tdb[:, None] - outlines.mjd_tdb) <= MAX_MISS_DAYS)
    moved = states_at(0.0, states[rows], mjd_tdb[rows] - outlines.mjd_tdb[block])
    lines_au, cones = moved[:, :3] - outlines.observer_au[block, 0], outlines.cones[block]
    is_near = angle_rad(lines_au, cones[:, :3]) <= cones[:, 3] + np.radians(MAX_MISS_DEG)
    rows, block, moved, lines_au = rows[is_near], block[is_near], moved[is_near], lines_au[is_near]

    ra_deg, dec_deg = (each[:, None] for each in radec_deg(lines_au))
    ra_deg = ra_deg + _MISSES_DEG * np.sin(_BEARINGS_RAD) / np.cos(np.radians(dec_deg))
    dec_deg = dec_deg + _MISSES_DEG * np.cos(_BEARINGS_RAD)
    is_inside = np.column_stack([outlines.holds(block, *each) for each in zip(ra_deg.T, dec_deg.T, strict=True)])
    least = is_inside.argmax(axis=1)
    directions = unit_vectors(*(each[np.arange(len(rows)), least] for each in (ra_deg, dec_deg)))
    moved[:, :3] += np.linalg.norm(lines_au, axis=1, keepdims=True) * directions - lines_au

    is_within_limit = np.zeros(len(rows), bool)
    for index in np.unique(block):
        for curve in survey.curves:
            if curve.stated == survey.blocks[index].efficiency:
                is_within_limit[block == index] |= curve.characterises(mag[rows[block == index]] - _ROUNDING_MAG)

    # Of several blocks, one whose limit admits the discovery comes first, and then the nearest.
    order = np.lexsort((least, ~is_within_limit))
    order = order[is_inside[order, least[order]]]
    matched, first = np.unique(rows[order], return_index=True)
    best, midpoint = order[first], survey.epoch_mjd_tdb
    flags = np.zeros((3, len(mag)), bool)
    result = BlockMatches(flags[0], flags[1], flags[2], states_at(midpoint, states, mjd_tdb))
    result.is_outside[matched] = least[best] > 0
    result.has_block[matched], result.is_characterised[matched] = True, is_within_limit[best]
    result.states[matched] = states_at(midpoint, moved[best], outlines.mjd_tdb[block[best]])
    return result


def are_beside(others: Bools, states: Floats, mjd_tdb: Floats) -> Bools:
    """Return which discoveries were made near enough to one of the `others`, in place and time, to share its block."""
    directions = normalised(states[:, :3])
    is_near = directions @ directions[others].T > np.cos(np.radians(_BLOCK_SIZE_DEG))
    return np.asarray((is_near & (np.abs(mjd_tdb[:, None] - mjd_tdb[others]) <= MAX_MISS_DAYS)).any(axis=1))
