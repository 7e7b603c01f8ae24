"""Settings of the search, from tracklets to discoveries."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from pysso.settings.base import Section

# The search by trial distances can reach in to the first. If nearer objects are sought too, it stops at the second.
_LEAST_TRIAL_R_AU, _SHARED_R_AU = 4.0, 8.0
NEAR_REACH_DAYS = (16.0, 60.0)
"""The longest time that a near object's first three tracklets may span: if doubtful, and if likely."""


class TrackletSettings(Section):
    """Settings for joining each night's detections into tracklets."""

    max_gap_hours: float = Field(
        1.5, gt=0, le=12, description="The maximum time between a tracklet's first and last detections."
    )
    max_rate_deg_day: float = Field(0.4, gt=0, le=20, description="The maximum rate of motion on the sky.")
    min_detections: int = Field(2, ge=2, description="The minimum number of detections in a tracklet.")
    min_clumped_log_odds: float | None = Field(
        -14.0,
        description="A tracklet with lower log odds is counted but not stored if all its detections are in a dense "
        "clump, or if it is probably a coincidence and the linker would not try it. With `none`, all are stored.",
    )
    default_sigma_arcsec: float = Field(0.2, gt=0, description="The astrometric error of a detection that states none.")
    min_sigma_arcsec: float = Field(
        0.04, gt=0, description="The minimum astrometric error. Smaller stated errors are raised to it."
    )
    default_mag_err: float = Field(0.2, gt=0, description="The photometric error of a detection that states none.")
    trail_sigma_arcsec: PositiveFloat | None = Field(
        None,
        description="The error of a short trail along each axis, where the catalogue has trails and near objects are "
        "sought. With `none`, it is measured from each night's detections.",
    )


class BinSettings(Section):
    """Settings for dividing the survey into bins, by sky region and season."""

    nside: int = Field(
        8, ge=4, le=64, description="The HEALPix nside of the sky regions, which must be a power of two."
    )
    core_rad: float = Field(
        0.08, gt=0, le=0.3, description="The radius of a bin's core, around the centre of its region."
    )
    buffer_rad: float = Field(0.2, ge=0, le=0.5, description="The width of the buffer around the core.")

    @field_validator("nside")
    @classmethod
    def _check_power_of_two(cls, nside: int) -> int:
        if nside & (nside - 1):
            raise ValueError("must be a power of two")
        return nside

    @model_validator(mode="after")
    def _check_radius(self) -> Self:
        """Refuse a bin that is too small to contain its own HEALPix pixel."""
        if self.core_rad + self.buffer_rad < (min_rad := 1.07 / self.nside):
            raise ValueError(f"core_rad + buffer_rad must be {min_rad:.3f} or more, to hold a region of that nside")
        return self


class LinkSettings(Section):
    """Settings for linking a season's tracklets.

    Log odds are natural logarithms, and assume a sky with one object per square degree.
    """

    method: Literal["likelihood", "heliolinc"] = Field(
        "likelihood", description="The linker that joins tracklets into clusters."
    )
    min_r_au: float = Field(
        5.0,
        gt=0,
        le=1000,
        description="The minimum distance from the Sun that is searched. Below 4, asteroids are sought too.",
    )
    max_excess_km_s: float = Field(
        0.0,
        ge=0,
        le=300,
        description="For `likelihood`, the maximum speed at infinity of an interstellar object. With 0, only bound "
        "orbits are sought.",
    )
    min_tracklets: int = Field(
        3, ge=3, description="The minimum number of tracklets in a cluster, each on a different night."
    )
    radii_km: tuple[PositiveFloat, ...] = Field(
        (140_000.0, 190_000.0),
        min_length=1,
        description="For `heliolinc`, the clustering radii, per au of geocentric distance.",
    )
    hypotheses_file: str | None = Field(
        None, description="For `heliolinc`, a file of hypotheses in heliolinx's format, which replaces the grid."
    )
    min_tracklet_log_odds: float = Field(
        -14.0, description="For `likelihood`, a tracklet is not tried at a distance where its log odds are below this."
    )
    min_pair_log_odds: float = Field(
        -14.0,
        description="For `likelihood`, the minimum log odds of a pair of tracklets for a third night to be sought.",
    )
    min_log_odds: float = Field(
        -9.0, description="For `likelihood`, clusters and linkages with lower log odds are rejected."
    )
    variability_mag: float = Field(
        0.15,
        gt=0,
        description="For `likelihood`, the scatter in magnitude that is allowed for light curves and unusual colours.",
    )
    singles: bool = Field(
        False, description="Whether also to link single detections, which have no partner in their night."
    )
    singles_min_r_au: float = Field(
        28.0, ge=8, le=1000, description="The minimum distance for the search of single detections."
    )
    singles_max_cpu_hours: float = Field(
        1000.0, gt=0, description="The search of single detections is refused if its estimated cost exceeds this."
    )
    imported_only: bool = Field(
        False,
        description="Whether the discoveries are just the linkages of `pysso linker import` that an orbit fits, so "
        "that the selection function is the outside linker's own. pysso then seeks no further detection, and asks for "
        "no number of nights or seasons.",
    )

    @property
    def seeks_near(self) -> bool:
        """Whether the objects sought include some that are too near or too fast for the search by trial distances."""
        return self.method == "likelihood" and (self.min_r_au < _LEAST_TRIAL_R_AU or self.max_excess_km_s > 0)

    @property
    def min_trial_r_au(self) -> float:
        """The nearest distance that the search by trial distances must reach."""
        return self.min_r_au if self.min_r_au >= _LEAST_TRIAL_R_AU else _SHARED_R_AU


