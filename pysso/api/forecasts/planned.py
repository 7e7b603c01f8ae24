"""A planned survey: all that a forecast assumes, and the selection file that holds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from pysso._version import __version__
from pysso.api.forecasts.pointings import Pointings
from pysso.errors import InputError, SettingsError, warn
from pysso.forecasting.rule import DiscoveryRule
from pysso.forecasting.selection import StatedSelection
from pysso.formats.detections.layouts import LSSTCAM_RADIUS_DEG, RUBIN_FILL
from pysso.injection.measuring import Observer
from pysso.observing.colours import mean_colours
from pysso.observing.rubin_cameras import LSSTCOMCAM, lsstcam_vignetting
from pysso.observing.trail_lengths import UNSTATED_EXPOSURE_S
from pysso.runtime.arrow import floats, ints
from pysso.selection.archive import pack, unpacked, with_description
from pysso.settings import Settings
from pysso.settings.loading import with_overrides
from pysso.sky.constants import MJD_ZERO
from pysso.stages.injection import survey_model

FORECAST_FORMAT = "pysso forecast 1"

_RUBIN_SATURATION_MAG = 16.0
_RUBIN_CAMERAS = {LSSTCAM_RADIUS_DEG: "lsstcam", LSSTCOMCAM.quoted_radius_deg: "lsstcomcam"}
_USED_SETTINGS = {"seed", "reference_band", "colours_mag", "inject"}
_UNUSED_OF_INJECT = {"colour_scatter_mag", "warn_density_deg2"}
_NUMBERS = (
    *("exposure_id", "night", "mjd_utc", "mjd_tdb", "ra", "dec", "observer_x_au", "observer_y_au", "observer_z_au"),
    *("radius_deg", "rotation_deg", "fill_factor", "exposure_s", "fwhm_arcsec", "depth_mag"),
)
_TEXTS = ("obs_code", "band", "source_id")
# Half of LSSTCam's detectors lose more than this to vignetting.
_MEDIAN_VIGNETTING_MAG = 0.02


@dataclass(frozen=True)
class PlannedSurvey:
    """A survey's pointings, with all else that decides what it discovers."""

    name: str
    tables: dict[str, pa.Table]
    """The `exposures`, in order of night, station and time, and the tables of `read_camera_files`."""
    settings: Settings
    rule: DiscoveryRule
    saturation_mag: float
    vignetting: bool

    @classmethod
    def checked(
        cls, pointings: Pointings, overrides: Mapping[str, object], rule: DiscoveryRule, saturation_mag: float | None,
        vignetting: bool,
    ) -> Self:  # fmt: skip
        """Return the survey for a user's arguments, with Rubin's camera and saturation if the pointings are Rubin's."""
        table, is_rubin = pointings.table, pointings.layouts <= {"opsim", "rubin"}
        section = overrides.get("inject")
        names_camera = "inject.camera" in overrides or (isinstance(section, Mapping) and "camera" in section)
        settings = _forecast_settings(overrides, _rubin_camera(table) if is_rubin and not names_camera else "circle")
        _warn_of_idle_settings(table, settings)
        if saturation_mag is None:
            saturation_mag = _RUBIN_SATURATION_MAG if is_rubin else -math.inf
        if not saturation_mag < 40:
            raise InputError(f"the magnitude of saturation must be below 40, not {saturation_mag}")
        vignetting &= settings.inject.camera == "lsstcam"
        depth_mag = survey_model.stated_depths_mag(table.append_column("depth_mag", table["limit_mag"]), settings)
        # Rubin's own tables give the median depth of the detectors, and OpSim that at the middle of the field.
        depth_mag += _MEDIAN_VIGNETTING_MAG * (vignetting and pointings.layouts == {"rubin"})
        tables = survey_model.read_camera_files(settings)
        tables["exposures"] = table.append_column("depth_mag", [depth_mag]).select([*_NUMBERS, *_TEXTS])
        survey = cls(Path(pointings.name).name, tables, settings, rule, float(saturation_mag), vignetting)
        survey._check_exposures()
        return survey

    def _check_exposures(self) -> None:
        """Refuse exposures that have no depth or no field of view, and warn of what is assumed for the others."""
        table, settings = self.tables["exposures"], self.settings
        focal_plane = survey_model.stated_focal_plane(self.tables, settings)
        for is_lacking, what, remedy in (
            (
                np.isnan(floats(table, "depth_mag")),
                "limit_mag",
                "--value limit_mag=MAG, or a depth for each band in inject.limit_mag",
            ),
            (
                np.isinf(survey_model.field_radii_deg(table, focal_plane, settings)),
                "radius_deg",
                "--set inject.radius_deg=DEG, or --set inject.camera=NAME",
            ),
        ):
            if is_lacking.any():
                [first] = table.filter(is_lacking).slice(0, 1).to_pylist()
                raise InputError(
                    f"{self.name}: {is_lacking.sum():,} of {len(table):,} exposures have no {what}, the first being "
                    f"{first['source_id'] or first['exposure_id']}; give that column, or {remedy}"
                )
        known = {"", None, settings.reference_band, *settings.colours_mag}
        if unknown := sorted(set(table["band"].unique().to_pylist()) - known):
            warn(
                f"no typical colour is known for the band {' or '.join(map(repr, unknown))}, so objects that have none "
                f"of their own are as bright there as in {settings.reference_band}; see --set colours_mag.BAND=MAG"
            )
        for name, matters, assumed in (
            ("exposure_s", settings.inject.trailing, f"objects trail as in {UNSTATED_EXPOSURE_S:g} seconds"),
            ("rotation_deg", focal_plane.has_layout, "the camera's y axis points north in those"),
        ):
            if matters and (count := np.isnan(floats(table, name)).sum()):
                warn(f"{count:,} of {len(table):,} exposures state no {name}, so {assumed}")

    @cached_property
    def selection(self) -> StatedSelection:
        """The selection function, on the model that injection would use for these exposures and settings."""
        table, settings, none = self.tables["exposures"], self.settings, pa.array([], pa.int64())
        unmeasured = pa.nulls(len(table), pa.float64())
        table = table.append_column("injected_colour_mag", unmeasured)
        bands = table["band"].unique()
        bands = pa.table(
            {"band": bands} | dict.fromkeys(("injected_colour_mag", "camera_source"), unmeasured[: len(bands)])
        )
        no_samples = pa.table(dict.fromkeys(("exposure_id", "mag", "efficiency"), none))
        curves, _ = survey_model.stated_curves(table, floats(table, "depth_mag"), no_samples, settings)
        model = survey_model.build_survey_model(
            table,
            pa.table(curves._asdict() | {"fill_factor": table["fill_factor"]}),
            pa.table({"bright_mag": np.full(len(table), self.saturation_mag), "zero_point_mag": unmeasured}),
            self.tables | {"bands": bands, "maps": pa.table({}), "stations": pa.table({})},
            settings,
        )
        if self.vignetting:
            model = model._replace(sensitivity=lsstcam_vignetting(len(table)))
        station = np.array(table["obs_code"].combine_chunks().dictionary_encode().indices, np.int64)
        return StatedSelection(model, station, mean_colours(bands, settings), settings.colours_mag, self.rule)

    @cached_property
    def observer(self) -> Observer:
        """The model with the noise of its measurements."""
        inject = self.settings.inject
        fwhm_arcsec = survey_model.floats_or(self.tables["exposures"], "fwhm_arcsec", inject.fwhm_arcsec)
        return Observer(self.selection.model, fwhm_arcsec, inject)

    @property
    def nights(self) -> tuple[int, int]:
        """The survey's first night and its last."""
        night = self.tables["exposures"]["night"]
        return night[0].as_py(), night[-1].as_py()

    def description(self) -> dict[str, str]:
        """Return what was assumed, as text: the `survey`, the `criteria` of a discovery, and pysso's `version`."""
        table, inject = self.tables["exposures"], self.settings.inject
        first, last = np.datetime64(MJD_ZERO.date()) + np.array(self.nights)
        camera = "circular fields" if inject.camera == "circle" else f"the camera {inject.camera}"
        effects = {"vignetting": self.vignetting, "trailing": inject.trailing}
        effects[f"saturation at magnitude {self.saturation_mag:g}"] = math.isfinite(self.saturation_mag)
        survey = (
            f"{self.name}: {len(table):,} exposures from {' and '.join(table['obs_code'].unique().to_pylist())} on "
            f"{len(np.unique(ints(table, 'night'))):,} nights, {first} to {last}, with "
            + ", ".join([camera, *(name for name, is_modelled in effects.items() if is_modelled)])
        )
        return {"survey": survey, "criteria": self.rule.describe(), "version": __version__}

    def to_bytes(self) -> bytes:
        """Return the content of its selection file."""
        settings = self.settings.model_dump(include=_USED_SETTINGS)
        # The file has the camera's tables, and need not tell where on the user's disk they were.
        paths = {key: path for key, path in settings["inject"].items() if key.endswith("_file") and path}
        settings["inject"] |= {key: Path(path).name for key, path in paths.items()}
        header: dict[str, Any] = {
            "format": FORECAST_FORMAT,
            "name": self.name,
            "settings": settings,
            "rule": self.rule._asdict(),
        }
        header |= {"saturation_mag": self.saturation_mag, "vignetting": self.vignetting}
        arrays = {
            f"{name}.{column}": _as_array(table[column])
            for name, table in self.tables.items()
            for column in table.column_names
        }
        return with_description(pack(header, arrays), self.description())

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> Self:
        """Read what `to_bytes` wrote, or raise an `InputError` that calls the file `name`."""
        with unpacked(content, name) as (header, archive):
            columns: dict[str, dict[str, pa.Array]] = {}
            for key in archive:
                if "." in key:
                    array, (table, column) = archive[key], key.split(".")
                    columns.setdefault(table, {})[column] = pa.array(array, mask=_blanks(array))
            return cls(
                header["name"],
                {table: pa.table(own) for table, own in columns.items()}
                | {"exposures": pa.table(columns["exposures"])},
                Settings.model_validate(header["settings"]),
                DiscoveryRule(**header["rule"]).checked(),
                header["saturation_mag"],
                header["vignetting"],
            )


