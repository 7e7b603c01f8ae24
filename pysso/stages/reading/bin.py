"""Reads a bin, and numbers and stores its clusters, for either linker."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.runtime.types import Bools, Ints
from pysso.sky import healpix
from pysso.stages.base import Tables
from pysso.stages.reading.parts import Part
from pysso.stages.reading.patches import fetch_patch
from pysso.store import Session

EDGE_NSIDE = 128


def cone_of(row: pa.Table) -> Ints:
    """Return the nested pixels, at `EDGE_NSIDE`, of a bin's core and buffer, given its row of `bins`."""
    centre = row.to_pylist()[0]
    return healpix.cone_pixels(EDGE_NSIDE, centre["ra"], centre["dec"], math.radians(centre["radius_deg"]))


def read_bin(db: Session, key: int, statement: str, exposures: pa.Table, /, **params: Any) -> tuple[pa.Table, pa.Table]:
    """Return a bin's row of `bins`, and the rows that `statement` selects in its core and buffer.

    Only the nights of `exposures` are read.
    """
    row = db.fetch("link/bin", key=key)
    return row, fetch_patch(db, statement, EDGE_NSIDE, cone_of(row), ints(exposures, "night"), None, key=key, **params)


def in_own_pixel(row: pa.Table, tracklets: pa.Table) -> Bools:
    """Return whether each tracklet or detection is in the core of the bin in `row`, which alone searches from it."""
    shift = healpix.key_shift(row["nside"][0].as_py())
    return np.asarray(ints(tracklets, "healpix") >> shift == row["pixel"][0].as_py())


def numbered(key: int, clusters: pa.Table, members: pa.Table, source: str) -> Tables:
    """Give ids to the clusters of the unit `key`, and return the tables `clusters` and `members`.

    `members` has columns of `tracklets` and, in `cluster`, a row of `clusters`. `source` names the linker.
    """
    ids = Part.of(key).ids(len(clusters))
    clusters = clusters.append_column("cluster_id", [ids])
    return {
        "clusters": clusters.append_column("source", pa.repeat(source, len(clusters))),
        "members": members.append_column("cluster_id", [ids[ints(members, "cluster")]]),
    }


def numbered_decoys(key: int, decoys: pa.Table) -> pa.Table:
    """Return the decoys of the unit `key` with their ids, which are negative."""
    return decoys.append_column("decoy_id", [-1 - Part.of(key).ids(len(decoys))])


def store_clusters(db: Session, key: int, outputs: Tables) -> None:
    """Insert the tables that `numbered` returns into `clusters` and `cluster_tracklets`."""
    if len(outputs["clusters"]):
        shown = {f"new_{name}": outputs[name] for name in ("clusters", "members")}
        for name in ("link/clusters", "link/cluster_tracklets"):
            db.append(name, shown, link_unit=key, bin_id=Part.of(key).bin_id)
