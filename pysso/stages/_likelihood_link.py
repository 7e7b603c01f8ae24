"""The default linker's stage: clusters ranked by their likelihood."""

from pysso._arrow import ints
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.sky.vectors import unit_vectors
from pysso.stages._bin import numbered, read_bin
from pysso.stages.base import Result, Stage, Tables
from pysso.store import Session


class Link(Stage):
    name = "link"
    setting_keys = ("link",)
    unit_column = "bin_id"

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        limits = {"min_log_odds": settings.link.min_tracklet_log_odds, "min_r_au": settings.link.min_r_au}
        return read_bin(db, key, "link/likely_tracklets", **limits)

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
