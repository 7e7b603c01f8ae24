"""The probability that an exposure detects a source, given where the source falls and how bright it is.

`SurveyModel` is the definition. A source must fall on active detector area, and is then detected with a probability
that falls with magnitude as a Student-t distribution function (Kurlander et al. 2024, section 3.2). Both parts vary
within an exposure, and with the source's rate, by the maps of `sensitivity.py`, and a fast source loses depth by
`trailing.py`. The cheaper form that kernels and fits use is derived from it in `logistic.py`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from pysso.observing.cameras import FocalPlane, Placement
from pysso.observing.exposures import Exposures
from pysso.observing.sensitivity import UNIFORM, Sensitivity
from pysso.observing.trailing import trailing_losses_mag
from pysso.runtime.types import Bools, Floats, Ints


class Curves(NamedTuple):
    """Each exposure's efficiency on active detector area, as a function of the magnitude in its own band."""

    peak: Floats
    """The efficiency for bright sources."""
    half_mag: Floats
    """Where the efficiency has fallen to half of its peak."""
    width_mag: Floats
    """The scale of that fall."""

    def efficiency(self, exposure: Ints, mag: Floats, dof: float) -> Floats:
        """Return the efficiency at each magnitude in the exposure of that row, for `dof` degrees of freedom."""
        return np.asarray(self.peak[exposure] * stdtr(dof, (self.half_mag[exposure] - mag) / self.width_mag[exposure]))


def curves_from_limits(limit_mag: Floats, peak: float, width_mag: float, dof: float) -> Curves:
    """Return the curves of a given peak, width and degrees of freedom that are 1/2 at each limiting magnitude."""
    half_mag = limit_mag + width_mag * stdtrit(dof, 0.5 / peak)
    return Curves(np.full(len(limit_mag), peak), half_mag, np.full(len(limit_mag), width_mag))


class LocalConditions(NamedTuple):
    """A row for each source: what its exposure is like at its position, and for its rate and magnitude."""

    active: Floats
    """The probability that it is not lost to anything but the limit, or the gaps of a stated layout."""
    curves: Curves
    bias_mag: Floats
    """How much too faint its magnitude is measured."""
    hidden_fraction: Floats
    """The probability that something too small to map hides it in all of the night's exposures."""


class DetectionTerms(NamedTuple):
    """A row for each source: the separate conditions that it must meet to be detected."""

    placement: Placement
    on_detector: Floats
    """The probability that it falls on a detector, and is not lost to a gap or to anything else that was mapped."""
    hidden_fraction: Floats
    in_bad_cell: Bools
    efficiency: Floats
    """The probability that it is bright enough."""
    saturates: Bools

    @property
    def probability(self) -> Floats:
        """The probability that it meets them all."""
        is_usable = ~(self.in_bad_cell | self.saturates)
        return np.asarray(self.on_detector * (1 - self.hidden_fraction) * self.efficiency * is_usable)


class SurveyModel(NamedTuple):
    """All that decides whether a survey's exposures detect a source. Each array has a row for each exposure."""

    exposures: Exposures
    focal_plane: FocalPlane
    curves: Curves
    dof: float
    """The degrees of freedom of the curves."""
    fill_factor: Floats
    """The fraction of the field that is not lost to gaps of unknown position. It is 1 if the layout is known."""
    bright_mag: Floats
    """The saturation limit: nothing measured to be brighter is in the catalogue. It is -inf if there is none."""
    colour_mag: Floats
    """How much fainter the average object is in the exposure's band than in the reference band."""
    sensitivity: Sensitivity = UNIFORM
    """The departures from `curves` and `fill_factor` within each exposure."""
    unit_trail_fwhm: Floats | None = None
    """The trail of a source that moves 1° a day, in units of the seeing, or None if trailing is left out."""
    camera_axes: Floats | None = None
    """The focal plane's `axes`, if they are kept, as is worth while when many exposures are consulted many times."""

    def trails_fwhm(self, exposure: Ints, rate_deg_day: Floats | float) -> Floats:
        """Return the length of each source's trail in its exposure, in units of the seeing."""
        if self.unit_trail_fwhm is None:
            return np.zeros(len(exposure))
        return np.asarray(self.unit_trail_fwhm[exposure] * rate_deg_day)

    def conditions(
        self, exposure: Ints, directions: Floats, mag: Floats, rate_deg_day: Floats | float
    ) -> LocalConditions:
        """Return the conditions for sources at unit vectors, shaped (source, 3), in the given exposures."""
        has_maps = len(self.sensitivity.station) > 0
        sources = (self.exposures, exposure, directions, self.camera_axes)
        xy_rad = self.focal_plane.project(*sources) if has_maps else directions[:, :2]
        local, (peak, half_mag, width_mag) = self.sensitivity.at(exposure, xy_rad, rate_deg_day), self.curves
        half_mag = (
            half_mag[exposure] + local.extra_depth_mag - trailing_losses_mag(self.trails_fwhm(exposure, rate_deg_day))
        )
        active = (
            self.fill_factor[exposure] * local.throughput * self.sensitivity.faint_factors(exposure, mag - half_mag)
        )
        local_peak = np.minimum(peak[exposure] * np.maximum(active, 1), 1)
        curves = Curves(local_peak, half_mag, width_mag[exposure])
        return LocalConditions(np.minimum(active, 1), curves, local.bias_mag, local.hidden_fraction)

    def detection_terms(
        self, exposure: Ints, directions: Floats, mag: Floats, measured_mag: Floats, rate_deg_day: Floats | float = 0.0
    ) -> DetectionTerms:
        """Return the conditions for sources that lie in their exposures' fields, given a row of each argument for each.

        `directions` are unit vectors. The efficiency follows the true magnitude `mag`, in the exposure's band, and
        saturation follows the measured one.
        """
        placement = self.focal_plane.locate(self.exposures, exposure, directions, self.camera_axes)
        local = self.conditions(exposure, directions, mag, rate_deg_day)
        return self.terms_under(placement, local, exposure, mag, measured_mag)

    def terms_under(
        self, placement: Placement, local: LocalConditions, exposure: Ints, mag: Floats, measured_mag: Floats
    ) -> DetectionTerms:
        """Return `detection_terms` for sources whose placement and local conditions are at hand."""
        return DetectionTerms(
            placement,
            on_detector=local.active * (placement.cell >= 0),
            hidden_fraction=local.hidden_fraction,
            in_bad_cell=self.focal_plane.is_bad(placement.cell),
            efficiency=local.curves.efficiency(np.arange(len(mag)), mag, self.dof),
            saturates=measured_mag < self.bright_mag[exposure],
        )
