"""What is known of one station's exposures before its calibrators are consulted, and the curves to start from."""

from typing import NamedTuple

import numpy as np

from pysso.calibration.sensitivity.clutter import ClutterMaps
from pysso.calibration.sensitivity.fitting import SurveyPoints, Term
from pysso.calibration.sensitivity.visits import DepthCurves, FitVisits
from pysso.observing.sensitivity import interpolate_maps
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.vectors import normalised

_GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))
_SAMPLE_SIZE = 5000
_FOLLOWS_CLUTTER = 0.9  # The fraction of a change in the clutter's depth that moving objects are expected to share.


class StationFields(NamedTuple):
    """Where each of a station's exposures lies on the sky, and the patterns in its clutter."""

    axes: Floats
    """Unit vectors of the camera's x and y axes and of the pointing, shaped (exposure, 3, 3)."""
    half_width_rad: Floats
    """The field's radius in the tangent plane, which is the half-width of its maps."""
    clutter: ClutterMaps
    has_layout: bool
    """Whether the settings state where the camera's gaps are."""

    def camera_xy(self, exposure: Ints, directions: Floats) -> Floats:
        """Return where unit vectors fall on their exposures' maps, shaped (point, 2)."""
        projected = np.einsum("nak,nk->na", self.axes[exposure], directions)
        return np.asarray(projected[:, :2] / (projected[:, 2] * self.half_width_rad[exposure])[:, None])

    def points(self, exposure: Ints, xy: Floats, rate_deg_day: Floats) -> SurveyPoints:
        """Return the points for bright sources at the given positions on the exposures' maps."""
        tangent = np.column_stack([xy * self.half_width_rad[exposure, None], np.ones(len(xy))])
        directions = normalised(np.einsum("na,nak->nk", tangent, self.axes[exposure]))
        return SurveyPoints(exposure, xy, directions, rate_deg_day, np.zeros(len(xy), bool), np.full(len(xy), -np.inf))

    def sample(self, visits: FitVisits) -> SurveyPoints:
        """Return points spread evenly over the exposures and over the field, with the visits' rates and magnitudes."""
        steps, visits = np.arange(_SAMPLE_SIZE), visits.balanced()
        radius, angle_rad = np.sqrt((steps * np.sqrt(2)) % 1), steps * _GOLDEN_ANGLE_RAD
        xy = radius[:, None] * np.column_stack([np.cos(angle_rad), np.sin(angle_rad)])
        exposure, visit = (steps * size // _SAMPLE_SIZE for size in (len(self.axes), len(visits.hit)))
        return self.points(exposure, xy, visits.rate_deg_day[visit])._replace(
            past_limit_mag=visits.past_limit_mag[visit]
        )


class StationExposures(NamedTuple):
    """A row for each exposure of one station."""

    stated: DepthCurves
    """Their `half_mag` is NaN where nothing is stated."""
    faint_mag: Floats
    """The faint end of the exposure's number counts."""
    bright_mag: Floats
    reddening: Floats
    """A row for each band, as in `pysso.observing.variety`."""
    band: Ints
    night: Ints
    """These two are numbered from 0."""
    night_mjd: Ints
    fields: StationFields | None = None
    """None if a field's radius is unknown."""

    @property
    def has_depth(self) -> Bools:
        """Whether each exposure's depth is stated."""
        return np.asarray(~np.isnan(self.stated.half_mag))

    def catalogue_depth_mag(self, visits: FitVisits) -> Floats:
        """Return how deep the detections go at each visit's position, in the catalogue's own magnitudes."""
        if self.fields is None:
            return self.faint_mag[visits.exposure]
        maps = self.fields.clutter
        depth_mag = np.where(np.isnan(maps.depth_mag), self.faint_mag, maps.depth_mag)[visits.exposure]
        return depth_mag + interpolate_maps(maps.own_depth_mag + maps.camera_depth_mag, visits.exposure, visits.xy)

    def excess_depth_mag(self) -> Floats:
        """Return how much deeper than stated the best part of each exposure goes, in the catalogue's magnitudes."""
        return (self.fields.clutter.best_depth_mag if self.fields else self.faint_mag) - self.stated.half_mag

    def starting_model(self, zero_point_mag: Floats) -> tuple[DepthCurves, list[Term]]:
        """Return the curves to start from, and the terms that are always fitted.

        An exposure starts from its stated curve, or else from the faint end of its counts. Its `half_mag` is NaN if its
        whole band has neither. The terms shift the depth and the plateau of the station and of each band, and let the
        depth follow the exposure's own counts.
        """
        has_depth, bands, stated_mag = (
            self.has_depth,
            np.eye(self.band.max() + 1)[self.band],
            np.nan_to_num(self.stated.half_mag),
        )
        group = 2 * self.band + has_depth
        usual_mag, unusual_mag = _usual_and_unusual(self.faint_mag - zero_point_mag - stated_mag, group)
        prior_mean = np.zeros(4 + bands.shape[1])
        if self.fields:
            # The calibrators are too bright to test the deepest exposures, so the clutter is believed unless refuted.
            prior_mean[2] = _FOLLOWS_CLUTTER
            # Stated depths are compared across bands, since one band may have had most of the cloud.
            excess_mag = self.fields.clutter.depth_mag - zero_point_mag - stated_mag
            unusual_mag = _usual_and_unusual(excess_mag, np.where(has_depth, 1, group))[1]
        start = self.stated._replace(half_mag=np.where(has_depth, stated_mag, usual_mag + unusual_mag))
        by_depth = np.column_stack([has_depth, ~has_depth, unusual_mag * has_depth, unusual_mag * ~has_depth, bands])
        by_plateau = np.column_stack([np.ones(len(bands)), bands])
        depth_widths, plateau_widths = (
            np.r_[0.6, 1.5, 0.2 if self.fields else 0.7, 0.3, [0.1] * bands.shape[1]],
            np.r_[0.5, [0.04] * bands.shape[1]],
        )
        return start, [
            Term("depth", "depth", "exposure", lambda at: by_depth[at.exposure], prior_mean, depth_widths, False),
            Term(
                "plateau",
                "plateau",
                "exposure",
                lambda at: by_plateau[at.exposure],
                0 * plateau_widths,
                plateau_widths,
                False,
            ),
        ]


def _usual_and_unusual(values: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return the median of each value's group, which is NaN if all are, and each value's departure from it, or 0."""
    usual = np.full(len(values), np.nan)
    for number in np.unique(group[~np.isnan(values)]):
        usual[group == number] = np.nanmedian(values[group == number])
    return usual, np.nan_to_num(values - usual)
