"""Write a store's discoveries, known objects and tables in the formats of other tools, as `pysso export` does."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.api import attributed, batches
from pysso.api.designating import official_names
from pysso.api.names import trk_subs
from pysso.api.publishing import tables as journal_tables
from pysso.checks.findings import short_list
from pysso.errors import InputError, warn
from pysso.formats.detections import submission
from pysso.formats.detections.submission import Submission
from pysso.formats.journals import JOURNAL_FORMATS, journal_text
from pysso.formats.orbits import writing as orbit_files
from pysso.formats.tables import writing
from pysso.formats.tables.table import quoted
from pysso.runtime.arrow import floats, ints, observers_au
from pysso.sky import planets
from pysso.sky.constants import AU_KM
from pysso.store import Session, Store, queries
from pysso.store.resources import quote_name, statement

_ASTROMETRY = {"ades-psv": submission.ades_psv, "ades-xml": submission.ades_xml, "mpc80": submission.mpc80}
_TABLES: dict[str, Callable[[pa.RecordBatchReader, Path], int]] = {
    "parquet": writing.write_parquet,
    "csv": writing.write_csv,
    "ecsv": lambda rows, path: writing.write_astropy(rows, path, "ecsv"),
    "fits": lambda rows, path: writing.write_astropy(rows, path, "fits"),
}
_ANY_TABLE = (*_TABLES, *JOURNAL_FORMATS)
FORMATS = ("ades", *_ASTROMETRY, "sorcha", "mpcorb", "difi", *_ANY_TABLE)
_SPELLINGS = {"psv": "ades-psv", "xml": "ades-xml", "obs80": "mpc80", "obs": "mpc80", "pq": "parquet", "fit": "fits"}
_SPELLINGS |= {"tex": "latex"}
_SORCHA_BANDS = "ugrizy"


def _resolve_format(path: Path, to: str | None) -> str:
    """Return the standard name of the format `to`, or if that is None, of the format that the file's suffix implies."""
    name = (to or path.suffix.removeprefix(".")).lower().replace("_", "-")
    name = _SPELLINGS.get(name, name)
    if name not in FORMATS:
        what = f"--to {quoted(to)} is not a format" if to else f"the name {path.name} does not tell its format"
        raise InputError(f"{what}; give --to with one of {', '.join(FORMATS)}")
    return name if name != "ades" else "ades-xml" if path.suffix.lower() == ".xml" else "ades-psv"


def _output_paths(path: Path, to: str) -> list[Path]:
    """Return the files that an export to `path` writes: two for difi and for Sorcha, and otherwise one."""
    if to == "difi":
        return [path / "observations.parquet", path / "linkage_members.parquet"]
    return [path, path.with_stem(f"{path.stem}_physical")] if to == "sorcha" else [path]


def _refuse_to_overwrite_store(store: Store, paths: list[Path]) -> None:
    """Raise `InputError` if one of the files to be written is the store itself."""
    if any(target.exists() and target.samefile(store.path) for target in paths):
        raise InputError(f"{paths[0]} is the store itself")


