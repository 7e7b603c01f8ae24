"""Stores an outside linker's linkages, once each of their detections is recognised."""

import numpy as np
import pyarrow as pa

from pysso.api.linkers.detections import detections_in, require_masked, require_pass, session_on
from pysso.errors import InputError
from pysso.formats.export_ids import could_be_exported, exposure_rows
from pysso.formats.linkages import GivenLinkages
from pysso.runner.exports import LinkerExport, changes_since, present_exports, record_export, recorded_exports
from pysso.runtime.arrow import ints
from pysso.runtime.types import Ints
from pysso.store import Session, Store

# A source may be split into two or three detections. A linkage with more than this at once is no object.
_MAX_AT_ONE_TIME = 5
_SAMPLE_IDS = 200


def import_linkages(store: Store, given: GivenLinkages, pass_number: int | None) -> int:
    """Store the linkages that are new, all or none, and return their number.

    Detections are known by an export's ids, which also tell the pass. If the ids are not those, and `given` has the
    detections' positions, they are known by those.
    """
    with store.exclusive("import"):
        with store.read() as db:
            require_pass(db.settings(), pass_number)
            if not len(given.linkages):
                return 0
            export = _export_behind(db, given)
        if pass_number is not None and (export is None or export.pass_number != pass_number):
            raise InputError(f"{given.name}: its ids are {_whose(export)}, not those of pass {pass_number}")
        matches = _matches_by_id(store, given, export) if export else None
        with store.write("import") as db:
            if matches is None:
                _match_by_position(db, given)
                export = None if db.not_current(["unmasked_detections"]) else present_exports(db)[None]
            else:
                db.execute("linker/given_matches", {"new_matches": matches})
            if export:
                record_export(db, export)
            return _store(db, given, export.pass_number if export else None)


def _whose(export: LinkerExport | None) -> str:
    """Return a phrase that says whose ids an export has."""
    if export is None:
        return "not an export's"
    return "those of the export without --pass" if export.pass_number is None else f"those of pass {export.pass_number}"


def _best_match(exports: list[LinkerExport], ids: Ints) -> LinkerExport | None:
    """Return the export that made most of a sample of the ids, if one made at least a fifth of them."""
    sample, keyed = ids[:: len(ids) // _SAMPLE_IDS + 1], [each for each in exports if each.export_key]
    fractions = [could_be_exported(str(each.export_key), sample).mean() for each in keyed]
    return keyed[int(np.argmax(fractions))] if max(fractions, default=0) >= 0.2 else None


def _export_behind(db: Session, given: GivenLinkages) -> LinkerExport | None:
    """Return the export of the present detections that gave these ids, or None if they are to be known by position.

    Raise `InputError` if the ids are those of a stale export, or are foreign and all that there is.
    """
    if given.ids is None:
        return None
    earlier = _best_match(recorded_exports(db), given.ids)
    if earlier or given.positions is None or not db.not_current(["unmasked_detections"]):
        require_masked(db)
        if present := _best_match(list(present_exports(db).values()), given.ids):
            return present
    if earlier:
        raise InputError(
            f"{given.name}: is from a stale export. Since then there has been a change of "
            f"{changes_since(earlier, db.settings()) or 'the catalogue'}, so its ids no longer name the same "
            "detections. Undo that, or export and link the detections again"
        )
    if given.positions is None:
        raise InputError(
            f"{given.name}: its detections' ids, such as {given.ids[0]}, are from no export of this store. They must "
            "be the `detection_id` that `pysso linker export` wrote, not row numbers or the catalogue's own ids"
        )
    return None


def _matches_by_id(store: Store, given: GivenLinkages, export: LinkerExport) -> pa.Table:
    """Return the stored detection behind each exported id. Raise `InputError` for one that the export did not have."""
    assert given.ids is not None
    with session_on(store, export.pass_number) as db:
        exposures = db.fetch("linker/exposures")
        rows = np.intersect1d(exposure_rows(str(export.export_key), len(exposures), given.ids), range(len(exposures)))
        order, is_found, parts = np.argsort(given.ids), np.zeros(len(given.ids), bool), []
        ordered_ids = given.ids[order]
        for found in detections_in(db, export, exposures, rows):
            ids = ints(found, "exported_id")
            nearest = order[np.minimum(np.searchsorted(ordered_ids, ids), len(order) - 1)]
            found, row_index = found.filter(is_wanted := given.ids[nearest] == ids), nearest[is_wanted]
            times = exposures.select(["night", "mjd_utc"]).take(found["exposure_row"])
            columns = {name: found[name] for name in ("detection_id", "healpix")} | {"row_index": row_index}
            parts.append(pa.table(columns | dict(zip(times.column_names, times.columns, strict=True))))
            is_found[row_index] = True
    if not is_found.all():
        raise InputError(
            f"{given.name}: {given.ids[np.argmin(is_found)]} is not a detection of the export that the others are from "
            f"({np.sum(~is_found):,} of its {len(is_found):,} are not). Import each export's linkages from a file of "
            "their own, with the ids unchanged"
        )
    return pa.concat_tables(parts)


def _match_by_position(db: Session, given: GivenLinkages) -> None:
    """Create `detection_matches` from the detections' stations, times and positions, or raise `InputError`."""
    shown = {"new_detections": given.positions}
    db.execute("linker/matches", shown)
    for row, mjd_utc, ra, dec, count in db.rows("linker/unmatched", shown):
        raise InputError(
            f"{given.positions_name}, row {row}: the store has no detection at MJD {mjd_utc}, RA {ra}, Dec {dec} "
            f"({count:,} of the linkages' detections are missing). Link an export of this store, or ingest the "
            "detections that heliolinx read"
        )


def _store(db: Session, given: GivenLinkages, pass_number: int | None) -> int:
    """Store the new linkages, whose detections are in `detection_matches`, and return their number."""
    shown, params = {"new_linkages": given.linkages, "new_members": given.members}, {"pass": pass_number}
    for (number,) in db.rows("linker/crowded", shown, most=_MAX_AT_ONE_TIME):
        raise InputError(
            f"{given.name}: linkage {given.label(number)} has more than {_MAX_AT_ONE_TIME} detections at one time, so "
            "it is not one object; if it marks the detections that were not linked, leave those rows out"
        )
    db.execute("linker/unstored_linkages", shown, **params)
    db.execute("linker/imported_detections", shown, **params)
    if added := db.execute("linker/imported_linkages", shown, path=given.name, **params):
        db.mark_changed("imported_linkages", "imported_detections")
    return added


def forget_linkages(store: Store, pass_number: int | None) -> int:
    """Remove the imported linkages and release the exports, of one pass or of all, and count those linkages."""
    with store.write("import") as db:
        require_pass(db.settings(), pass_number)
        params = {"pass": pass_number}
        db.execute("linker/forgotten_exports", None, **params)
        db.execute("linker/no_imported_detections", None, **params)
        if removed := db.execute("linker/no_imported_linkages", None, **params):
            db.mark_changed("imported_linkages", "imported_detections")
    return removed
