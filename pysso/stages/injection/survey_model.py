"""Builds the survey's model from the store's tables and the camera's files, with the settings as fallbacks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import InputError
from pysso.runtime.arrow import floats, ints, nullable, stacked
from pysso.stages.base import file_digest

if TYPE_CHECKING:
    from pysso.observing.cameras import Camera, FocalPlane
    from pysso.observing.efficiency import Curves, SurveyModel
    from pysso.runtime.types import Bools, Floats
    from pysso.settings import Settings
    from pysso.stages.base import Tables


def floats_or(table: pa.Table, column: str, otherwise: float | None = None) -> Floats:
    """Return a column as floats, with `otherwise`, or else NaN, where it is null."""
    values = floats(table, column)
    return values if otherwise is None else np.where(np.isnan(values), otherwise, values)


def _refuse_lacking(exposures: pa.Table, lacking: Bools, what: str, remedy: str) -> None:
    """Raise an `InputError` if any exposure is `lacking` what injection needs, and name the first."""
    if lacking.any():
        first = exposures.slice(int(np.argmax(lacking)), 1).to_pylist()[0]
        raise InputError(
            f"cannot inject: {lacking.sum():,} of {len(exposures):,} exposures have {what}, the first being exposure "
            f"{first['exposure_id']} (band {first['band']!r}). {remedy}, or set population.size to 0"
        )


def stated_depths_mag(exposures: pa.Table, settings: Settings) -> Floats:
    """Return each exposure's limiting magnitude in its own band: from the store, else `inject.limit_mag`, else NaN."""
    depths = floats_or(exposures, "depth_mag")
    bands = exposures["band"].filter(is_unstated := np.isnan(depths)).to_pylist()
    depths[is_unstated] = [settings.inject.limit_mag.get(band, np.nan) for band in bands]
    return depths


def depths_mag(exposures: pa.Table, settings: Settings) -> Floats:
    """Return `stated_depths_mag`, or raise an `InputError` if an exposure has no depth."""
    depths = stated_depths_mag(exposures, settings)
    what = "neither a limit_mag nor efficiency samples that show where the efficiency falls"
    what += ", and too few linked objects or stars to measure a depth by" if settings.calibrate.enabled else ""
    _refuse_lacking(
        exposures, np.isnan(depths), what, "Ingest one of those, give each band a depth in inject.limit_mag"
    )
    return depths


def stated_curves(
    exposures: pa.Table, depths: Floats, samples: pa.Table, settings: Settings
) -> tuple[Curves, pa.Table]:
    """Return each exposure's efficiency curve, fitted to its samples or else made from its depth.

    Also return a table of each exposure's number of samples, and their rms about the curve.
    """
    from pysso.observing.curve_fitting import fit_curves
    from pysso.observing.efficiency import curves_from_limits

    exposure = np.searchsorted(exposures["exposure_id"].to_numpy(), samples["exposure_id"].to_numpy())
    mag, efficiency = floats(samples, "mag"), floats(samples, "efficiency")
    inject, limit_mag = settings.inject, depths + settings.inject.limit_offset_mag
    start = curves_from_limits(limit_mag, inject.peak_efficiency, inject.efficiency_width_mag, inject.efficiency_dof)
    curves, rms = fit_curves(start, exposure, mag, efficiency, inject.efficiency_dof)
    return curves, pa.table({"n_samples": np.bincount(exposure, minlength=len(exposures)), "rms": nullable(rms)})


def field_radii_deg(exposures: pa.Table, focal_plane: FocalPlane, settings: Settings) -> Floats:
    """Return each field's radius, which is infinite if nothing gives one.

    An exposure that states none, or states the camera's usual round figure, reaches the camera's corners. A layout
    that stands also limits the others.
    """
    stated_deg, camera = floats_or(exposures, "radius_deg", settings.inject.radius_deg), focal_plane.camera
    is_whole = np.isnan(stated_deg) | (stated_deg == getattr(camera, "quoted_radius_deg", None))
    own_deg = np.fmin(stated_deg, camera.radius_deg) if focal_plane.has_layout else stated_deg
    return np.asarray(np.where(is_whole, camera.radius_deg, own_deg))


def radii_rad(exposures: pa.Table, focal_plane: FocalPlane, settings: Settings) -> Floats:
    """Return `field_radii_deg` in radians, or raise an `InputError` if a field has no radius."""
    radii_deg = field_radii_deg(exposures, focal_plane, settings)
    _refuse_lacking(exposures, np.isinf(radii_deg), "no radius_deg", "Set inject.radius_deg or inject.camera")
    return np.asarray(np.radians(radii_deg))


