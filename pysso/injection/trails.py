"""Gives synthetic detections trails, just where the real ones have them and with the same errors."""

import numpy as np
import pyarrow as pa

from pysso.injection.keyed_random import KeyedRandom
from pysso.linking.nightly.trail_errors import RELATIVE_ERROR, TAIL_DOF, trail_errors
from pysso.runtime.arrow import floats, nullable
from pysso.runtime.types import Floats
from pysso.sky.constants import DAY_S
from pysso.sky.vectors import east_north

_MAX_LENGTH_ARCSEC = 3600.0


def draw_trails(
    sources: pa.Table, directions: Floats, velocity_au_day: Floats, rate_deg_day: Floats, sample: pa.Table,
    stated_arcsec: float | None, random: KeyedRandom,
) -> dict[str, pa.Array]:  # fmt: skip
    """Return the columns `trail_length_arcsec` and `trail_angle_deg`, for sources that each have a stream of `random`.

    `sources` has each one's `mag_err`, and its exposure's `obs_code`, `exposure_s` and `trailed_fraction` of real
    detections. The unit vectors and the velocities relative to the observer are shaped (source, 3). `sample` and
    `stated_arcsec` are as for `trail_errors`.
    """
    true_arcsec = 3600 * rate_deg_day * floats(sources, "exposure_s") / DAY_S
    errors = trail_errors(sample, sources.append_column("trail_length_arcsec", [true_arcsec]), stated_arcsec)
    heading_rad = np.arctan2(*(np.sum(axis * velocity_au_day, axis=1) for axis in east_north(directions)))
    # A normal deviate over the root of a reduced χ² follows Student's t.
    chi2_nu = np.mean([random.normal(f"trail tail {k}") ** 2 for k in range(TAIL_DOF)], axis=0)
    scatter_arcsec = np.hypot(errors.sigma_arcsec, RELATIVE_ERROR * true_arcsec) / np.sqrt(chi2_nu)
    east = true_arcsec * np.sin(heading_rad) + scatter_arcsec * random.normal("trail east")
    north = true_arcsec * np.cos(heading_rad) + scatter_arcsec * random.normal("trail north")
    length_arcsec = np.minimum(np.hypot(east, north), _MAX_LENGTH_ARCSEC)
    is_given = ~np.isnan(length_arcsec) & np.where(
        errors.threshold_arcsec > 0,
        length_arcsec >= errors.threshold_arcsec,
        random.uniform("trail given") < floats(sources, "trailed_fraction"),
    )
    values = {"trail_length_arcsec": length_arcsec, "trail_angle_deg": np.degrees(np.arctan2(east, north)) % 180}
    return {name: nullable(np.where(is_given, column, np.nan)) for name, column in values.items()}
