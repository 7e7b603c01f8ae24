"""Measures the catalogue's errors and depths from the pilot's calibrators and the known objects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import ints
from pysso.stages.base import Result, Stage, Tables, Unit
from pysso.stages.injection import survey_model

if TYPE_CHECKING:
    from pysso.calibration.sensitivity.tables import StatedDepths
    from pysso.observing.cameras import FocalPlane
    from pysso.settings import Settings
    from pysso.store import Session

_CURVE_KEYS = ("limit_mag", "peak_efficiency", "efficiency_width_mag", "limit_offset_mag", "efficiency_dof")
_CAMERA_KEYS = ("camera", "camera_file", "bad_cells_file", "radius_deg", "fill_factor")
_MAP_TABLES = ("exposure_sensitivity", "station_sensitivity")
_MAX_SAMPLED_DETECTIONS = 20_000


def _stated_values(inputs: Tables, focal_plane: FocalPlane, settings: Settings) -> StatedDepths:
    """Return the efficiency curves, fill factors and radii that the injection would use without calibration."""
    from pysso.calibration.sensitivity.tables import StatedDepths

    exposures = inputs["exposures"]
    depths_mag = survey_model.stated_depths_mag(exposures, settings)
    curves, _ = survey_model.stated_curves(exposures, np.nan_to_num(depths_mag), inputs["samples"], settings)
    curves = curves._replace(half_mag=np.where(np.isnan(depths_mag), np.nan, curves.half_mag))
    radius_deg = survey_model.field_radii_deg(exposures, focal_plane, settings)
    if focal_plane.has_layout:
        return StatedDepths(curves, focal_plane.active_fraction(radius_deg), radius_deg)
    return StatedDepths(
        curves, survey_model.floats_or(exposures, "fill_factor", settings.inject.fill_factor), radius_deg
    )


class Calibrate(Stage):
    """Measures the errors, offsets, zero points, efficiency and colours of the whole catalogue, as one unit."""

    name = "calibrate"
    setting_keys = (
        *("calibrate", "reference_band", "colours_mag", "mask.flag_bits", "tracklets.default_mag_err"),
        *(f"inject.{key}" for key in _CURVE_KEYS + _CAMERA_KEYS),
    )
    idle_hash = ""
    can_hold = True

    def is_idle(self, settings: Settings) -> bool:
        return not settings.calibrate.enabled

    def external_digest(self, settings: Settings) -> str:
        mirrored = "mirrored" * settings.inject.mirrored
        return survey_model.camera_digest(settings) + mirrored + survey_model.trailing_digest(settings)

    def plan_update(self, db: Session, settings: Settings) -> list[Unit]:
        assert self.update
        return [Unit(self.update.number, "update")]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        from pysso.calibration.sensitivity.clutter import CAMERA_SIDE
        from pysso.calibration.sensitivity.counts import is_layout_refuted, plan_counts

        names, flag_bits = (
            ("exposures", "visits", "known_visits", "brightest", "stationary_share"),
            settings.mask.flag_bits,
        )
        inputs = {name: db.fetch(f"calibrate/{name}", flag_bits=flag_bits) for name in names}
        inputs |= {"samples": db.fetch("calibrate/all_efficiency_samples")} | survey_model.read_camera_files(settings)
        exposures, focal_plane = inputs["exposures"], survey_model.stated_focal_plane(inputs, settings)
        camera_source = None
        if focal_plane.has_layout:
            # The layout is judged first, since the area in which the clutter is counted depends on the verdict.
            step = 1 + int(ints(exposures, "n_detections").sum()) // _MAX_SAMPLED_DETECTIONS
            positions = db.fetch("calibrate/positions", flag_bits=flag_bits, step=step)
            radii_deg = survey_model.field_radii_deg(exposures, focal_plane, settings)
            camera_source = "measured" if is_layout_refuted(focal_plane, exposures, radii_deg, positions) else "stated"
        inputs["verdict"] = pa.table({"camera_source": pa.array([camera_source], pa.string())})
        focal_plane = survey_model.focal_plane_of(inputs, inputs["verdict"], settings)
        plan = plan_counts(exposures, survey_model.field_radii_deg(exposures, focal_plane, settings))
        cells = db.fetch("calibrate/clutter", {"new_plan": plan}, flag_bits=flag_bits, camera_side=CAMERA_SIDE)
        return inputs | {"plan": plan, "cells_counted": cells}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        from pysso.calibration.known import with_known_visits
        from pysso.calibration.tables import Catalogue, calibrate

        exposures, focal_plane = inputs["exposures"], survey_model.focal_plane_of(inputs, inputs["verdict"], settings)
        fraction = inputs["stationary_share"]["share"][0].as_py()
        visits = with_known_visits(inputs["visits"], inputs["known_visits"])
        catalogue = Catalogue(visits, inputs["brightest"], fraction, inputs["plan"], inputs["cells_counted"])
        tables = calibrate(exposures, _stated_values(inputs, focal_plane, settings), catalogue, focal_plane, settings)
        source = pa.repeat(inputs["verdict"]["camera_source"][0], len(tables["calibrations"]))
        return Result(tables | {"calibrations": tables["calibrations"].append_column("camera_source", source)})

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the calibration, and warn of what could not be measured.

        Under `--update`, old nights keep their values.
        """
        if self.update:
            db.execute("calibrate/renewed", nights=self.update.nights)
            db.execute("calibrate/renewed_maps", nights=self.update.nights)
            if "station_sensitivity" in outputs:
                db.execute("calibrate/lacking_maps", {f"new_{name}": outputs[name] for name in _MAP_TABLES})
            db.execute("calibrate/lacking", {"new_exposure_calibrations": outputs["exposure_calibrations"]})
            return
        if outputs["calibrations"]["camera_source"][0].as_py() == "measured":
            warn(
                f"many real detections lie in the gaps of inject.camera = {settings.inject.camera}, so its layout is "
                "not used, and the gaps are measured instead. Check the camera, inject.mirrored, and the exposures' "
                "pointings and rotation_deg"
            )
        super().write(db, settings, key, outputs)
        for subject, stations in db.rows("calibrate/unmeasured"):
            warn(
                f"there are too few stars and linked objects to measure the {subject} of {stations}, so the stated "
                "ones are kept, untested; see the table calibrations"
            )
