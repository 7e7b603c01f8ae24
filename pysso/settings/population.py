"""Settings of the synthetic population and its injection."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from pysso.settings.base import Section

_Angle = Annotated[float, Field(ge=0, le=360)]
_Hours = Annotated[float, Field(gt=0)]
_Kind = Literal["near_earth", "main_belt", "trojan", "distant", "far", "interstellar"]
_LARGEST_A_OF_KINDS_AU = 1000.0
_ELEMENT_KEYS = (
    "q_min_au", "q_max_au", "q_shape", "e_min", "e_max", "e_shape", "e_mean", "e_sigma", "a_max_au", "i_min_deg",
    "i_max_deg", "i_shape", "node_deg", "peri_deg", "mean_anomaly_deg", "mag_slope",
)  # fmt: skip


class PopulationSettings(Section):
    """Settings of the synthetic objects, which are drawn by their barycentric elements, or else by `kinds`."""

    size: int = Field(
        0, ge=0, le=10**9, description="The number of synthetic objects to inject. A run accepts at most 20 million."
    )
    file: str | None = Field(
        None,
        description="A table of your own orbits with H, in any format that pysso reads. They are injected as well, and "
        "the view `injections` gives each one's fate under its `name`. The selection function ignores them.",
    )
    kinds: tuple[_Kind, ...] = Field(
        (),
        description="The kinds of object to draw, each by how it looks in one of the exposures. If any is given, the "
        "settings of the elements, `footprint_only` and `mag_slope` are not used, and `mag_min` and `mag_max` are of "
        "the magnitude in that exposure.",
    )
    passes: int = Field(
        1,
        ge=1,
        le=100_000,
        description="The number of separate searches among which the synthetic objects are divided. With more than "
        "1, the store's own search contains none of them.",
    )
    focused_passes: int = Field(
        0,
        ge=0,
        description="The number of final passes whose objects are chosen where the earlier passes leave the "
        "selection function most uncertain.",
    )
    footprint_only: bool = Field(
        False,
        description="Whether to keep only objects that can reach an exposure, and to draw until there are `size` of "
        "them.",
    )
    q_min_au: float = Field(2.0, ge=1.2, description="The minimum pericentre distance.")
    q_max_au: float = Field(50.0, le=1000, description="The maximum pericentre distance.")
    q_shape: Literal["uniform", "log_uniform"] = Field(
        "uniform", description="The distribution of pericentre distance within its range."
    )
    e_min: float = Field(0.0, ge=0, description="The minimum eccentricity.")
    e_max: float = Field(0.99, le=0.999, description="The maximum eccentricity.")
    e_shape: Literal["uniform", "normal"] = Field(
        "uniform", description="The distribution of eccentricity within its range."
    )
    e_mean: float = Field(
        0.4,
        ge=0,
        le=1,
        description="The mean of the normal distribution of eccentricity, before it is truncated to the range.",
    )
    e_sigma: float = Field(
        0.2,
        gt=0,
        description="The standard deviation of the normal distribution of eccentricity, before it is truncated.",
    )
    a_max_au: float = Field(
        10_000.0, gt=0, le=20_000, description="The maximum semi-major axis. An orbit that exceeds it is drawn again."
    )
    i_min_deg: float = Field(0.0, ge=0, description="The minimum inclination.")
    i_max_deg: float = Field(180.0, le=180, description="The maximum inclination.")
    i_shape: Literal["isotropic", "uniform"] = Field(
        "isotropic",
        description="The distribution of inclination: `isotropic` is uniform in cos i, and `uniform` is uniform in i.",
    )
    node_deg: tuple[_Angle, _Angle] = Field(
        (0.0, 360.0), description="The range of the longitude of the ascending node."
    )
    peri_deg: tuple[_Angle, _Angle] = Field((0.0, 360.0), description="The range of the argument of pericentre.")
    mean_anomaly_deg: tuple[_Angle, _Angle] = Field((0.0, 360.0), description="The range of the mean anomaly.")
    mag_min: float | None = Field(
        None,
        description="The brightest apparent magnitude at the survey's midpoint. If unset, it is 3.5 mag brighter "
        "than the median depth, or 8 mag with `kinds`.",
    )
    mag_max: float | None = Field(
        None,
        description="The faintest apparent magnitude at the survey's midpoint. If unset, it is 0.75 mag fainter than "
        "the depth of the deepest 1% of exposures.",
    )
    mag_slope: float = Field(
        0.0,
        ge=-2,
        le=2,
        description="The number of objects per magnitude is proportional to 10^(slope × magnitude), so 0 is uniform.",
    )
    max_amplitude_mag: float = Field(
        0.2,
        ge=0,
        le=5,
        description="Light curves are sinusoids. A typical object's amplitude (half the range) is drawn uniformly "
        "between 0 and this.",
    )
    period_hours: tuple[_Hours, _Hours] = Field(
        (3.0, 12.0), description="The range of typical objects' periods, from one peak of the light curve to the next."
    )
    wide_fraction: float = Field(
        0.3,
        ge=0,
        le=0.9,
        description="The fraction of objects whose colours, light curve and phase slope are drawn from wide ranges, "
        "so that the selection function holds for unusual objects too. The others are typical.",
    )
    wide_amplitude_mag: float = Field(1.0, ge=0, le=5, description="The largest amplitude among those objects.")
    wide_redness_mag: float = Field(
        0.7, ge=0, le=3, description="The largest departure from the mean g − r, either way, among those objects."
    )

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        """Refuse empty ranges, and numbers of passes that do not suit the population."""
        for low, high in (("q_min_au", "q_max_au"), ("e_min", "e_max"), ("i_min_deg", "i_max_deg")):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be less than {high}")
        if self.mag_min is not None and self.mag_max is not None and self.mag_min >= self.mag_max:
            raise ValueError("mag_min must be less than mag_max")
        for name in ("node_deg", "peri_deg", "mean_anomaly_deg", "period_hours"):
            if getattr(self, name)[0] > getattr(self, name)[1]:
                raise ValueError(f"{name} must be given as [low, high]")
        if self.a_max_au <= self.q_min_au / (1 - self.e_min):
            raise ValueError("a_max_au leaves no orbit in the ranges of q and e")
        if self.focused_passes >= self.passes:
            raise ValueError("focused_passes must be less than passes, since they learn from the others")
        if self.file is not None and self.passes > 1:
            raise ValueError("the orbits of file go into the store's own search, so passes must be 1")
        if 0 < self.size < self.passes:
            raise ValueError("there are more passes than objects")
        return self

    @property
    def in_store(self) -> bool:
        """Whether synthetic objects are injected into the store's own search, and not into separate passes."""
        return (self.size > 0 or self.file is not None) and self.passes == 1

    @property
    def largest_a_au(self) -> float:
        """The largest semi-major axis that a synthetic object can have, or half of the distance that it can reach."""
        return _LARGEST_A_OF_KINDS_AU if self.kinds else min(self.a_max_au, self.q_max_au / (1 - self.e_max))

    @property
    def unused_keys(self) -> list[str]:
        """The settings that were changed from their defaults, but that `kinds` leaves without effect."""
        fields = PopulationSettings.model_fields
        return [key for key in _ELEMENT_KEYS if self.kinds and getattr(self, key) != fields[key].default]


