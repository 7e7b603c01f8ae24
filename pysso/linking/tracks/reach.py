"""Bounds the parts of the sky that orbits can reach in each period of a survey.

The bound decides which exposures are read from the store at all, so it cannot use the index of `observing/fields.py`,
which is built from them. The tests hold it to the exact test of what is in a field.
"""

from functools import cache

import numpy as np
import pyarrow as pa

from pysso.linking.tracks.forecast import SEARCH_SIGMAS
from pysso.orbits.prediction import lines_of_sight
from pysso.runtime.arrow import floats, ints, rows_of
from pysso.runtime.types import Floats
from pysso.sky import healpix
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import radec_deg, unit_vectors

_EARTH_AU_DAY = 0.019
_CENTRE_NSIDE = 32
_STEPS = np.linspace(-SEARCH_SIGMAS, SEARCH_SIGMAS, 5)
_MAX_SPREAD_RAD = 0.3
_MAX_PREDICTIONS_AT_ONCE = 200_000


@cache
def _pixel_centres(nside: int) -> Floats:
    """Return the unit vector of each nested HEALPix pixel's centre."""
    return unit_vectors(*healpix.centre(nside, np.arange(12 * nside**2)))


def _bounding_cones(orbits: pa.Table, periods: pa.Table, n_nights: int) -> tuple[Floats, Floats]:
    """Return cones that hold each orbit throughout each period: unit vectors, and radii in radians.

    The radii are shaped (orbit, step, period), and the vectors have a last axis of 3. The steps lie along the orbit's
    line of variations. There is only one if `orbits` has no `variations`.
    """
    starts = rows_of(orbits, "state", 6)[:, None, None]
    if "variations" in orbits.column_names:
        variations = rows_of(orbits, "variations", 36).reshape(-1, 1, 6, 6)
        states = starts + _STEPS[:, None, None] * variations[:, :, 5:]
        starts = np.concatenate([states, variations[:, :, :5].repeat(len(_STEPS), axis=1)], axis=2)
    n_orbits, n_steps, n_rows, _ = starts.shape
    epochs = floats(orbits, "epoch_mjd_tdb").repeat(n_steps)
    mjd_tdb, half_days = (floats(periods, "period") + 0.5) * n_nights + 0.5, n_nights / 2 + 1
    earth_au = body_state(EARTH, mjd_tdb)[:, :3]
    corners_au = np.maximum(earth_au - rows_of(periods, "low_au", 3), rows_of(periods, "high_au", 3) - earth_au)
    # With this floor, a period's bound does not change as it gains nights on the ground.
    observer_offset_au = np.maximum(np.linalg.norm(corners_au, axis=1), _EARTH_AU_DAY * half_days)
    lines = lines_of_sight(starts.reshape(-1, n_rows, 6), epochs, mjd_tdb, earth_au)
    lines = lines.reshape(n_orbits, n_steps, len(periods), n_rows, 3)
    line_au, distance_au = lines[..., 0, :], np.linalg.norm(lines[..., 0, :], axis=-1)
    directions = line_au / distance_au[..., None]

    # The speed is bounded by that at the epoch, added in quadrature to the local escape speed.
    escape_speed2 = 2 * GM_TOTAL_AU3_DAY2 / np.linalg.norm(line_au + earth_au, axis=-1)
    speed_au_day = np.sqrt(np.sum(starts[:, :, :1, 3:] ** 2, axis=-1) + escape_speed2)
    moved_rad = (observer_offset_au + speed_au_day * half_days) / distance_au
    spread_rad = np.minimum(SEARCH_SIGMAS * np.sqrt(np.sum(lines[..., 1:, :] ** 2, axis=(-2, -1))), _MAX_SPREAD_RAD)
    # Each cone reaches over half way to its neighbours.
    gaps = np.pad(np.linalg.norm(np.diff(directions, axis=1), axis=-1), ((0, 0), (1, 1), (0, 0)))
    return directions, moved_rad + spread_rad + 0.6 * np.fmax(gaps[:, :-1], gaps[:, 1:])


def patches_reached(orbits: pa.Table, periods: pa.Table, n_nights: int, nside: int) -> pa.Table:
    """Return the periods and the nested HEALPix pixels in which an exposure that the orbits cross may be centred.

    The table has `period`, `pixel` and `gap_deg`, which is the smallest radius that such an exposure needs to touch an
    orbit. The orbits' errors count if they have `variations`. `periods` has the columns of the statement
    `extend/periods`,
    with `n_nights` to a period.
    """
    radii_rad = np.full((len(periods), 12 * _CENTRE_NSIDE**2), -1.0)
    at_once = max(_MAX_PREDICTIONS_AT_ONCE // (len(_STEPS) * max(len(periods), 1)), 1)
    for first in range(0, len(orbits), at_once):
        directions, radius_rad = _bounding_cones(orbits.slice(first, at_once), periods, n_nights)
        known = np.isfinite(radius_rad)
        centres = healpix.pixel(_CENTRE_NSIDE, *radec_deg(directions[known]))
        np.maximum.at(radii_rad, (np.nonzero(known)[2], centres), radius_rad[known])

    centres, reach_deg = np.flatnonzero((radii_rad >= 0).any(axis=0)), floats(periods, "reach_deg")
    radii_rad, directions = radii_rad[:, centres], _pixel_centres(_CENTRE_NSIDE)[centres]
    margin_rad = healpix.pixel_radius_rad(_CENTRE_NSIDE) + healpix.pixel_radius_rad(nside)
    # Angles are slow to compute, so the pixels that are clearly too far are left out first.
    farthest_rad = radii_rad.max(initial=0) + margin_rad + np.radians(reach_deg.max(initial=0))
    middle = directions[len(directions) // 2] if len(directions) else np.zeros(3)
    farthest_rad += np.arccos(np.clip(directions @ middle, -1, 1)).max(initial=0)
    near = np.flatnonzero(np.arccos(np.clip(_pixel_centres(nside) @ middle, -1, 1)) <= 1.001 * farthest_rad)
    pixels, gaps_deg = _pixel_centres(nside)[near], np.empty((len(periods), len(near)))
    for period, radius_rad in enumerate(radii_rad):
        own = np.flatnonzero(radius_rad >= 0)
        gaps_rad = np.arccos(np.clip(directions[own] @ pixels.T, -1, 1)) - radius_rad[own, None]
        gaps_deg[period] = np.degrees(gaps_rad.min(axis=0, initial=np.inf) - margin_rad)
    rows, columns = np.nonzero(gaps_deg <= reach_deg[:, None])
    return pa.table(
        {"period": ints(periods, "period")[rows], "pixel": near[columns], "gap_deg": gaps_deg[rows, columns]}
    )
