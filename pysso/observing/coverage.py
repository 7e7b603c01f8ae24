"""The model of a survey in the compact form that a selection function sums over, and saves in its file.

The fields of these tuples name the arrays in that file, so they cannot be renamed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pysso.observing.efficiency import SurveyModel
from pysso.observing.fields import index_fields
from pysso.observing.logistic import SCALE_PER_WIDTH
from pysso.observing.sensitivity import UNIFORM, Sensitivity
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats, Ints
from pysso.sky.planets import EARTH, body_state
from pysso.sky.triples import Triple
from pysso.sky.vectors import enclosing_cone, normalised

_CELLS_A_SIDE = 48  # The sky is divided as the faces of a cube, so that finding a cell needs no trigonometry.
_NO_ERRORS = np.empty((0, 2, 0))


class CoveredExposures(NamedTuple):
    """A row for each exposure. Its efficiency is `peak` times a logistic curve in the reference band."""

    days: Floats
    """The time since the objects' epoch."""
    axes: Floats
    """Unit vectors of the camera's x and y axes and of the pointing, shaped (exposure, 3, 3)."""
    cos_radius: Floats
    fill_factor: Floats
    peak: Floats
    half_mag: Floats
    scale_mag: Floats
    bright_mag: Floats
    """The saturation limit."""
    band: Ints
    """The exposure's band, as an index of `MeanColours.bands`."""


class CoveredNights(NamedTuple):
    """A row for each night, in order of time."""

    days: Floats
    observer: Floats
    """The observer's mean barycentric state, in au and au/day, shaped (night, 6)."""
    end: Ints
    """One past the night's last exposure. The exposures are in the order of a `FieldIndex`."""
    radius_rad: Floats
    """The radius of the night's widest field."""
    deepest_mag: Floats
    visited: NDArray[np.uint8]
    """A row for each cell of the sky, with a bit for each night that is set if a field may touch the cell."""


class SearchRules(NamedTuple):
    """What the camera and the search demand of an object."""

    live_share: Floats
    """A square map of the active fraction of the focal plane, by x and then y."""
    half_width_rad: float
    """Half the width of that map, in the tangent plane."""
    gap_correlation: float
    """How strongly an object that falls in a gap tends to stay there for the night, from 0 to 1."""
    max_gap_days: float
    """The longest time between the detections of a tracklet."""
    max_rate_rad_day: float
    min_r_au: float
    singles_min_r_au: float = math.inf
    """Beyond this distance single detections are linked too."""
    singles_min_nights: float = 0.0
    needs_tracklets: bool = True
    """Whether a night counts only with a tracklet. Otherwise one detection is enough."""
    judges_spans: bool = False
    """Whether it matters for every object, and not only for a near one, how close together its nights are."""


class Coverage(NamedTuple):
    """All that is known of a survey before anything is injected."""

    exposures: CoveredExposures
    nights: CoveredNights
    rules: SearchRules
    cap: Floats
    """The axis and angular radius of a cone that holds every field."""
    sensitivity: Sensitivity = UNIFORM
    calibration_errors: Floats = _NO_ERRORS
    """Independent one-sigma errors of each exposure's log plateau and of its depth, shaped (error, 2, exposure)."""
    unit_trail_fwhm: Floats | None = None
    """As in `SurveyModel`."""
    near_epoch_mjd_tdb: float | None = None
    """The objects' epoch, if the search sought near ones. They are then integrated from it under the planets."""

    def shifted(self, log_plateau: Floats | float, depth_mag: Floats | float) -> "Coverage":
        """Return the coverage with these changes, which have a row for each exposure or one value for all."""
        exposures = self.exposures
        exposures = exposures._replace(
            fill_factor=exposures.fill_factor * np.exp(log_plateau), half_mag=exposures.half_mag + depth_mag
        )
        nights = self.nights._replace(deepest_mag=self.nights.deepest_mag + np.max(depth_mag))
        return self._replace(exposures=exposures, nights=nights)


def covered_exposures(model: SurveyModel, epoch_mjd_tdb: float) -> CoveredExposures:
    """Return the model's exposures in the reference band, for an object of mean colour, with logistic curves."""
    return CoveredExposures(
        days=model.exposures.mjd_tdb - epoch_mjd_tdb,
        axes=model.focal_plane.axes(model.exposures),
        cos_radius=np.cos(model.exposures.radius_rad),
        fill_factor=model.fill_factor,
        peak=model.curves.peak,
        half_mag=model.curves.half_mag - model.colour_mag,
        scale_mag=SCALE_PER_WIDTH * model.curves.width_mag,
        bright_mag=model.bright_mag - model.colour_mag,
        band=np.unique(model.exposures.band, return_inverse=True)[1],
    )


