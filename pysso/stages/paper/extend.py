"""The published form of the stage `extend`, which fits together pairs of linkages with similar elements."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import ints
from pysso.settings.heliolinc import PAIRING_AXES
from pysso.stages.base import Result, Stage, Tables, Unit, units_of

if TYPE_CHECKING:
    from pysso.linking.heliolinc.pairing import LinkagePairs
    from pysso.settings import Settings
    from pysso.store import Session


class PaperExtend(Stage):
    """Pair linkages across seasons, in one unit, since the scales come from all and a pair may span any two bins."""

    name = "extend"
    setting_keys = ("extend.method", "pairing", "seed")

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return the one unit, if there are linkages."""
        return units_of(db.fetch("extend/paper_units"))

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return every linkage, its members, and their observations."""
        return {name: db.fetch(f"extend/paper_{name}") for name in ("linkages", "members", "observations")}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Scale the elements, fit the nearby pairs, and return those that pass, their detections and the scales."""
        from pysso.linking.heliolinc.pairing import pair_linkages, scales_from_covariances

        linkages, options = inputs["linkages"], settings.pairing
        common_tdb = linkages["midpoint_mjd_tdb"][0].as_py()
        if options.scales is None:
            scales = scales_from_covariances(linkages, common_tdb, options.scale_share, settings.seed)
        else:
            scales = np.array(options.scales)
        found = pair_linkages(linkages, inputs["members"], inputs["observations"], common_tdb, scales, settings)
        return self.result_of(found, linkages, pa.table({"axis": PAIRING_AXES, "scale": scales}))

    def result_of(self, found: LinkagePairs, linkages: pa.Table, scales: pa.Table) -> Result:
        """Return the unit's result, in which each pair has an id and the bin of its first linkage."""
        bin_id = ints(linkages, "bin_id")[np.searchsorted(ints(linkages, "linkage_id"), ints(found.pairs, "first_id"))]
        pairs = found.pairs.append_column("bin_id", [bin_id])
        pairs = pairs.append_column("extension_id", [1 + np.arange(len(pairs))])
        return Result({"pairs": pairs, "members": found.members, "scales": scales}, found.counts)

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the pairs, both as such and as extensions, and the scales."""
        shown = {f"new_{name}": table for name, table in outputs.items()}
        for table in ("extensions", "extension_linkages", "pairs", "pair_detections", "extension_tracklets", "scales"):
            db.execute(f"extend/paper_{table}", shown)