class EphemerisSettings(Section):
    """Settings for integrating the synthetic objects, and for the polynomials that store their trajectories."""

    step_days: float = Field(2.0, ge=0.01, le=4, description="The time step of the Wisdom-Holman integrator.")
    encounter_step_days: float = Field(
        0.1, ge=0.001, le=1, description="The time step for objects that have a close encounter with a planet."
    )
    encounter_hill_radii: float = Field(
        2.0, ge=0, description="The distance from a giant planet, in its Hill radii, that counts as a close encounter."
    )
    max_error_au: float = Field(
        5e-7, ge=1e-9, description="The maximum distance between a stored polynomial and the integrated trajectory."
    )


class InjectSettings(Section):
    """Settings for turning synthetic objects into detections: the camera, the efficiency and the errors."""

    camera: Literal[
        "circle", "gpc1", "lsstcam", "lsstcomcam", "decam", "ztf", "hsc", "megacam", "megacam40", "polygons"
    ] = Field(
        "circle",
        description="The layout of the focal plane: a circle with a fill factor, the camera of Pan-STARRS1 (`gpc1`), "
        "one of Rubin's (`lsstcam`, `lsstcomcam`), `decam`, `ztf`, Hyper Suprime-Cam (`hsc`), CFHT's MegaCam with 36 "
        "or 40 CCDs (`megacam`, `megacam40`), or the `polygons` of `camera_file`.",
    )
    camera_file: str | None = Field(
        None, description="A CSV file of each chip's corners in order, with the columns `chip, x_deg, y_deg`."
    )
    bad_cells_file: str | None = Field(
        None,
        description="A CSV file of dead detector cells, with the columns `chip, cell`. A row with no cell means the "
        "whole chip.",
    )
    mirrored: bool = Field(
        False, description="Whether the camera's x axis points west, not east, when its y axis points north."
    )
    radius_deg: float | None = Field(
        None, gt=0, le=45, description="The radius of the field of view, for exposures that state none."
    )
    fill_factor: float = Field(
        1.0,
        ge=0,
        le=1,
        description="The fraction of a circular field that is active detector area, for exposures that state none.",
    )
    fwhm_arcsec: float = Field(1.2, gt=0, description="The seeing, for exposures that state none.")
    trailing: bool = Field(
        False,
        description="Whether a source that moves during an exposure loses depth and astrometric precision. This holds "
        "in calibration, in the search's weighing of misses and in the selection function too.",
    )
    limit_mag: dict[str, float] = Field(
        {},
        description="The limiting magnitude in each band, for exposures that have neither their own nor efficiency "
        "samples.",
    )
    peak_efficiency: float = Field(
        1.0,
        gt=0.5,
        le=1,
        description="The detection efficiency for bright sources, in exposures without efficiency samples.",
    )
    efficiency_width_mag: float = Field(
        0.23,
        gt=0,
        description="The magnitude scale over which the efficiency falls, in exposures without efficiency samples.",
    )
    limit_offset_mag: float = Field(
        0.0,
        ge=-2,
        le=2,
        description="How much fainter than a stated limiting magnitude the efficiency is one half, in exposures "
        "without efficiency samples.",
    )
    efficiency_dof: float = Field(7.0, ge=1, description="The degrees of freedom of the Student-t efficiency curve.")
    limit_snr: float = Field(5.0, gt=0, description="The signal-to-noise ratio at the limiting magnitude.")
    min_snr: float = Field(
        4.0,
        gt=0,
        description="The minimum signal-to-noise ratio that is used to compute the errors of a synthetic detection.",
    )
    centroid_factor: float = Field(
        0.5,
        ge=0,
        description="The astrometric error is this factor times the seeing, divided by the signal-to-noise ratio.",
    )
    floor_arcsec: float = Field(
        0.05, gt=0, description="A systematic error that is added in quadrature to every astrometric error."
    )
    floor_mag: float = Field(
        0.02, gt=0, description="A systematic error that is added in quadrature to every photometric error."
    )
    tail_fraction: float = Field(
        0.02,
        ge=0,
        le=1,
        description="The fraction of synthetic detections whose true errors are larger than their stated errors.",
    )
    tail_factor: float = Field(3.0, ge=1, description="The factor by which those true errors exceed the stated ones.")
    colours: bool = Field(
        True,
        description="Whether synthetic objects have the typical colours of `colours_mag`. If not, their mean colours "
        "are zero.",
    )
    colour_scatter_mag: float = Field(
        0.12, ge=0, description="The scatter between objects in the colour of each band other than the reference band."
    )
    warn_density_deg2: float = Field(
        100.0, gt=0, description="pysso warns if there are more synthetic objects than this per square degree."
    )

    @model_validator(mode="after")
    def _check_camera(self) -> Self:
        """Refuse a camera file or a file of bad cells that does not suit the kind of camera."""
        if (self.camera == "polygons") != (self.camera_file is not None):
            raise ValueError("camera_file goes with camera = polygons: set both or neither")
        if self.camera == "circle" and self.bad_cells_file is not None:
            raise ValueError("a circle has no cells: bad_cells_file needs a camera with chips")
        return self


PAPER: dict[str, object] = {
    "population.size": 1_000_000,
    "population.q_max_au": 35.0,
    "population.e_shape": "normal",
    "population.mag_min": 21.0,
    "population.mag_max": 23.5,
    "population.max_amplitude_mag": 0.0,
    "population.wide_fraction": 0.0,
    "inject.colours": False,
    "inject.colour_scatter_mag": 0.0,
    "inject.tail_fraction": 0.0,
}
SOLAR_SYSTEM: dict[str, object] = {
    "population.kinds": get_args(_Kind),
    "inject.trailing": True,
    # A cut at 5σ in flux is sharp on its bright side and gentle on its faint one. Three nights of pairs are sensitive
    # to that, and this symmetric curve gives about as many.
    "inject.efficiency_width_mag": 0.18,
    "inject.limit_offset_mag": 0.03,
}
