"""Reads the tracks by which `check` judges a search: those that are almost certainly real."""

import numpy as np
import pyarrow as pa

from pysso.settings import Settings
from pysso.store import Session

MIN_CHECKED_P_REAL = 0.95
"""A linkage is used by the checks only from this p_real up."""
MIN_OUTCOME_LOG_ODDS = 14.0
"""A track's outcome is counted only from these log odds up. A cluster that fails its fit has no p_real to go by."""

_MAX_TRACKS = 3000


def read_tracks(db: Session, settings: Settings) -> tuple[pa.Table, pa.Table]:
    """Return a sample of the discoveries and of the almost certain linkages that are in none, and their detections.

    The tracks are numbered from 0 in the column `track` of both tables.
    """
    min_nights = {
        "least_linkage_nights": settings.link.min_tracklets,
        "least_discovery_nights": settings.discoveries.min_tracklets,
    }
    if settings.link.imported_only:
        min_nights["least_discovery_nights"] = settings.link.min_tracklets
    tracks = db.fetch("check/tracks", None, most=_MAX_TRACKS, min_p_real=MIN_CHECKED_P_REAL, **min_nights)
    tracks = tracks.append_column("track", [np.arange(len(tracks))])
    return tracks, db.fetch("check/members", {"new_tracks": tracks.select(["track", "is_discovery", "id"])})


def read_fates(db: Session, settings: Settings) -> pa.Table:
    """Return how many stages' cuts each almost certain track of one season passed, with its origin and magnitude."""
    return db.fetch(
        "check/fates",
        least_linkage_nights=settings.link.min_tracklets,
        min_p_real=MIN_CHECKED_P_REAL,
        min_log_odds=MIN_OUTCOME_LOG_ODDS,
    )