def export(
    store: Store,
    path: Path,
    to: str | None,
    table: str | None,
    query: str | None,
    context: Submission,
    *,
    force: bool,
    real: bool,
    known: bool,
) -> dict[Path, int]:
    """Write the discoveries, the known objects, a table or a query to `path`, and return each file's number of rows.

    `context` holds what a submission to the MPC must state. See `Survey.export` for the other arguments.
    """
    to = _resolve_format(path, to)
    if (table or query) and to not in _ANY_TABLE:
        raise InputError(f"--to {to} chooses its own rows; --table and --query go with {', '.join(_ANY_TABLE)}")
    if table and query:
        raise InputError("give --table or --query, not both")
    if real and (table or query or to == "difi"):
        raise InputError(
            "--real chooses among the discoveries, so it does not go with difi, --table or --query; in a query, write "
            "WHERE origin = 'real'"
        )
    if known and to not in (*_ASTROMETRY, *_ANY_TABLE):
        raise InputError(f"--known writes detections, so it goes with ades, mpc80 or a format for tables, not {to}")
    _refuse_to_overwrite_store(store, paths := _output_paths(path, to))
    new_folder = to == "difi" and not path.is_dir()
    try:
        if new_folder:
            _make_folder(path)
        with writing.drafts(paths, force) as drafts:
            if to in JOURNAL_FORMATS:
                return {path: _write_for_journal(store, to, path.name, drafts[0], table, query, known=known)}
            if known:
                with store.read() as db:
                    return {path: _write_known(db, to, drafts[0], context)}
            if not (table or query):
                with store.read() as db:
                    _warn_of_rejected(db, only_real=real or to not in (*_TABLES, "difi"))
                    if to in _TABLES and not real:
                        _warn_of_injected(db)
            if to in _TABLES:
                chosen = query or f"FROM {quote_name(table or 'kept_discoveries')}"
                text = statement("export/real_discoveries") if real else chosen
                with queries.stream(store, text, None, write=False) as rows:
                    return {path: _TABLES[to](rows, drafts[0])}
            with store.read() as db:
                db.require_current("discoveries")
                counts = _write_difi(db, drafts) if to == "difi" else _write_real_discoveries(db, to, drafts, context)
        return dict(zip(paths, counts, strict=True))
    finally:
        if new_folder:
            with suppress(OSError):
                path.rmdir()  # Succeeds only if nothing was written.


def export_new(
    store: Store, path: Path, to: str | None, context: Submission, force: bool, known: bool
) -> dict[Path, int]:
    """Write the observations that are in no batch yet, record them as a new one, and return the file's row count.

    They are those of the discoveries, or if `known`, those attributed to known objects.
    """
    if (to := _resolve_format(path, to)) not in _ASTROMETRY:
        raise InputError(f"--new is for observations, so it goes with --to ades or mpc80, not {to}")
    _refuse_to_overwrite_store(store, [path])
    with store.exclusive("export"):
        with writing.drafts([path], force) as (draft,), store.write("export") as db:
            if known:
                rows = _with_geocentric_observers(attributed.known_astrometry(db))
            else:
                db.require_current("discoveries")
                _warn_of_rejected(db, only_real=True)
                rows = _real_astrometry(db, _real_orbits(db))
            rows = batches.unsent_observations(db, rows)
            if not len(rows):
                warn("no observation is new, so the file is empty and is not a batch")
            elif unstated := context.unstated(rows["obs_code"].unique().to_pylist()):
                warn(f"this batch has stand-ins for {', '.join(unstated)}; correct them in the file before submitting")
            _warn_of_ambiguous(rows)
            _warn_of_single_observations(rows)
            draft.write_bytes(content := _ASTROMETRY[to](rows, context).encode())
            key = batches.record_batch(db, path, to, rows, content) if len(rows) else None
        if key is not None:
            batches.mark_written(store, key)
    return {path: len(rows)}


def export_batch(store: Store, path: Path, to: str | None, key: int, force: bool) -> dict[Path, int]:
    """Write the recorded batch with the id `key` again, and return its number of observations by file.

    `to`, if given, must be the format that the batch had.
    """
    _refuse_to_overwrite_store(store, [path])
    return {path: batches.write_again(store, path, key, to and _resolve_format(path, to), force)}


def _warn_of_rejected(db: Session, *, only_real: bool) -> None:
    """Warn of how many discoveries the export leaves out because a person rejected them."""
    if count := db.rows("export/n_rejected", only_real=only_real)[0][0]:
        warn(f"left out {count:,} discoveries that were rejected with `pysso vet`")


def _warn_of_injected(db: Session) -> None:
    """Warn if the table of discoveries has any that are not real."""
    if count := db.rows("export/n_not_real")[0][0]:
        warn(
            f"{count:,} of these discoveries are synthetic or mixed, as the column origin says; --real, or real=True "
            "in Python, writes the real ones alone"
        )