def _forecast_settings(overrides: Mapping[str, object], camera: str) -> Settings:
    """Return the settings for a user's changes to this camera with trailing. Refuse any that a forecast never reads."""
    usual = with_overrides(Settings(), {"inject.trailing": True, "inject.camera": camera})
    settings = with_overrides(usual, overrides)
    idle = [
        name
        for name in Settings.model_fields.keys() - _USED_SETTINGS
        if getattr(settings, name) != getattr(usual, name)
    ]
    idle += [
        f"inject.{key}" for key in _UNUSED_OF_INJECT if getattr(settings.inject, key) != getattr(usual.inject, key)
    ]
    if idle:
        raise SettingsError(
            f"a forecast does not use the setting {min(idle)}. It uses seed, reference_band, colours_mag, and those of "
            "inject that describe the survey. The rule of discovery has options of its own, such as --nights"
        )
    return settings


def _warn_of_idle_settings(table: pa.Table, settings: Settings) -> None:
    """Warn of a changed setting that only stands in for a column which every exposure has, and of idle fill factors."""
    for name in ("limit_mag", "radius_deg", "fill_factor", "fwhm_arcsec"):
        if getattr(settings.inject, name) != getattr(Settings().inject, name) and not table[name].null_count:
            warn(
                f"inject.{name} is not used, since every exposure has its own; to replace those, give "
                f"--map {name}=none --value {name}=VALUE"
            )
    fill_factor = survey_model.floats_or(table, "fill_factor", settings.inject.fill_factor)
    if settings.inject.camera != "circle" and not np.isin(fill_factor, (RUBIN_FILL, 1)).all():
        warn(
            f"the fill factors are not used, since the camera {settings.inject.camera} has its own gaps; see "
            "inject.peak_efficiency, or --set inject.camera=circle"
        )


def _rubin_camera(table: pa.Table) -> str:
    """Return the name of the camera that took Rubin's visits, or `circle` with a warning if it cannot be placed."""
    cameras = {_RUBIN_CAMERAS.get(radius_deg) for radius_deg in table["radius_deg"].unique().to_pylist()}
    if cameras == {None}:  # The user has given a field of their own.
        return "circle"
    if len(cameras) == 1 and not table["rotation_deg"].null_count:
        return str(cameras.pop())
    why = "are of more than one camera" if len(cameras) > 1 else "do not all give the camera's rotation"
    warn(f"the visits {why}, so each field is a circle whose gaps fall at random; see --set inject.camera=NAME")
    return "circle"


def _as_array(column: pa.ChunkedArray) -> np.typing.NDArray[Any]:
    """Return a column as a plain array, in which null is NaN or empty text."""
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return np.asarray(column.fill_null("").to_numpy(), str)
    return np.asarray(column.to_numpy())


def _blanks(array: np.typing.NDArray[Any]) -> np.typing.NDArray[np.bool_]:
    """Return which items of an array from `_as_array` stand for null."""
    return np.asarray(array == "" if array.dtype.kind == "U" else np.isnan(array))