class FitSettings(Section):
    """Settings for fitting an orbit to each cluster."""

    max_chi2_nu: float = Field(4.0, gt=0, description="The reduced chi-square of a linkage's orbit must be below this.")
    clip_sigma: float = Field(
        5.0, gt=1, le=20, description="A detection more than this many standard deviations from the orbit is left out."
    )


class DedupSettings(Section):
    """Settings for choosing among linkages that share detections."""

    order: Literal["log_odds", "chi2_nu"] = Field(
        "log_odds", description="The quantity by which linkages that share detections are ranked."
    )
    max_shared: float = Field(
        0.2,
        gt=0,
        le=1,
        description="A linkage is kept if less than this fraction of its detections belong to better linkages.",
    )


class ExtendSettings(Section):
    """Settings for extending linkages into other seasons."""

    method: Literal["predict", "pair"] = Field(
        "predict",
        description="How seasons are joined: `predict` searches along each linkage's orbit, and `pair` matches "
        "linkages with similar elements.",
    )
    min_log_odds: float = Field(-7.0, description="For `predict`, linkages with lower log odds are not extended.")
    min_log_gain: float = Field(
        5.0, description="For `predict`, the other seasons must raise a linkage's log odds by at least this much."
    )
    min_total_log_odds: float = Field(8.0, description="For `predict`, the minimum log odds of the whole track.")


class DiscoverySettings(Section):
    """Settings of the final orbit fit, and the criteria that a discovery must meet."""

    max_chi2_nu: float = Field(
        4.0, gt=0, description="The reduced chi-square of a discovery's orbit must be below this."
    )
    min_tracklets: int = Field(5, ge=3, description="The minimum number of nights with two or more detections.")
    min_oppositions: int = Field(
        2, ge=1, description="The minimum number of oppositions that have a night with two or more detections."
    )
    min_arc_days: float = Field(0.0, ge=0, description="The minimum arc length.")
    min_nights: int = Field(
        7,
        ge=5,
        le=20,
        description="With `link.singles`, the minimum number of nights for an object that has too few tracklets.",
    )
    clip_sigma: float = Field(
        4.0,
        gt=1,
        description="Detections more than this many standard deviations from the orbit are rejected as outliers.",
    )


def least_stored_log_odds(tracklets: TrackletSettings, link: LinkSettings) -> float | None:
    """Return the log odds below which a tracklet that is probably a coincidence need not be stored.

    Return None if every tracklet is to be stored, or if the linker is `heliolinc`, which tries them all.
    """
    if tracklets.min_clumped_log_odds is None or link.method == "heliolinc":
        return None
    return min(tracklets.min_clumped_log_odds, link.min_tracklet_log_odds)


PAPER: dict[str, object] = {"tracklets.min_clumped_log_odds": None}
SOLAR_SYSTEM: dict[str, object] = {
    "tracklets.max_gap_hours": 3.0,
    "tracklets.max_rate_deg_day": 5.0,
    "bins.nside": 4,
    "bins.core_rad": 0.22,
    "link.min_r_au": 0.1,
    "link.max_excess_km_s": 100.0,
    "link.variability_mag": 0.2,
    # Three nights leave no detection to spare, so an outlier is kept, and `p_real` judges the whole.
    "fit.clip_sigma": 7.5,
    "fit.max_chi2_nu": 12.0,
    "discoveries.clip_sigma": 7.5,
    "discoveries.max_chi2_nu": 12.0,
    "extend.min_total_log_odds": 0.0,
    "discoveries.min_tracklets": 3,
    "discoveries.min_oppositions": 1,
}