def _warn_of_ambiguous(rows: pa.Table) -> None:
    """Warn of the discoveries among these observations that may be known objects."""
    if ids := rows.filter(pc.field("label") == "ambiguous")["discovery_id"].unique().to_pylist():
        warn(
            f"{len(ids):,} discoveries are ambiguous and may be known objects, so they go under a trkSub with no "
            f"discovery asterisk: {short_list(map(str, ids))}. See the table identification_candidates, and settle "
            "them with a more precise catalogue or with `pysso designate`"
        )


def _warn_of_single_observations(rows: pa.Table) -> None:
    """Warn of observations that are their object's only one of the night, which the MPC may refuse."""
    nights = rows.group_by(["discovery_id", "object_name", "obs_code", "night"]).aggregate([([], "count_all")])
    if n_single := len(nights.filter(pc.field("count_all") == 1)):
        warn(
            f"{n_single:,} of these {len(rows):,} observations are their object's only one of the night. The MPC "
            "returns a whole batch that has such single positions, unless it has cleared the sender for them. Ask it "
            "first, and for an archive's data ask its Singletons and Archival Observations Committee"
        )


def _make_folder(path: Path) -> None:
    """Create the folder for difi's files, or raise `InputError`."""
    try:
        path.mkdir()
    except OSError as error:
        raise InputError(f"cannot make the folder {path} for difi's two files: {error.strerror}") from None


def _write_difi(db: Session, drafts: list[Path]) -> list[int]:
    """Write difi's observations and linkage members to the two draft files, and return the number of rows in each."""
    counts = []
    for name, draft in zip(("difi_observations", "difi_linkage_members"), drafts, strict=True):
        db.verify_reads(f"export/{name}")
        with db.connection.sql(statement(f"export/{name}")).to_arrow_reader(1 << 17) as rows:
            fields = (f.with_type(pa.large_string()) if pa.types.is_string(f.type) else f for f in rows.schema)
            schema = pa.schema(fields, {"time.scale": "utc"} if "time" in rows.schema.names else None)
            cast = (batch.cast(schema) for batch in rows)
            counts.append(writing.write_parquet(pa.RecordBatchReader.from_batches(schema, cast), draft))
    return counts


def _real_orbits(db: Session) -> pa.Table:
    """Return the orbits of the real discoveries that are not rejected, each with its designation and first trkSub.

    Only this, `_real_astrometry` and the attributions feed the formats that reach the MPC, so no synthetic object can.
    """
    if identified := db.settings().identify.catalogue_file is not None:
        db.require_current("identifications")  # Otherwise known objects would be exported as new ones.
    orbits, names, temporary = db.fetch("export/real_orbits"), official_names(db, identified=identified), trk_subs(db)
    orbits = orbits.append_column(
        "trk_sub", pa.array([temporary[key] for key in orbits["discovery_id"].to_pylist()], pa.string())
    )
    return _with_columns_of(orbits, names, "object_name", "label")


def _with_columns_of(rows: pa.Table, discoveries: pa.Table, *names: str) -> pa.Table:
    """Return `rows` with the named columns of each one's discovery."""
    indices = pc.index_in(rows["discovery_id"], discoveries["discovery_id"].combine_chunks())
    for name in names:
        rows = rows.append_column(name, discoveries[name].take(indices))
    return rows


def _write_real_discoveries(db: Session, to: str, drafts: list[Path], context: Submission) -> list[int]:
    """Write the real discoveries' orbits or astrometry to the draft files, and return the number of rows in each."""
    settings, orbits = db.settings(), _real_orbits(db)
    if not len(orbits):
        warn("the store has no real discoveries, so the export is empty")
    ids, names = orbits["discovery_id"].to_pylist(), pc.coalesce(orbits["object_name"], orbits["trk_sub"]).to_pylist()
    if to == "sorcha":
        band = settings.reference_band
        measured = {(key, other): colour for key, other, colour in db.rows("export/all_discovery_colours")}
        colours = {
            other: [measured.get((key, other), settings.colour_mag(other)) for key in ids]
            for other in _SORCHA_BANDS
            if other != band
        }
        names = [name.replace(" ", "_") for name in names]
        texts = [
            orbit_files.sorcha_orbits(names, orbits),
            orbit_files.sorcha_physical(names, orbits["h_mag"].to_pylist(), band, colours),
        ]
        counts = [len(ids)] * 2
    elif to == "mpcorb":
        lines = orbit_files.mpcorb(names, orbits, settings.colour_mag("V"))
        if len(lines) < len(ids):
            warn(f"left out {len(ids) - len(lines)} orbits that are not bound to the Sun, which MPCORB cannot hold")
        texts, counts = ["".join(line + "\n" for line in lines)], [len(lines)]
    else:
        rows = _real_astrometry(db, orbits)
        texts, counts = [_astrometry_text(db, to, rows, context)], [len(rows)]
    for draft, text in zip(drafts, texts, strict=True):
        draft.write_text(text, encoding="utf-8", newline="\n")
    return counts


