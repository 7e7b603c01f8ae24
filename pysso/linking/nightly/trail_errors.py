"""Measures from a night's own detections how well trails are known, and how long those of unrelated sources are.

A trail is a vector on the sky whose sign is unknown. It is measured with the same error along each axis, from Student's
t distribution. Most sources hardly move, so the median of their lengths gives that error.
"""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.runtime.arrow import floats
from pysso.runtime.types import Floats

TAIL_DOF = 4
"""The degrees of freedom of a trail's errors."""
RELATIVE_ERROR = 0.1
"""A long trail is also wrong by this fraction of its length."""

_MEDIAN_SIGMAS = math.sqrt(TAIL_DOF * (2 ** (2 / TAIL_DOF) - 1))
_MIN_SIGMA_ARCSEC = 0.05
# Sources are grouped by signal to noise, as the error of magnitude shows it.
_MAX_GROUPS, _MIN_GROUP_SIZE = 6, 200
_EDGES_ARCSEC = np.append(0, np.geomspace(0.05, 3600, 49))
_PRIOR_COUNT = 0.2
# If no trail is shorter than this fraction of the median, the catalogue gives only those that are so many sigmas long.
_THRESHOLD_FRACTION, _THRESHOLD_SIGMAS = 0.3, 3.0


class TrailErrors(NamedTuple):
    """What a night's trails show, with a row for each source that was asked about."""

    sigma_arcsec: Floats
    """The error of the trail along each axis, or NaN if the source's station measured no trail."""
    threshold_arcsec: Floats
    """The length below which the station gives no trail, or 0 if it gives them for all sources."""
    clutter_arcsec2: Floats
    """The probability density, per square arcsecond, with which any source has a trail like this one."""


def trail_errors(sample: pa.Table, sources: pa.Table, stated_arcsec: float | None) -> TrailErrors:
    """Return the errors of the trails of `sources`, from a `sample` of the night's, unless they are stated.

    Both tables have `obs_code`, `mag_err` and `trail_length_arcsec`.
    """
    found = TrailErrors(*np.full((3, len(sources)), np.nan))
    source_err, source_arcsec = np.nan_to_num(floats(sources, "mag_err")), floats(sources, "trail_length_arcsec")
    for code in sample["obs_code"].unique():
        own = sample.filter(pc.equal(sample["obs_code"], code))
        length_arcsec, mag_err = floats(own, "trail_length_arcsec"), np.nan_to_num(floats(own, "mag_err"))
        n_groups = int(np.clip(len(own) // _MIN_GROUP_SIZE, 1, _MAX_GROUPS))
        # Each edge is a value of the sample, so no group is empty.
        edges = np.setdiff1d(np.sort(mag_err)[np.arange(n_groups) * len(own) // n_groups], mag_err.min())
        lengths = [length_arcsec[edges.searchsorted(mag_err, "right") == group] for group in range(len(edges) + 1)]
        rows = np.flatnonzero(pc.equal(sources["obs_code"], code))
        group = edges.searchsorted(source_err[rows], "right")

        threshold_arcsec = length_arcsec.min() * (length_arcsec.min() > _THRESHOLD_FRACTION * np.median(length_arcsec))
        sigmas = [
            stated_arcsec or threshold_arcsec / _THRESHOLD_SIGMAS or np.median(each) / _MEDIAN_SIGMAS
            for each in lengths
        ]
        counts = np.array([np.histogram(each, _EDGES_ARCSEC)[0] for each in lengths]) + _PRIOR_COUNT
        densities = counts / counts.sum(axis=1, keepdims=True) / (np.pi * np.diff(_EDGES_ARCSEC**2))
        found.sigma_arcsec[rows] = np.maximum(sigmas, _MIN_SIGMA_ARCSEC)[group]
        found.threshold_arcsec[rows] = threshold_arcsec
        found.clutter_arcsec2[rows] = densities[group, _EDGES_ARCSEC[1:-1].searchsorted(source_arcsec[rows], "right")]
    return found
