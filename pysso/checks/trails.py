"""Checks that the catalogue's trails mean what the search takes them to, on the fast objects that it found."""

import numpy as np
import pyarrow as pa

from pysso.checks.findings import Finding
from pysso.runtime.arrow import floats

MIN_TRAIL_ARCSEC = 2.0
"""A shorter trail is mostly noise."""

_MIN_TRAILS, _MAX_TURN_DEG, _MAX_FACTOR = 10, 20.0, 1.5


def check_trails(trails: pa.Table) -> list[Finding]:
    """Compare measured trails with their objects' motion, given the rows of `check/trails`, if there are enough."""
    if len(trails) < _MIN_TRAILS:
        return []
    turns_deg = floats(trails, "trail_angle_deg") - floats(trails, "expected_angle_deg")
    turn_deg = np.median(np.abs((turns_deg + 90) % 180 - 90))
    factor = np.median(floats(trails, "trail_length_arcsec") / floats(trails, "expected_arcsec"))
    message = (
        f"In {len(trails):,} detections of fast discoveries, the median trail is {turn_deg:.0f}° from the motion and "
        f"{factor:.2f} times the expected length."
    )
    if turn_deg < _MAX_TURN_DEG and 1 / _MAX_FACTOR < factor < _MAX_FACTOR:
        return [Finding("trails", "ok", "all", message)]
    advice = (
        "So real fast objects are lost where synthetic ones are not. Angles must be east of north and lengths in "
        "arcseconds: mend them and exposure_s, or ingest again with --replace --map trail_length_arcsec=none."
    )
    return [Finding("trails", "fail", "all", f"{message} {advice}")]
