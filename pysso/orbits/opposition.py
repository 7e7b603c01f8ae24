"""How an object would move on the sky if it were at opposition."""

import numpy as np

from pysso.runtime.types import Floats
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.vectors import east_north, icrs_to_ecliptic, normalised

_MIN_R_AU = 1.1


def opposition_motion_deg_day(states: Floats) -> tuple[Floats, Floats]:
    """Return the rates along the ecliptic and across it, at opposition, for heliocentric ICRS states shaped (n, 6).

    The Earth is put at each object's ecliptic longitude, on a circular orbit. An object too near the Sun gets NaN.
    """
    position_au, velocity = np.split(icrs_to_ecliptic(states), 2, axis=1)
    earth_au = normalised(position_au * [1, 1, 0])
    offset_au, relative = position_au - earth_au, velocity - np.sqrt(GM_SUN_AU3_DAY2) * np.cross([0, 0, 1], earth_au)
    delta_au = np.where(np.linalg.norm(position_au, axis=1) > _MIN_R_AU, np.linalg.norm(offset_au, axis=1), np.nan)
    along, across = (np.sum(relative * axis, axis=1) / delta_au for axis in east_north(normalised(offset_au)))
    return np.degrees(along), np.degrees(across)
