"""The stage `discoveries` merges each object's candidates, and makes the final fit and cuts.

Only after that does it read which detections are synthetic, and name the discoveries.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import warn
from pysso.linking.tracks.p_real import CONFIDENT_P_REAL, fit_model, p_real, scores_of, single_scores
from pysso.runtime.arrow import floats, ints
from pysso.settings import Settings
from pysso.stages.base import Tables
from pysso.stages.naming import give_names
from pysso.stages.reading.patches import fetch_everywhere, fetch_patch
from pysso.stages.reading.reach import NSIDE, patches_along, survey_periods
from pysso.stages.split import WHOLE, SplitStage
from pysso.store import Session

_IDS_A_PART = 1 << 32
_TIME_ORDER = [(name, "ascending") for name in ("mjd_tdb", "ra", "dec", "sigma_arcsec", "mag")]


class Discoveries(SplitStage):
    """Turns candidates into discoveries.

    A part holds whole groups of candidates that share detections. Its discoveries have temporary, negative ids until
    `close` names them.
    """

    name = "discoveries"
    setting_keys = ("discoveries", "extend.min_total_log_odds")
    extra_sql_folders = ("extend",)
    part_size = 5_000

    def list_work(self, db: Session, settings: Settings) -> int:
        """Number the candidates region by region, and return their number."""
        return db.execute(
            "discoveries/work_order",
            min_oppositions=_min_oppositions(settings),
            min_log_odds=settings.extend.min_total_log_odds,
            min_p_real=CONFIDENT_P_REAL,
        )

    def read_part(self, db: Session, settings: Settings, key: int, span: dict[str, int]) -> Tables:
        """Return a part's candidates, their detections with each one's origin, and the inputs of p_real."""
        members = db.fetch("discoveries/members", None, min_oppositions=_min_oppositions(settings), **span)
        candidates = db.fetch("discoveries/candidates", {"new_members": members})
        observations, sources = _read_detections(db, members, None if key == WHOLE else candidates)
        seen = set(observations["band"].drop_null().unique().to_pylist()) - {settings.reference_band}
        if seen and settings.reference_band not in settings.colours_mag:
            warn(f"colours_mag lacks the reference band {settings.reference_band!r}, so its colour is taken as 0")
        if unknown := sorted(seen - set(settings.colours_mag)):
            bands = ", ".join(map(repr, unknown))
            warn(f"colours_mag lacks {bands}, so H is computed as if that band were {settings.reference_band!r}")
        return {
            "candidates": candidates,
            "members": members,
            "observations": observations.sort_by(_TIME_ORDER),
            "sources": sources,
            "model": db.fetch("discoveries/all_p_real_model"),
            "single_tracks": db.fetch("discoveries/single_tracks"),
        }

    def compute_part(self, inputs: Tables, settings: Settings, key: int) -> Tables:
        """Give each candidate its p_real, merge and fit the candidates, and return the discoveries, unnamed."""
        if not len(inputs["candidates"]):
            return {}
        from pysso.linking.tracks.discovery import discover
        from pysso.orbits.groups import with_groups
        from pysso.runtime.arrow import rows_by_id

        candidates, sources = inputs["candidates"], inputs["sources"]
        # A linkage has its p_real already. A longer track gets one from its own scores, under the same model.
        known, epoch_mjd_tdb = floats(candidates, "p_real"), candidates["midpoint_mjd_tdb"][0].as_py()
        probability = np.where(np.isnan(known), p_real(inputs["model"], scores_of(candidates)), known)
        if len(singles := inputs["single_tracks"]):
            is_decoy, own = pc.field("is_decoy"), single_scores(candidates)
            model = fit_model(single_scores(singles.filter(~is_decoy)), single_scores(singles.filter(is_decoy)), 1)
            probability = np.where(np.isnan(own.r_au), probability, p_real(model, own))
        candidates = candidates.drop_columns("p_real").append_column("p_real", [probability])
        found = discover(candidates, inputs["members"], inputs["observations"], epoch_mjd_tdb, settings)
        found = found._replace(discoveries=with_groups(found.discoveries))
        members = found.discovery_detections
        sources = sources.take(rows_by_id(ints(members, "detection_id"), ints(sources, "detection_id")))
        # A discovery's origin is counted from this table, so it must be stored first.
        tables = {"unnamed_detections": sources.append_column("discovery_id", members["discovery_id"])}
        return {name: _with_temporary_ids(table, key) for name, table in (tables | found._asdict()).items()}

    def close(self, db: Session, settings: Settings) -> None:
        """Give the discoveries of all parts their lasting ids, and record the linkages behind each."""
        give_names(db)
        # The rows are written again, so that they are stored in order of their new ids.
        for table in ("discoveries", "discovery_detections", "discovery_colours"):
            db.connection.execute(
                f"INSERT INTO {table} SELECT t.* REPLACE (r.discovery_id AS discovery_id) "
                f"FROM {table} AS t JOIN renaming AS r ON r.found_id = t.discovery_id ORDER BY r.discovery_id, t.rowid;"
                f"DELETE FROM {table} WHERE discovery_id < 0"
            )
        for statement in ("named_outcomes", "no_unnamed_detections", "discovery_linkages"):
            db.execute(f"discoveries/{statement}")


def _min_oppositions(settings: Settings) -> int:
    """Return the number of oppositions that a discovery needs. An outside linker's linkage stands by itself."""
    return 1 if settings.link.imported_only else settings.discoveries.min_oppositions


def _read_detections(db: Session, members: pa.Table, orbits: pa.Table | None) -> list[pa.Table]:
    """Return two tables about the members' detections: the observations, and whether each is real or synthetic.

    If `orbits` are given, the sky along them is read first, and the whole store only if that misses a detection.
    """
    shown, names = {"new_members": members}, ("discoveries/observations", "discoveries/sources")
    if orbits is not None:
        periods = survey_periods(db)
        pixels = ints(patches_along(orbits, periods), "pixel")
        nights = np.append(ints(periods, "first_night"), ints(periods, "last_night"))
        found = [fetch_patch(db, name, NSIDE, pixels, nights, shown) for name in names]
        if len(found[0]) == pc.count_distinct(members["detection_id"]).as_py():
            return found
    return [fetch_everywhere(db, name, shown) for name in names]


def _with_temporary_ids(table: pa.Table, key: int) -> pa.Table:
    """Return the table with a temporary `discovery_id`, which is negative and unique to the part `key`."""
    ids = pc.negate(pc.add(table["discovery_id"], key * _IDS_A_PART))
    return table.set_column(table.column_names.index("discovery_id"), "discovery_id", ids)
