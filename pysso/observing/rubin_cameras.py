"""Rubin Observatory's cameras, from the geometry in `policy/` of its package obs_lsst.

A raft is 3 × 3 sensors. Each chip is named by its number, as in the `detector` column of Rubin's tables.
"""

from itertools import product

import numpy as np

from pysso.observing.cameras import FocalPlane, Polygons
from pysso.observing.sensitivity import FAINT_KNOTS_MAG, RATE_KNOTS_DEG_DAY, Sensitivity, cell_centres

_RAFT_PITCH_MM, _SENSOR_PITCH_MM = 127.0, 42.25
_E2V_MM, _ITL_MM = (40.96, 40.04), (40.72, 40.00)
_UNIT_SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
# The depth that LSSTCam loses to vignetting, by the angle from its axis, rounded from the curve that Sorcha uses.
_VIGNETTING_DEG = (0.0, 0.7, 1.0, 1.25, 1.5, 1.75, 1.8, 1.9, 2.0)
_VIGNETTING_MAG = (0.0, 0.0, 0.01, 0.02, 0.05, 0.10, 0.2, 0.53, 1.2)
_VIGNETTING_SIDE = 128


def _camera_from_rafts(
    rafts: list[tuple[int, int, bool]], arcsec_per_mm: float, distortion: tuple[float, float], radius_deg: float
) -> Polygons:
    """Return a camera's chips on the sky, from its rafts, plate scale and radial distortion.

    Each raft is given by its row and column from the middle, and whether ITL made its sensors. `distortion` holds the
    coefficients of r² and r⁴, with r in mm. `radius_deg` is the field radius that is usually quoted.
    """
    chips = {}
    for number, ((row, column, is_itl), y, x) in enumerate(product(rafts, (-1, 0, 1), (-1, 0, 1))):
        centre_mm = _RAFT_PITCH_MM * np.array([column, row]) + _SENSOR_PITCH_MM * np.array([x, y])
        corners_mm = centre_mm + _UNIT_SQUARE * (_ITL_MM if is_itl else _E2V_MM)
        r2_mm2 = (corners_mm**2).sum(axis=1, keepdims=True)
        scale_deg = arcsec_per_mm / 3600 * (1 + distortion[0] * r2_mm2 + distortion[1] * r2_mm2**2)
        chips[str(number)] = corners_mm * scale_deg * (-1, 1)  # Rubin's x points west when y points north.
    return Polygons(chips, radius_deg)


_SCIENCE_RAFTS = [
    (row, column, abs(row) == 2 or (row, column) in ((-1, -2), (0, -2)))
    for row, column in product(range(-2, 3), repeat=2)
    if abs(row * column) < 4
]

LSSTCAM = _camera_from_rafts(_SCIENCE_RAFTS, 20.0058676, (-8.33714e-9, -1.41390e-15), 1.75)
LSSTCOMCAM = _camera_from_rafts([(0, 0, True)], 20.0181309, (9.27930e-8, 2.41770e-13), 0.4)
"""The commissioning camera, which took Data Preview 1."""


def lsstcam_vignetting(n_exposures: int) -> Sensitivity:
    """Return the sensitivity of so many exposures of LSSTCam, whose depths are those at the middle of the field."""
    half_width_rad = FocalPlane(LSSTCAM).half_width_rad
    angle_deg = np.degrees(half_width_rad * np.hypot(*cell_centres(_VIGNETTING_SIDE).T))
    loss_mag = np.interp(angle_deg, _VIGNETTING_DEG, _VIGNETTING_MAG).reshape(1, _VIGNETTING_SIDE, _VIGNETTING_SIDE)
    clear, by_rate = np.ones((1, 1, 1), np.float32), np.zeros((1, len(RATE_KNOTS_DEG_DAY)))
    return Sensitivity(
        map_row=np.zeros(n_exposures, np.int64),
        half_width_rad=np.array([half_width_rad]),
        throughput=clear,
        extra_depth_mag=-loss_mag.astype(np.float32),
        station=np.zeros(1, np.int64),
        camera_throughput=clear,
        camera_visible=clear,
        rate_throughput=by_rate + 1,
        rate_depth_mag=by_rate,
        rate_bias_mag=by_rate,
        hidden_fraction=np.zeros(1),
        faint_throughput=np.ones((1, len(FAINT_KNOTS_MAG))),
    )
