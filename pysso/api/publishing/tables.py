"""Choose the columns, headings and notes of the tables that `pysso export` writes for a journal."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import warn
from pysso.formats.journals.columns import ColumnLegend, TableLegend
from pysso.orbits.elements import Elements
from pysso.orbits.groups import with_usual_elements
from pysso.orbits.usual_errors import usual_errors
from pysso.runtime.arrow import floats, nullable
from pysso.runtime.types import Bools
from pysso.settings import Settings
from pysso.store import Session
from pysso.store.definitions import definitions, names_mentioned

_COLUMNS = {
    "discovery_id": ColumnLegend("Identifier of the discovery in this search", "ID"),
    "name": ColumnLegend("Designation, or else the temporary one (trkSub)", "Name", "Object"),
    "label": ColumnLegend("Whether it is known, new or ambiguous", "Status", "Status"),
    "group": ColumnLegend("Group, by the osculating elements", "Group", "Group"),
    "dynamical_class": ColumnLegend("Dynamical class or resonance; in parentheses if insecure", "Class", "Class"),
    "centre": ColumnLegend("Origin of the elements: Sun or barycentre", "Origin"),
    "epoch_mjd_tdb": ColumnLegend("Epoch of the elements, MJD in TDB", "Epoch", decimals=5),
    "a_au": ColumnLegend("Semi-major axis; negative if unbound", "a", "$a$"),
    "e": ColumnLegend("Eccentricity", "e", "$e$"),
    "i_deg": ColumnLegend("Inclination to the J2000 ecliptic", "i", "$i$"),
    "node_deg": ColumnLegend("Longitude of the ascending node", "Node"),
    "peri_deg": ColumnLegend("Argument of pericentre", "Peri"),
    "mean_anomaly_deg": ColumnLegend("Mean anomaly; the hyperbolic one if unbound", "M"),
    "q_au": ColumnLegend("Pericentre distance", "q", "$q$"),
    "h_mag": ColumnLegend("Absolute magnitude", "HMag", "$H$"),
    "arc_days": ColumnLegend("Time from the first detection to the last", "Arc", "Arc", 1),
    "n_detections": ColumnLegend("Number of detections in the fit", "Nobs", r"$N_\mathrm{obs}$"),
    "n_oppositions": ColumnLegend("Number of oppositions", "Nopp"),
    "rms_arcsec": ColumnLegend("Root mean square residual along each axis", "rms", decimals=3),
    "p_real": ColumnLegend("Probability that one object made the detections", "Preal", decimals=3),
}
"""The columns of the machine-readable table of discoveries. Those that have a heading are printed too."""


def discoveries_for_journal(db: Session, named: pa.Table, *, printed: bool) -> tuple[pa.Table, TableLegend]:
    """Return the table of the real discoveries that a paper gives, smallest orbits first, and its legend.

    `named` has each one's `discovery_id`, `object_name`, `trk_sub` and `label`. If `printed`, the table has only the
    columns that fit across a page.
    """
    settings = db.settings()
    if settings.classify.enabled:
        db.require_current("discovery_classes")
    found = with_usual_elements(db.fetch("export/journal_discoveries"))
    found = found.take(np.lexsort((floats(found, "a_au"), floats(found, "a_au") < 0, ~_has_orbit(found))))
    named = named.take(pc.index_in(found["discovery_id"], named["discovery_id"].combine_chunks()))
    has_orbit, is_heliocentric, sigmas = _has_orbit(found), found["is_heliocentric"].to_numpy(), usual_errors(found)
    columns = dict(zip(found.column_names, found.columns, strict=True)) | {
        "name": pc.coalesce(named["object_name"], named["trk_sub"]),
        "label": named["label"],
        "group": pc.replace_substring(pc.replace_substring(found["group"], "_", " "), "tno", "TNO"),
        "centre": pa.array(np.where(is_heliocentric, "Sun", "barycentre"), pa.string(), mask=~has_orbit),
    }
    left_out = ["label"] * (settings.identify.catalogue_file is None)
    left_out += ["dynamical_class"] * (not settings.classify.enabled)
    chosen = {}
    for name in (name for name, own in _COLUMNS.items() if name not in left_out and (own.heading or not printed)):
        chosen[name] = columns[name]
        if name in (*Elements._fields, "h_mag"):
            for key, values in ((name, floats(found, name)), (f"sigma_{name}", sigmas[name])):
                chosen[key] = nullable(np.where(has_orbit, values, np.nan))
    if settings.attribute.mask:
        warn("attribute.mask is set, so this table lacks the known objects; --table counted_discoveries has both kinds")
    return pa.table(chosen), TableLegend("Objects found by the search.", _note(found, settings), _COLUMNS)


def _has_orbit(found: pa.Table) -> Bools:
    """Return whether each discovery's elements mean anything, which they do if it has a group."""
    return np.asarray(found["orbit_group"].is_valid().to_numpy(), bool)


def _note(found: pa.Table, settings: Settings) -> str:
    """Return the note below the table of discoveries, which says what its numbers mean."""
    if not len(found):
        return ""
    origins = set(found.filter(_has_orbit(found))["is_heliocentric"].to_pylist())
    origin = "heliocentric" if origins == {True} else "barycentric"
    if len(origins) > 1:
        origin = "heliocentric for asteroids and interstellar objects, and otherwise barycentric"
    sentences = [
        f"The osculating elements are {origin}. They refer to the J2000 ecliptic, at MJD "
        f"{found['epoch_mjd_tdb'][0].as_py():.5f} (TDB). H is in the {settings.reference_band} band, for G = 0.15. "
        "Errors are one standard deviation, and that of H includes the error of the distance."
    ]
    if found["orbit_group"].null_count:
        sentences.append("No elements are given for an orbit that is unconstrained, or that may be a moon's.")
    if settings.classify.enabled:
        sentences += ["A dynamical class in parentheses is insecure.", settings.classify.caveat]
    if settings.attribute.mask:
        sentences.append("Detections of known objects were set aside before the search.")
    return " ".join(filter(None, sentences))


def legend_of_query(db: Session, query: str, table: str | None) -> TableLegend:
    """Return a legend from the schema's comments, for a query or for the whole of the table `table`.

    A column is explained only if the tables that the query names agree on what that name means.
    """
    named = {table.lower()} if table else names_mentioned(query)
    meanings: dict[str, set[str]] = {}
    for relation, column, _, comment in db.rows("store/columns"):
        if relation.lower() in named and comment:
            meanings.setdefault(column, set()).add(comment.replace("`", ""))
    columns = {name: ColumnLegend(min(texts)) for name, texts in meanings.items() if len(texts) == 1}
    known = definitions().get(table.lower()) if table else None
    title = known.comment.replace("`", "").partition(". ")[0] if known else table or ""
    return TableLegend(title, columns=columns)


def warn_of_synthetic_rows(rows: pa.Table) -> None:
    """Warn if a table for a journal has discoveries whose `origin` is not real."""
    origins = rows["origin"].to_pylist() if rows.column_names.count("origin") == 1 else []
    if count := origins.count("synthetic") + origins.count("mixed"):
        warn(f"{count:,} of these rows are synthetic or mixed, as the column origin says")
