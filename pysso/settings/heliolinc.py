"""Settings of the published search (Kurlander et al. 2024, sections 3.3.1 to 3.3.3)."""

from pydantic import Field, PositiveFloat, field_validator

from pysso.settings.base import Section

PAIRING_AXES = ("a_au", "e", "i_deg", "sin_peri", "cos_peri", "sin_node", "cos_node", "sin_mean", "cos_mean")


class HeliolincSettings(Section):
    """The `heliolinc` linker. The grid of hypotheses ends at `link.min_r_au`; `link.hypotheses_file` replaces it."""

    knee_r_au: float = Field(20.0, gt=0, description="The distance at which the grid's spacing changes.")
    n_outer: int = Field(30, ge=1, le=10_000, description="Distances from infinity to the knee, even in 1/r.")
    n_inner: int = Field(
        14, ge=1, le=10_000, description="Further distances from the knee to half of it. The grid goes on at this step."
    )
    r_rates: tuple[float, ...] = Field((-0.5, 0.0, 0.5), min_length=1, description="Radial speeds, in escape speeds.")
    r_accelerations: tuple[float, ...] = Field(
        (0.0,), min_length=1, description="Radial accelerations, in units of -GM/r^2."
    )
    reference_step_days: float = Field(
        14.0, ge=0.1, description="Time between reference times. With 366 or more, a bin has only its middle."
    )
    velocity_span_share: float = Field(
        0.25, gt=0, description="Velocities become lengths through this share of the bin's time span."
    )
    shell_au: float = Field(3.0, gt=0, description="One of the distances from the Earth by which a radius is scaled.")
    shell_ratio: float = Field(
        1.5, ge=1, le=10, description="From one such distance to the next. With 1, a state's own distance is used."
    )
    min_scale_au: float = Field(0.5, gt=0, description="The clustering radius shrinks no further this near the Earth.")
    max_v_inf_km_s: float = Field(0.0, ge=0, description="Unbound states are kept up to this speed at infinity.")
    max_chi2_nu: float = Field(
        10.0, gt=0, description="Worst chi-square per degree of freedom with which a cluster passes `linkrefine`."
    )
    imported_only: bool = Field(
        False, description="Run neither linker, so that the only clusters are those imported from heliolinx."
    )


class PairingSettings(Section):
    """Pairing linkages by their elements, where `extend.method` is `pair`."""

    radius: float = Field(0.75, gt=0, description="Linkages nearer than this, in scaled elements, are fitted together.")
    scales: tuple[PositiveFloat, ...] | None = Field(
        None,
        description="The unit of each axis: a (au), e, i (degrees), and the sine and cosine of the argument of "
        "pericentre, the node and the mean anomaly. By default they come from the fits' covariances.",
    )
    scale_share: float = Field(
        0.95, gt=0, lt=1, description="A scale from covariances is the range that holds this share of fit errors."
    )
    max_chi2_nu: float = Field(4.0, gt=0, description="A pair's chi-square per degree of freedom must be below this.")
    min_tracklets: int = Field(5, ge=3, description="Fewest nights with two or more detections in a pair.")
    min_arc_days: float = Field(365.0, ge=0, description="Shortest arc of a pair.")

    @field_validator("scales")
    @classmethod
    def _one_an_axis(cls, scales: tuple[float, ...] | None) -> tuple[float, ...] | None:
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
