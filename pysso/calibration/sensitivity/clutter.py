"""Maps of how many detections each part of an exposure has, and of how deep they go.

Most detections are noise, artefacts or stars, but they outnumber the calibrators by hundreds to one. So they can
outline a gap, a cloud or a missing template, and the calibrators need only say how much each such pattern costs a
moving object. Maps are square, by the camera's x and then y, and reach the field's radius each way.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from pysso.runtime.types import Floats, Ints

CAMERA_SIDE = 192
"""The number of cells across the finest map, in which all of a station's detections are stacked."""
_EXPOSURE_SIDES = (16, 12, 8, 6, 4)
_MAX_CELLS = 10_000_000
_MIN_COUNT_IN_CELL = 2.5
# A density rests on about this many detections, so that chance seldom makes a hole.
_COUNT_FOR_DENSITY = 30.0
_MIN_COUNT_FOR_DEPTH = 10
_MIN_COUNT_IN_PAIR, _MIN_DISPERSION = 8, 1.3
_MEDIAN_CHI2 = 0.455  # For one degree of freedom.
# The smoothings of depth that are tried: the kernel's width in cells, and the weight of the prior in detections.
_SMOOTHINGS = [(width, prior) for width in (0.5, 0.8, 1.5, 3.0) for prior in (0.1, 1.0, 10.0)]
_MAX_EXPOSURES_TRIED, _MIN_GAIN = 200, 0.05


class ClutterCounts(NamedTuple):
    """One station's detections, summed in cells. The first three are shaped (exposure, side, side)."""

    n_sources: Floats
    """The number of detections, in which a clump of artefacts counts as about one."""
    n_depths: Floats
    """The number of detections that say how deep the exposure is."""
    depth_sum_mag: Floats
    """The sum of the depths that those give."""
    stacked: Floats
    """`n_sources` summed over all exposures, shaped (CAMERA_SIDE, CAMERA_SIDE)."""


class ClutterMaps(NamedTuple):
    """The smoothed patterns. A density is relative to that where most detections are, so it is near 0 in a hole."""

    camera_density: Floats
    """What all exposures share, as one fine map."""
    exposure_density: Floats
    """Each exposure's as a whole, against the others in its band."""
    own_density: Floats
    """Within each exposure, apart from the camera's pattern, shaped (exposure, side, side)."""
    repeated_density: Floats
    """The same, but sharper, from all of the night's exposures of that pointing and band."""
    depth_mag: Floats
    """Each exposure's mean depth, in the catalogue's own magnitudes. It is NaN if it has too few detections."""
    best_depth_mag: Floats
    """The depth of each exposure's best part, which is what a survey usually states."""
    camera_depth_mag: Floats
    """How much deeper than the mean each part of the camera is, shaped (side, side)."""
    own_depth_mag: Floats
    """How much deeper again each part of each exposure is, shaped (exposure, side, side)."""


def map_side(n_exposures: int, n_detections: int) -> int:
    """Return the number of cells across an exposure's map: as many as its detections fill, and as memory allows."""
    max_cells = min(n_detections / _MIN_COUNT_IN_CELL, _MAX_CELLS) / max(n_exposures, 1)
    return next((side for side in _EXPOSURE_SIDES if side**2 <= max_cells), _EXPOSURE_SIDES[-1])