def _write_for_journal(
    store: Store, to: str, file_name: str, draft: Path, table: str | None, query: str | None, *, known: bool
) -> int:
    """Write a table, a query, the known objects' detections or else the real discoveries, and count the rows."""
    if chosen := query or (table and f"FROM {quote_name(table)}"):
        with queries.stream(store, chosen, None, write=False) as stream:
            journal_tables.warn_of_synthetic_rows(rows := stream.read_all())
    with store.read() as db:
        if chosen:
            legend = journal_tables.legend_of_query(db, chosen, table)
        elif known:
            rows = attributed.known_observations(db)
            legend = journal_tables.legend_of_query(db, statement("export/known_astrometry"), None)
        else:
            db.require_current("discoveries")
            _warn_of_rejected(db, only_real=True)
            rows, legend = journal_tables.discoveries_for_journal(db, _real_orbits(db), printed=to == "latex")
            if not len(rows):
                warn("the store has no real discoveries, so the table is empty")
    draft.write_text(journal_text(rows, to, legend, file_name), encoding="ascii", newline="\n")
    return len(rows)


def _write_known(db: Session, to: str, draft: Path, context: Submission) -> int:
    """Write the detections that are attributed to known objects to the draft file, and return their number."""
    if to in _TABLES:
        return _TABLES[to](attributed.known_observations(db).to_reader(), draft)
    rows = _with_geocentric_observers(attributed.known_astrometry(db))
    draft.write_text(_astrometry_text(db, to, rows, context), encoding="utf-8", newline="\n")
    return len(rows)


def _astrometry_text(db: Session, to: str, rows: pa.Table, context: Submission) -> str:
    """Return observations in the format `to`, and warn of what must be settled before they are submitted."""
    if len(rows) and (unstated := context.unstated(rows["obs_code"].unique().to_pylist())):
        warn(f"before submitting this file, write it again with {', '.join(unstated)}")
    if n_sent := len(batches.observations_sent_before(db, rows)):
        warn(f"{n_sent:,} of these observations were submitted already; --new writes only the others")
    _warn_of_ambiguous(rows)
    _warn_of_single_observations(rows)
    return _ASTROMETRY[to](rows, context)


def _with_geocentric_observers(rows: pa.Table) -> pa.Table:
    """Return observations with their observers' geocentric positions in km, which a satellite or a rover must state."""
    earth_au = planets.body_state(planets.EARTH, floats(rows, "mjd_tdb"))[:, :3]
    offsets_km = (observers_au(rows) - earth_au) * AU_KM
    for axis, column in zip("xyz", offsets_km.T, strict=True):
        rows = rows.append_column(f"geocentric_{axis}_km", pa.array(np.ascontiguousarray(column)))
    return rows


def _real_astrometry(db: Session, orbits: pa.Table) -> pa.Table:
    """Return the real discoveries' observations, with their names from `orbits` and the geocentric observer in km.

    The earliest observation of each new object has the discovery asterisk, which an ambiguous one may not deserve.
    """
    rows = _with_geocentric_observers(attributed.without_known_objects(db, db.fetch("export/real_astrometry")))
    rows = _with_columns_of(rows, orbits, "object_name", "trk_sub", "label")
    is_earliest = np.diff(ints(rows, "discovery_id"), prepend=0) != 0
    return rows.append_column("has_asterisk", pc.and_(pa.array(is_earliest), pc.equal(rows["label"], "new")))
