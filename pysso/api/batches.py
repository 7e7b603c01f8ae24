"""Keep a record of the batches of astrometry exported for the MPC, so that no observation is submitted twice."""

import gzip
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.names import ids_by_trk_sub
from pysso.checks.findings import short_list
from pysso.errors import InputError, warn
from pysso.formats.tables import writing
from pysso.formats.trk_subs import later_temporary_name
from pysso.stages.naming import SAME_SIGHTING
from pysso.store import Session, Store


def observations_sent_before(db: Session, rows: pa.Table) -> pa.Table:
    """Return a row for each observation in `rows` that is in an earlier batch, even under another id.

    The columns are `detection_id`, `discovery_id`, `object_name`, the `sent_name` that it had then, `has_same_name`,
    and `is_unchanged`, which is false if its time, position or station has since been corrected.
    """
    return db.fetch("export/sent_before", {"new_astrometry": rows}, **SAME_SIGHTING)


def unsent_observations(db: Session, rows: pa.Table) -> pa.Table:
    """Return the observations in `rows` that are in no earlier batch, under the names that they have in a new one.

    Warn of what the user must settle with the MPC directly: a batch whose file may not have been written,
    observations corrected since they were sent, and objects that were sent under another name.
    """
    for key, path, is_written in db.rows("export/all_submission_batches"):
        if not is_written:
            warn(
                f"batch {key} is on record, but its command was stopped and {path} may not have been written. Its "
                f"observations are in no other batch: write it with --batch {key}, and send it if you have not"
            )
    sent = observations_sent_before(db, rows)
    if n_changed := len(sent.filter(~pc.field("is_unchanged"))):
        warn(
            f"left out {n_changed:,} observations that were submitted with another time or position. The MPC would "
            "take them for new ones, so ask it how to send corrections"
        )
    rows = rows.filter(pc.invert(pc.is_in(rows["detection_id"], sent["detection_id"].combine_chunks())))
    rows = _as_follow_up(db, rows, set(sent["discovery_id"].to_pylist()))
    names, renamed = _names_by_id(rows), sent.filter(~pc.field("has_same_name"))
    earlier = zip(_object_ids(renamed), renamed["sent_name"].to_pylist(), strict=True)
    if pairs := dict.fromkeys(f"{names[key]} as {old}" for key, old in earlier if key in names):
        warn(f"{len(pairs):,} objects were submitted in part under another name, so tell the MPC: {short_list(pairs)}")
    return rows


def _object_ids(rows: pa.Table) -> list[int | str]:
    """Return each observation's `discovery_id`, or in an export of known objects, which has none, its designation."""
    return list(rows["object_name" if rows["discovery_id"].null_count else "discovery_id"].to_pylist())


def _names_by_id(rows: pa.Table) -> dict[int | str, str]:
    """Return the designation, or else the trkSub, under which each object's observations are written."""
    names = pc.coalesce(rows["object_name"], rows["trk_sub"])
    return dict(zip(_object_ids(rows), names.to_pylist(), strict=True))


def _as_follow_up(db: Session, rows: pa.Table, partly_sent: set[int]) -> pa.Table:
    """Give a new trkSub, and no discovery asterisk, to each undesignated object that was in an earlier batch.

    The MPC lets a trkSub join nights only within one message. `partly_sent` has the discoveries of which an observation
    was sent under any name.
    """
    earlier = db.rows("names/sent_trk_subs")
    used, taken = {trk_sub for trk_sub, *_ in earlier}, set(ids_by_trk_sub(db))
    first_names = _names_by_id(rows.filter(pc.field("object_name").is_null()))
    later_names = {}
    for key, first in first_names.items():
        if first in used:
            later_names[key] = later_temporary_name(first, taken)
            taken.add(later_names[key])
    if later_names:
        listed = short_list(f"{first_names[key]} as {name}" for key, name in later_names.items())
        warn(
            f"{len(later_names):,} objects of earlier batches have no official designation here, and the MPC lets no "
            f"trkSub span two messages, so they go under new ones: {listed}. Record the designations that it sends "
            "with `pysso designate` before the next batch"
        )
    later = pa.array(later_names.values(), pa.string()).take(
        pc.index_in(rows["discovery_id"], pa.array(later_names, pa.int64()))
    )
    reported = pa.array(partly_sent | {present_id for *_, present_id in earlier}, pa.int64())
    changed = {
        "trk_sub": pc.coalesce(later, rows["trk_sub"]),
        "has_asterisk": pc.and_not(rows["has_asterisk"], pc.is_in(rows["discovery_id"], reported)),
    }
    return pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | changed)


def record_batch(db: Session, path: Path, to: str, rows: pa.Table, content: bytes) -> int:
    """Store a new batch, with its observations and the content of its file in the format `to`, and return its id.

    Call this before the file is in place. A command killed in between then cannot put an observation in two batches.
    """
    [(batch_id,)] = db.rows(
        "export/submission_batches",
        now=datetime.now(UTC).replace(tzinfo=None),
        path=str(path).encode(errors="replace").decode(),
        format=to,
        n_observations=len(rows),
        content=gzip.compress(content, mtime=0),
    )
    db.execute("export/submitted_observations", {"new_submitted_observations": rows}, key=batch_id)
    return int(batch_id)


def mark_written(store: Store, key: int) -> None:
    """Record that the file of the batch with this id has been written."""
    with store.write("export") as db:
        db.execute("export/written_batch", key=key)


def write_again(store: Store, path: Path, key: int, to: str | None, force: bool) -> int:
    """Write a recorded batch to `path` byte for byte as it was, and return its number of observations.

    `to`, if given, must be the format that the batch had. `force` allows an existing file to be replaced.
    """
    with store.read() as db:
        known = [number for number, *_ in db.rows("export/all_submission_batches")]
        if key not in known:
            there = f"the last is {known[-1]}" if known else "--new has made none"
            raise InputError(f"there is no batch {key!r}; {there}")
        [(content, form, count, is_written)] = db.rows("export/batch", key=key)
    if to and to != form:
        raise InputError(f"batch {key} was written as {form}, and cannot be written again as {to}")
    with writing.drafts([path], force) as (draft,):
        draft.write_bytes(gzip.decompress(content))
    if not is_written:
        mark_written(store, key)
    return int(count)
