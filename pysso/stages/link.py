"""Joins each bin's tracklets into clusters."""

import math

import numpy as np
import pyarrow as pa

from pysso._arrow import ints
from pysso.errors import SettingsError
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.sky.vectors import unit_vectors
from pysso.stages._patches import fetch_patch
from pysso.stages.base import Result, Stage, Tables
from pysso.store import Session

_IDS_A_BIN = 10**7
_EDGE_NSIDE = 128
_LEAST_R_AU = 4.0


def read_bin(db: Session, key: int, max_log_false_density: float = math.inf) -> Tables:
    """A bin's row, the exposures of its nights, and the tracklets in its core and buffer."""
    row, exposures = db.fetch("link/bin", key=key), db.fetch("link/exposures", key=key)
    place = row.to_pylist()[0]
    pixels = healpix.cone_pixels(_EDGE_NSIDE, place["ra"], place["dec"], math.radians(place["radius_deg"]))
    tracklets = fetch_patch(
        db, "link/tracklets", _EDGE_NSIDE, pixels, ints(exposures, "night"), max_log_false_density=max_log_false_density
    )
    return {"bin": row, "exposures": exposures, "tracklets": tracklets}


def numbered(key: int, clusters: pa.Table, members: pa.Table, source: str) -> Tables:
    """A bin's clusters with their ids. `members` has `cluster`, a row of `clusters`, and columns of `tracklets`."""
    if len(clusters) > _IDS_A_BIN:
        raise SettingsError(
            f"bin {key} has {len(clusters)} clusters, more than {_IDS_A_BIN}: use smaller bins or radii"
        )
    clusters = clusters.append_column("cluster_id", [key * _IDS_A_BIN + np.arange(len(clusters))])
    return {
        "clusters": clusters.append_column("source", pa.repeat(source, len(clusters))),
        "members": members.append_column("cluster_id", [key * _IDS_A_BIN + ints(members, "cluster")]),
    }


class Link(Stage):
    name = "link"
    setting_keys = ("link",)
    unit_column = "bin_id"

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        from pysso.linking.linker import max_log_false_density

        if settings.link.min_r_au < _LEAST_R_AU:
            raise SettingsError(f"link.min_r_au must be {_LEAST_R_AU} or more, unless link.method is heliolinc")
        return read_bin(db, key, max_log_false_density(settings))

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        from pysso.linking.linker import link

        place, tracklets = inputs["bin"].to_pylist()[0], inputs["tracklets"]
        is_anchor = ints(tracklets, "healpix") >> healpix.key_shift(place["nside"]) == place["pixel"]
        found = link(inputs["exposures"], tracklets, is_anchor, unit_vectors(place["ra"], place["dec"]), settings)
        return Result(numbered(key, found.clusters.drop_columns("chi2_nu"), found.members, "likelihood"), found.counts)

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        shown = {f"new_{name}": table for name, table in outputs.items()}
        db.execute("link/clusters", shown, key=key)
        db.execute("link/cluster_tracklets", shown, key=key)


STAGE = Link()
