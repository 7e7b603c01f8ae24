"""Reads a published survey from its folder: the selection function, and the discoveries that go with it."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError, warn
from pysso.formats.published.detections import read_detections
from pysso.formats.published.pointings import POINTINGS_FILE, read_blocks
from pysso.runtime.arrow import lists
from pysso.runtime.types import Bools
from pysso.selection.interface import states_at
from pysso.selection.published.function import PublishedSelection
from pysso.selection.published.matching import MAX_MISS_DAYS, MAX_MISS_DEG, are_beside, match_to_blocks
from pysso.settings import Settings

_N_NAMES_SHOWN = 3


def read_published_selection(folder: Path) -> PublishedSelection:
    """Return the selection function of a folder in the OSSOS simulator's format, with pysso's typical colours."""
    if not (folder / POINTINGS_FILE).is_file():
        below = sorted(path.parent.name for path in folder.glob(f"*/{POINTINGS_FILE}"))
        advice = f"; name one of its folders that has: {', '.join(below)}" if below else ""
        raise InputError(f"{folder} is a folder with no {POINTINGS_FILE}, so it describes no survey{advice}")
    blocks, colours_mag = read_blocks(folder), Settings().colours_mag
    if unknown := sorted({block.efficiency.band for block in blocks} - colours_mag.keys()):
        warn(f"{folder}: no typical colour is known for the band {', '.join(unknown)}, so it is taken to be like r")
    return PublishedSelection(blocks, dict.fromkeys(unknown, colours_mag["r"]) | colours_mag)


def published_discoveries(survey: PublishedSelection, path: Path) -> pa.Table:
    """Return the tracked and characterised objects in a survey's list, with the columns that a store would give.

    `discovery_id` is the row in the list, from 1, and `state_in_field` is as in `BlockMatches`. A warning counts each
    kind of object that is left out.
    """
    listed = read_detections(path)
    matches, is_kept = (
        match_to_blocks(survey, listed.states, listed.mjd_tdb, listed.mag),
        np.ones(len(listed.mag), bool),
    )
    if len(is_kept) and not matches.has_block.any():
        raise InputError(f"{path}: none of its objects is in a block of the survey; are they another survey's?")

    def leave_out(fails: Bools, why: str) -> None:
        if count := len(names := listed.name.filter(fails & is_kept)):
            shown = ", ".join(names[:_N_NAMES_SHOWN].to_pylist()) + ", ..." * (count > _N_NAMES_SHOWN)
            warn(f"{path.name}: left out {count:,} of its {len(fails):,} objects ({shown}) {why}")
        is_kept[fails] = False

    allowed_for = "The probabilities allow for that loss"
    leave_out(~listed.is_tracked, f"that were not tracked. {allowed_for}")
    leave_out(~listed.is_characterised, f"that are named as uncharacterised. {allowed_for}")
    near = f"within {MAX_MISS_DEG:g}° and {MAX_MISS_DAYS:g} days"
    # Where a block is missing, what lies just outside its neighbour's outline is far more likely to be its own.
    is_doubtful = matches.is_outside & are_beside(is_kept & ~matches.has_block, listed.states, listed.mjd_tdb)
    leave_out(~matches.has_block, f"that have no block {near} in {POINTINGS_FILE}. Is the list another survey's?")
    leave_out(
        is_doubtful, "that lie outside every block and beside those that have none, so seem to be of a missing one"
    )
    leave_out(~matches.is_characterised, f"that are fainter than their block's limit. {allowed_for}")

    bands = pc.index_in(listed.band, pa.array(list(survey.colours_mag)))
    if len(unknown := listed.band.filter(bands.is_null())):
        raise InputError(f"{path}: has the band {unknown[0].as_py()!r}, which no block has and whose colour is unknown")
    colour_mag = np.array(list(survey.colours_mag.values()))[bands] - survey.colours_mag[survey.reference_band]
    n = len(is_kept)
    columns = {
        "discovery_id": np.arange(1, n + 1),
        "state": lists(states_at(survey.epoch_mjd_tdb, listed.states, listed.mjd_tdb)),
        "state_in_field": lists(matches.states),
        "measured_h_mag": listed.h_mag - colour_mag,
        "covariance": lists(np.full((n, 36), np.nan)),
        "p_real": np.ones(n),
    } | {name: np.zeros(n, bool) for name in ("is_doubtful", "is_rejected", "has_catalogue_h")}
    return pa.table(columns | {name: listed.classes[name] for name in listed.classes.column_names}).filter(is_kept)
