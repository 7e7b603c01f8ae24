"""Finds stationary sources and clumps of artefacts by counting detections in HEALPix pixels.

It is a quick stand-in for the mask, which cannot run until the synthetic detections have been added.
"""

import math

import numpy as np

from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky import healpix
from pysso.sky.constants import ARCSEC_RAD

MIN_NIGHTS = 3
_RINGS_ARCSEC = (2.5, 15.0, 90.0)  # The first ring holds a star's own detections in the neighbouring pixels.
_CLUMP_NSIDE = 4096
_CLUMP_DEG2 = 4 * math.pi * math.degrees(1) ** 2 / (12 * _CLUMP_NSIDE**2)


def _run_numbers(sorted_keys: Ints) -> Ints:
    """Number the runs of equal keys from 0, and return each row's number."""
    return np.cumsum(np.diff(sorted_keys, prepend=sorted_keys[:1]) != 0)


def star_numbers(pixels: Ints, night: Ints) -> Ints:
    """Return each detection's star, numbered from 0, or -1. A star is a 1.6″ pixel with detections on three nights."""
    order = np.lexsort((night, pixels))
    run = _run_numbers(pixels[order])
    first_of_night = (np.diff(night[order], prepend=-1) != 0) | (np.diff(run, prepend=-1) != 0)
    is_star = np.bincount(run, first_of_night) >= MIN_NIGHTS
    star = np.empty(len(pixels), np.int64)
    star[order] = np.where(is_star, np.cumsum(is_star) - 1, -1)[run]
    return star


def amid_artefacts(directions: Floats, unrelated: Floats) -> Bools:
    """Return whether each direction has more unrelated detections within 15″ than their density out to 90″ implies.

    Both arguments are unit vectors, and `unrelated` are the detections that belong to no star. A recurring clump of
    artefacts hits some pixel on three nights by chance, and would pass for a star with errors of 0.45″.
    """
    from scipy.spatial import KDTree

    # Where stars are few, most detections are too far from all of them along some axis to be worth a place in the tree.
    cell_rad = _RINGS_ARCSEC[-1] * ARCSEC_RAD
    for axis in range(3):
        near_cells = np.floor(directions[:, axis] / cell_rad).astype(np.int64)[:, None] + np.arange(-1, 2)
        unrelated = unrelated[np.isin(np.floor(unrelated[:, axis] / cell_rad).astype(np.int64), near_cells)]
    tree = KDTree(unrelated, balanced_tree=False)
    own, close, far = (tree.query_ball_point(directions, r * ARCSEC_RAD, return_length=True) for r in _RINGS_ARCSEC)
    areas = np.diff(np.square(_RINGS_ARCSEC))
    expected = (far - close) * areas[0] / areas[1]
    return np.asarray(close - own > 2 + expected + 3 * np.sqrt(expected))


def in_clump(pixels: Ints, exposure: Ints, clutter_deg2: Floats) -> Bools:
    """Return whether each detection shares a 52″ pixel of its exposure with more others than chance would bring.

    `clutter_deg2` is each exposure's density of detections.
    """
    keys = exposure * (12 * _CLUMP_NSIDE**2) + (pixels >> healpix.key_shift(_CLUMP_NSIDE))
    order = np.argsort(keys)
    run, counts = _run_numbers(keys[order]), np.empty(len(keys), np.int64)
    counts[order] = np.bincount(run)[run]
    expected = _CLUMP_DEG2 * clutter_deg2
    return np.asarray(counts > (2 + expected + 2 * np.sqrt(expected))[exposure])
