"""Reads what a bin needs to follow near objects, which may cross it in days and are not held to its season."""

import math

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import floats, ints
from pysso.settings import Settings
from pysso.settings.search import NEAR_REACH_DAYS
from pysso.sky import healpix
from pysso.sky.vectors import angle_rad, unit_vectors
from pysso.stages.base import Unit, units_of
from pysso.stages.reading.parts import Part
from pysso.stages.reading.patches import fetch_patch
from pysso.store import Session

MARGIN_NIGHTS = int(NEAR_REACH_DAYS[1])
MAX_NEAR_TRACKLETS = 8_000_000
"""A unit reads no more than this many. If more could reach it, it keeps the likeliest."""

_NSIDE = 16
# An object may go this much faster or slower than its tracklet did, and stray this far from its great circle: by an
# angle, and by a fraction of the way.
_SPEEDING, _STRAY_RAD, _STRAY_FRACTION = 1.4, math.radians(1), 0.15
_MAX_RADIUS_RAD = math.radians(110)
# A tracklet with these log odds may be followed for the longer reach, on any heading, and this far.
_LIKELY_LOG_ODDS, _LIKELY_RADIUS_RAD = -5.0, math.radians(25)


def near_units(db: Session) -> list[Unit]:
    """Return a unit for each bin, with a digest of all the nights that its near objects may have been seen on."""
    return units_of(db.fetch("link/near_units", margin_nights=MARGIN_NIGHTS))


def read_near_tracklets(db: Session, settings: Settings, row: pa.Table, part: Part) -> tuple[pa.Table, int]:
    """Return the tracklets whose objects may pass through a part of a bin, and how many more were left unread."""
    [bin_row] = row.to_pylist()
    nside, pixel = part.region(bin_row["nside"], bin_row["pixel"])
    first_night, last_night = part.nights(bin_row["first_night"], bin_row["last_night"])
    (ra_deg,), (dec_deg,) = healpix.centre(nside, [pixel])
    core_rad, reach_days = healpix.pixel_radius_rad(nside) + _STRAY_RAD, NEAR_REACH_DAYS[0]
    radius_rad = min(
        core_rad + math.radians(settings.tracklets.max_rate_deg_day) * _SPEEDING * reach_days, _MAX_RADIUS_RAD
    )
    pixels = healpix.cone_pixels(_NSIDE, ra_deg, dec_deg, max(radius_rad, _LIKELY_RADIUS_RAD))
    away_rad = angle_rad(unit_vectors(*healpix.centre(_NSIDE, pixels)), unit_vectors(ra_deg, dec_deg))
    tracklets = fetch_patch(
        db,
        "link/near_tracklets",
        _NSIDE,
        pixels,
        np.array([first_night - MARGIN_NIGHTS, last_night + MARGIN_NIGHTS]),
        {"new_distances": pa.table({"pixel": pixels, "least_rad": away_rad - healpix.pixel_radius_rad(_NSIDE)})},
        sized_by="tracklets",
        min_log_odds=settings.link.min_tracklet_log_odds,
        ra_rad=math.radians(ra_deg),
        dec_rad=math.radians(dec_deg),
        core_rad=core_rad,
        first_mjd=first_night - 1.0,
        last_mjd=last_night + 2.0,
        reach_days=reach_days,
        speeding=_SPEEDING,
        stray_fraction=_STRAY_FRACTION,
        likely_log_odds=_LIKELY_LOG_ODDS,
        likely_radius_rad=_LIKELY_RADIUS_RAD,
    )
    if (n_unread := len(tracklets) - MAX_NEAR_TRACKLETS) <= 0:
        return tracklets, 0
    warn(
        "some bins have too many tracklets to link, so their least likely ones were left out, as `beyond_buffer` in "
        "unit_counts shows. To treat all bins alike, raise link.min_tracklet_log_odds"
    )
    order = np.lexsort((ints(tracklets, "healpix"), -floats(tracklets, "log_odds")))
    return tracklets.take(np.sort(order[:MAX_NEAR_TRACKLETS])), n_unread