def make_coverage(
    exposures: CoveredExposures, night: Ints, observer_au: Floats, epoch_mjd_tdb: float, rules: SearchRules,
    sensitivity: Sensitivity = UNIFORM, calibration_errors: Floats = _NO_ERRORS,
    unit_trail_fwhm: Floats | None = None, seeks_near: bool = False,
) -> Coverage:  # fmt: skip
    """Index exposures, given each one's night and its observer's barycentric position, shaped (exposure, 3).

    The three arguments after `rules` are those fields of `Coverage`, for the exposures in the order given.
    """
    index = index_fields(night, exposures.axes[:, 2], np.arccos(exposures.cos_radius))
    exposures, start = CoveredExposures._make(column[index.exposure] for column in exposures), index.night_starts
    counts, sensitivity = index.night_ends - start, sensitivity.take(index.exposure)
    deepest_mag = exposures.half_mag
    if len(sensitivity.station):
        best_mag = sensitivity.extra_depth_mag.max(axis=(1, 2)) + sensitivity.rate_depth_mag.max()
        deepest_mag = deepest_mag + np.append(best_mag, 0)[sensitivity.map_row]
    days = np.add.reduceat(exposures.days, start) / counts
    position_au = np.add.reduceat(observer_au[index.exposure], start) / counts[:, None]
    nights = CoveredNights(
        days=days,
        observer=np.hstack([position_au, body_state(EARTH, epoch_mjd_tdb + days)[:, 3:]]),
        end=index.night_ends,
        radius_rad=index.max_radius_rad,
        deepest_mag=np.maximum.reduceat(deepest_mag, start),
        visited=_visited_cells(np.split(index.centres, start[1:]), index.max_radius_rad),
    )
    errors = calibration_errors[:, :, index.exposure] if len(calibration_errors) else calibration_errors
    trails = None if unit_trail_fwhm is None else unit_trail_fwhm[index.exposure]
    cap, near_epoch = enclosing_cone(index.centres, index.radius_rad), epoch_mjd_tdb if seeks_near else None
    return Coverage(exposures, nights, rules, cap, sensitivity, errors, trails, near_epoch)


def _visited_cells(centres_by_night: list[Floats], radii_rad: Floats) -> NDArray[np.uint8]:
    """Return which nights looked near each cell of the sky, given their pointings and their widest fields' radii.

    The sky is cut into the cells of a cube's six faces. The result has a row for each, with one bit for each night.
    """
    from scipy.spatial import KDTree

    steps = (2 * np.arange(_CELLS_A_SIDE) + 1) / _CELLS_A_SIDE - 1
    face = np.column_stack([np.ones(_CELLS_A_SIDE**2), steps.repeat(_CELLS_A_SIDE), np.tile(steps, _CELLS_A_SIDE)])
    cells = normalised(np.vstack([sign * np.roll(face, axis, 1) for axis in range(3) for sign in (1, -1)]))
    reaches_rad = radii_rad + math.sqrt(2) / _CELLS_A_SIDE
    near = [
        KDTree(centres).query(cells, distance_upper_bound=reach_rad)[0] < np.inf
        for centres, reach_rad in zip(centres_by_night, reaches_rad, strict=True)
    ]
    return np.packbits(np.column_stack(near), axis=1, bitorder="little")


@kernel
def sky_cell(direction: Triple) -> int:
    """Return the row of `CoveredNights.visited` that holds a direction, given as a vector of any length."""
    x, y, z = direction
    face, depth, u, v = 4, z, x, y
    if abs(x) >= max(abs(y), abs(z)):
        face, depth, u, v = 0, x, y, z
    elif abs(y) >= abs(z):
        face, depth, u, v = 2, y, z, x
    half, last = _CELLS_A_SIDE / 2, _CELLS_A_SIDE - 1
    column, line = int(u * (half / depth) + half), int(v * (half / depth) + half)
    return ((face + (depth < 0)) * _CELLS_A_SIDE + min(max(column, 0), last)) * _CELLS_A_SIDE + min(max(line, 0), last)