def camera_digest(settings: Settings) -> str:
    """Return a digest of the camera's files, so that editing one makes the stages that read it stale."""
    keys = ("camera_file", "bad_cells_file")
    return "".join(file_digest(getattr(settings.inject, key), f"inject.{key}") for key in keys)


def trailing_digest(settings: Settings) -> str:
    """Return the settings that shape trailing, for the hash of a stage that models it, or nothing if it is off."""
    return f"trailing at {settings.inject.fwhm_arcsec}" * settings.inject.trailing


def stated_focal_plane(camera_files: Tables, settings: Settings) -> FocalPlane:
    """Return the camera of the settings with its bad cells, given the tables of `read_camera_files`."""
    from pysso.observing.cameras import FocalPlane

    bad_cells = camera_files["cells"]["bad"].to_numpy() if "cells" in camera_files else None
    return FocalPlane(camera_of(camera_files, settings), bad_cells, settings.inject.mirrored)


def focal_plane_of(camera_files: Tables, calibrations: pa.Table, settings: Settings) -> FocalPlane:
    """Return `stated_focal_plane`, but without its layout if the column `camera_source` says that it was refuted."""
    stated = stated_focal_plane(camera_files, settings)
    return stated.without_layout() if "measured" in calibrations["camera_source"].to_pylist() else stated


def build_survey_model(
    exposures: pa.Table, curves: pa.Table, calibrations: pa.Table, inputs: Tables, settings: Settings
) -> SurveyModel:
    """Return the model that injection draws from, and that the selection function sums.

    The first three tables have a row for each exposure. `curves` has the columns of `efficiency_curves` and
    `fill_factor`, and `calibrations` has `bright_mag` and `zero_point_mag`. `inputs` has the tables `maps`, `stations`
    and `bands`, and those of `read_camera_files`.
    """
    from pysso.observing.colours import survey_colours_mag
    from pysso.observing.efficiency import Curves, SurveyModel
    from pysso.observing.exposures import exposures_from
    from pysso.observing.sensitivity import sensitivity_from
    from pysso.observing.trail_lengths import trails_at_unit_rate

    focal_plane = focal_plane_of(inputs, inputs["bands"], settings)
    bright_mag = floats(calibrations, "bright_mag") - floats_or(calibrations, "zero_point_mag", 0.0)
    fill_factor = floats_or(curves, "fill_factor", settings.inject.fill_factor)
    return SurveyModel(
        exposures_from(exposures, radii_rad(exposures, focal_plane, settings)),
        focal_plane,
        Curves._make(floats(curves, name) for name in Curves._fields),
        settings.inject.efficiency_dof,
        fill_factor=np.ones(len(exposures)) if focal_plane.has_layout else fill_factor,
        bright_mag=np.where(np.isnan(bright_mag), -np.inf, bright_mag),
        colour_mag=survey_colours_mag(exposures, settings),
        sensitivity=sensitivity_from(
            ints(exposures, "exposure_id"), inputs["maps"], inputs["stations"], focal_plane.mirrored
        ),
        unit_trail_fwhm=trails_at_unit_rate(exposures, settings) if settings.inject.trailing else None,
    )


def read_camera_files(settings: Settings) -> Tables:
    """Read the chips' corners and the bad cells as tables, which can go to a worker that does not share the disk."""
    tables: Tables = {}
    if settings.inject.camera_file is not None:
        from pysso.formats.focal_plane import read_chip_corners

        tables["corners"] = read_chip_corners(settings.inject.camera_file)
    if settings.inject.bad_cells_file is not None:
        from pysso.formats.focal_plane import read_bad_cells

        bad = read_bad_cells(settings.inject.bad_cells_file, camera_of(tables, settings).cells)
        tables["cells"] = pa.table({"bad": bad})
    return tables


def camera_of(tables: Tables, settings: Settings) -> Camera:
    """Return the camera that `inject.camera` names, given the tables of `read_camera_files`."""
    from pysso.observing.cameras import Circle, Polygons
    from pysso.observing.mosaic_cameras import NAMED_CAMERAS

    if settings.inject.camera == "circle":
        return Circle()
    if settings.inject.camera != "polygons":
        return NAMED_CAMERAS[settings.inject.camera]
    chips = tables["corners"]["chip"].to_numpy()
    corners_deg = stacked(tables["corners"], "x_deg", "y_deg")
    return Polygons({chip: corners_deg[chips == chip] for chip in dict.fromkeys(chips)})