def rebinned(fine: Floats, side: int) -> Floats:
    """Return the sums of a square map over blocks, as a map with `side` cells across."""
    return np.asarray(fine.reshape((side, len(fine) // side) * 2).sum(axis=(1, 3)))


def field_area(side: int) -> Floats:
    """Return the fraction of each cell of a map that lies within the field's radius."""
    steps = (2 * np.arange(4 * CAMERA_SIDE) + 1) / (4 * CAMERA_SIDE) - 1
    return rebinned((np.hypot(steps[:, None], steps) <= 1).astype(float), side) / (4 * CAMERA_SIDE / side) ** 2


def _blurred(maps: Floats, width_cells: float) -> Floats:
    """Return maps summed under a Gaussian kernel whose peak is 1."""
    kernel = np.exp(-0.5 * (np.arange(1 - maps.shape[-1], maps.shape[-1]) / width_cells) ** 2)
    kernel = kernel[kernel > 1e-3]
    return np.asarray(
        correlate1d(correlate1d(maps, kernel, axis=-1, mode="constant"), kernel, axis=-2, mode="constant")
    )


def _camera_density(stacked: Floats, active: Floats | None) -> Floats:
    """Return the relative density of the stacked detections, in cells as fine as their number allows.

    `active` is a map of the stated layout's active area. If it is given, the density is that on the active area.
    """
    sides = [side for side in (192, 96, 64, 48, 32, 16, 8) if active is None or len(active) % side == 0]
    side = next((side for side in sides if stacked.sum() >= _COUNT_FOR_DENSITY * side**2 * np.pi / 4), 1)
    counts, area = rebinned(stacked, side), field_area(side)
    if active is not None:
        area = rebinned(active * field_area(len(active)), side) / (len(active) / side) ** 2
    usual = np.sum(counts**2 / np.maximum(area, 0.5)) / max(counts.sum(), 1)
    # A cell that the field's edge cuts has few detections, and is drawn towards the usual density.
    return np.asarray((counts + usual * (1 - area) * 0.2 + 1e-9) / (usual * (area + (1 - area) * 0.2) + 1e-9))


def _dispersion(counts: Floats, camera_fraction: Floats) -> float:
    """Return how many times the variance of some maps' counts exceeds Poisson's, or 1 if it hardly does.

    A star is counted in each of a night's visits, so pooled counts scatter more. The median difference of neighbouring
    cells measures that, and is blind to crowding and to the edges of holes.
    """
    (left, right), (left_share, right_share) = ((x[..., :-1], x[..., 1:]) for x in (counts, camera_fraction))
    is_used = (np.minimum(left_share, right_share) > camera_fraction.max() / 2) & (left + right >= _MIN_COUNT_IN_PAIR)
    if not is_used.any():
        return 1.0
    differences, variances = left * right_share - right * left_share, (left + right) * left_share * right_share
    dispersion = float(np.median(differences[is_used] ** 2 / variances[is_used])) / _MEDIAN_CHI2
    return dispersion if dispersion > _MIN_DISPERSION else 1.0


def _local_density(counts: Floats, camera_fraction: Floats, dispersion: float = 1.0) -> tuple[Floats, Floats]:
    """Return each map's smoothed relative density, and the number of detections that it would have with no holes.

    `camera_fraction` is the fraction of the station's detections that falls in each cell. Counts with more
    `dispersion` are smoothed more widely.
    """
    totals = counts.sum(axis=(1, 2))
    count_in_cell = max(float(np.median(totals)) * float(np.sum(camera_fraction**2)) / dispersion, 1e-3)
    width_cells = max(np.sqrt(_COUNT_FOR_DENSITY / (4 * np.pi * count_in_cell)), 0.4)
    smoothed, expected = _blurred(counts, width_cells), _blurred(camera_fraction, width_cells) + 1e-9
    full = np.sum(counts * smoothed / expected, axis=(1, 2)) / np.maximum(totals, 1)
    return (smoothed + 0.5) / (full[:, None, None] * expected + 0.5), full


def _smoothed_depths(residual_sum_mag: Floats, counts: Floats) -> Floats:
    """Return the maps of depth under the smoothing that best predicts each cell from the others, or else zeros."""
    tried = slice(None, None, max(len(counts) // _MAX_EXPOSURES_TRIED, 1))
    sums_mag, n = residual_sum_mag[tried], counts[tried]

    def error(width_cells: float, prior: float) -> float:
        predicted_mag = (_blurred(sums_mag, width_cells) - sums_mag) / (_blurred(n, width_cells) - n + prior)
        return float(np.sum(n * (sums_mag / np.maximum(n, 1) - predicted_mag) ** 2))

    best_error, (width_cells, prior) = min((error(*smoothing), smoothing) for smoothing in _SMOOTHINGS)
    if not best_error < (1 - _MIN_GAIN) * error(1.0, np.inf):
        return np.zeros_like(counts)
    return _blurred(residual_sum_mag, width_cells) / (_blurred(counts, width_cells) + prior)


def _depths(counts: Floats, sums_mag: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the last four fields of `ClutterMaps`."""
    totals, camera_mag = counts.sum(axis=(1, 2)), np.zeros(counts.shape[1:])
    for _ in range(3):
        mean_mag = (sums_mag - counts * camera_mag).sum(axis=(1, 2)) / np.maximum(totals, 1)
        residual_sum_mag = sums_mag - counts * mean_mag[:, None, None]
        camera_mag = _blurred(residual_sum_mag.sum(axis=0), 0.5) / (_blurred(counts.sum(axis=0), 0.5) + 1)
    own_mag = _smoothed_depths(residual_sum_mag - counts * camera_mag, counts)
    mean_mag, inside = np.where(totals >= _MIN_COUNT_FOR_DEPTH, mean_mag, np.nan), field_area(len(camera_mag)) > 0.5
    best_mag = mean_mag + camera_mag[inside].max() + np.quantile(own_mag[:, inside], 0.8, axis=1)
    return mean_mag, best_mag, camera_mag, own_mag


def map_clutter(counts: ClutterCounts, band: Ints, repeat: Ints, active: Floats | None = None) -> ClutterMaps:
    """Return a station's patterns of density and depth.

    `band` numbers each exposure's band from 0, and `repeat` its group: one night's exposures of a pointing in a band.
    `active` is a map of the active area, if the camera's layout is stated.
    """
    camera_fraction = counts.n_sources.sum(axis=0) / max(counts.n_sources.sum(), 1)
    own_density, full = _local_density(counts.n_sources, camera_fraction)
    pooled = np.zeros((repeat.max() + 1, *camera_fraction.shape))
    np.add.at(pooled, repeat, counts.n_sources)
    usual = np.array([np.median(full[band == number]) for number in range(band.max() + 1)])[band]
    return ClutterMaps(
        _camera_density(counts.stacked, active),
        (full + 10) / (usual + 10),
        own_density,
        _local_density(pooled, camera_fraction, _dispersion(pooled, camera_fraction))[0][repeat],
        *_depths(counts.n_depths, counts.depth_sum_mag),
    )
