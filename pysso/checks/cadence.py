"""Checks that the survey repeats its exposures within a night, as tracklets need."""

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

from pysso.checks.findings import Finding
from pysso.runtime.arrow import floats
from pysso.settings import Settings
from pysso.sky.seasons import SEASON_DAYS
from pysso.sky.vectors import unit_vectors

_MIN_PAIRED_FRACTION = 0.5


def check_cadence(exposures: pa.Table, settings: Settings) -> Finding:
    """Warn if under half of the exposures are repeated, when linking single detections could help and is off.

    An exposure is repeated if another is centred within about a field's radius of it, and within
    `tracklets.max_gap_hours`.
    """
    mjd_utc, radius_rad = floats(exposures, "mjd_utc"), np.radians(np.median(floats(exposures, "reach_deg")))
    centres = unit_vectors(floats(exposures, "ra"), floats(exposures, "dec"))
    points = np.column_stack([centres / radius_rad, mjd_utc * 24 / settings.tracklets.max_gap_hours])
    fraction = np.mean(KDTree(points).query(points, [2], p=np.inf, distance_upper_bound=1)[0] < np.inf)
    message = f"{fraction:.0%} of the exposures are repeated within tracklets.max_gap_hours."
    needs_pairs = not (settings.link.singles or settings.link.imported_only)
    if fraction >= _MIN_PAIRED_FRACTION or not needs_pairs or np.ptp(mjd_utc) < SEASON_DAYS:
        return Finding("cadence", "ok", "exposures", message)
    advice = (
        " So few objects make tracklets. To find those that are seen once a night, beyond "
        f"{settings.link.singles_min_r_au:g} au, run with --set link.singles=true."
    )
    return Finding("cadence", "warn", "exposures", message + advice)
