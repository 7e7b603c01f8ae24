"""Settings of the published search (Kurlander et al. 2024, sections 3.3.1 to 3.3.3)."""

from pydantic import Field, PositiveFloat, field_validator

from pysso.settings.base import Section

PAIRING_AXES = ("a_au", "e", "i_deg", "sin_peri", "cos_peri", "sin_node", "cos_node", "sin_mean", "cos_mean")


class HeliolincSettings(Section):
    """Settings of the `heliolinc` linker.

    Its grid of hypotheses ends at `link.min_r_au`, and `link.hypotheses_file` replaces the grid.
    """

    knee_r_au: float = Field(
        20.0, gt=0, description="The heliocentric distance at which the grid of hypotheses changes its spacing."
    )
    n_outer: int = Field(
        30,
        ge=1,
        le=10_000,
        description="The number of trial distances between infinity and `knee_r_au`, evenly spaced in 1/r.",
    )
    n_inner: int = Field(
        14,
        ge=1,
        le=10_000,
        description="The number of further trial distances between `knee_r_au` and half of it. The grid continues "
        "inwards with the same step.",
    )
    r_rates: tuple[float, ...] = Field(
        (-0.5, 0.0, 0.5), min_length=1, description="The trial radial velocities, as fractions of the escape speed."
    )
    r_accelerations: tuple[float, ...] = Field(
        (0.0,), min_length=1, description="The trial radial accelerations, in units of -GM/r^2."
    )
    reference_step_days: float = Field(
        14.0,
        ge=0.1,
        description="The spacing of the reference times at which states are clustered. With 366 or more, a bin has "
        "one, at its middle.",
    )
    velocity_span_share: float = Field(
        0.25,
        gt=0,
        description="For clustering, velocities are turned into lengths by multiplying them by this fraction of the "
        "bin's time span.",
    )
    shell_au: float = Field(
        3.0,
        gt=0,
        description="The clustering radius is scaled by geocentric distance, in a geometric series of shells. This "
        "is the distance of one shell.",
    )
    shell_ratio: float = Field(
        1.5,
        ge=1,
        le=10,
        description="The ratio between the distances of successive shells. With 1, each state's own geocentric "
        "distance is used.",
    )
    min_scale_au: float = Field(
        0.5, gt=0, description="The geocentric distance within which the clustering radius shrinks no further."
    )
    max_v_inf_km_s: float = Field(
        0.0, ge=0, description="The maximum speed at infinity of an unbound state that is kept."
    )
    max_chi2_nu: float = Field(
        10.0, gt=0, description="The maximum reduced chi-square with which a cluster passes `linkrefine`."
    )
    imported_only: bool = Field(
        False,
        description="Whether to run neither linker, so that the only clusters are the imported ones. pysso's later "
        "stages still extend and cut them, as they do not with `link.imported_only`.",
    )


class PairingSettings(Section):
    """Settings for pairing linkages by their orbital elements, which apply if `extend.method` is `pair`."""

    radius: float = Field(
        0.75,
        gt=0,
        description="Two linkages are fitted together if their scaled orbital elements are closer than this.",
    )
    scales: tuple[PositiveFloat, ...] | None = Field(
        None,
        description="The unit of each axis: a (au), e, i (degrees), and the sine and cosine of the argument of "
        "pericentre, the node and the mean anomaly. By default they are derived from the fits' covariances.",
    )
    scale_share: float = Field(
        0.95,
        gt=0,
        lt=1,
        description="A scale that is derived from the covariances is the range that contains this fraction of the "
        "fits' errors.",
    )
    max_chi2_nu: float = Field(
        4.0, gt=0, description="The reduced chi-square of a pair's joint fit must be below this."
    )
    min_tracklets: int = Field(
        5, ge=3, description="The minimum number of nights with two or more detections in a pair of linkages."
    )
    min_arc_days: float = Field(365.0, ge=0, description="The minimum arc length of a pair of linkages.")

    @field_validator("scales")
    @classmethod
    def _check_scales(cls, scales: tuple[float, ...] | None) -> tuple[float, ...] | None:
        """Refuse scales unless there is one for each of `PAIRING_AXES`."""
        if scales is not None and len(scales) != len(PAIRING_AXES):
            raise ValueError(f"must be nine numbers, for {', '.join(PAIRING_AXES)}")
        return scales


PAPER: dict[str, object] = {
    "bins.buffer_rad": 0.12,
    "link.method": "heliolinc",
    "link.min_r_au": 10.0,
    "dedup.order": "chi2_nu",
    "dedup.max_shared": 0.5,
    "extend.method": "pair",
    "discoveries.min_arc_days": 365.0,
}
