"""Choose the attributed detections that go to the MPC under a known object's name, and not under a discovery's."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.designating import official_spellings, unshared_names
from pysso.checks.findings import short_list
from pysso.errors import InputError, warn
from pysso.formats.tables.table import quoted
from pysso.store import Session


def known_observations(db: Session) -> pa.Table:
    """Return every attributed detection, with its object's `designation`.

    That is null if the catalogue gives none that the MPC takes, or gives the same to another object with detections.
    """
    if not db.settings().attribute.is_on:
        raise InputError("--known needs attributions: set identify.catalogue_file and attribute.enabled, and run")
    db.require_current("attributions")
    names, rows = unshared_names(_spellings(db)), db.fetch("export/known_astrometry")
    if not len(rows):
        warn("no detection is attributed to a known object, so the export is empty")
    owner = pc.index_in(rows["known_id"], pa.array(names, pa.int64()))
    return rows.add_column(0, "designation", pa.array(names.values(), pa.string()).take(owner))


def known_astrometry(db: Session) -> pa.Table:
    """Return the attributed detections that may go to the MPC, with the columns that its writers and batches need.

    Leave out, with a warning, those of an object with no designation of its own, and those that the export of the
    discoveries has under another name.
    """
    rows = known_observations(db)
    if len(nameless := rows.filter(pc.field("designation").is_null())):
        objects = nameless["object_id"].unique().to_pylist()
        warn(
            f"left out {len(nameless):,} observations of objects that have no designation which the MPC takes, or that "
            f"share theirs with another: {short_list(map(quoted, objects))}. Give each its own in a column permID or "
            "provID of the catalogue"
        )
    rows = rows.filter(pc.field("designation").is_valid())
    if not db.not_current(["identifications"]) and (disputed := dict(_disputed_members(db))):
        rows = _without(rows, [key for keys in disputed.values() for key in keys])
        warn(
            f"left out the observations of {len(disputed):,} discoveries that are ambiguous, or to which you gave "
            f"another designation than the catalogue's: {short_list(map(str, disputed))}. Settle them with "
            "`pysso designate`"
        )
    inferred = {number for _, _, number, _, is_inferred in db.rows("export/attributed_objects") if is_inferred}
    if numbers := [name for name in rows["designation"].unique().to_pylist() if name in inferred]:
        warn(
            f"{len(numbers):,} objects go as numbered minor planets, such as ({numbers[0]}), though the catalogue does "
            "not say that its numbers are the MPC's. Do not submit this file unless they are"
        )
    blank = {"discovery_id": pa.int64(), "trk_sub": pa.string(), "label": pa.string(), "has_asterisk": pa.bool_()}
    for name, kind in blank.items():
        rows = rows.append_column(name, pa.nulls(len(rows), kind))
    return rows.rename_columns({"designation": "object_name"})


def without_known_objects(db: Session, rows: pa.Table) -> pa.Table:
    """Return the discoveries' observations, less those that are attributed to another object, and warn of those."""
    if not db.settings().attribute.is_on:
        return rows
    spellings, given = _spellings(db), {key: name for key, name, *_ in db.rows("names/designations", identified=True)}
    others = [
        (key, detection_ids)
        for key, known_id, detection_ids, is_main in db.rows("export/attributed_members")
        if not is_main and given[key] not in spellings[known_id]
    ]
    if strays := [detection_id for _, detection_ids in others for detection_id in detection_ids]:
        warn(
            f"left out {len(strays):,} observations that are attributed to other, known objects, from the discoveries "
            f"{short_list(str(key) for key, _ in others)}. `pysso explain` names those objects, and --known writes them"
        )
    return _without(rows, strays)


def _spellings(db: Session) -> dict[int, list[str]]:
    """Return the official designations of each known object that has detections, by its `known_id`."""
    rows = db.rows("export/attributed_objects")
    return {known_id: official_spellings(number, provisional) for known_id, _, number, provisional, _ in rows}


def _disputed_members(db: Session) -> Iterator[tuple[int, list[int]]]:
    """Yield each discovery that is mainly one known object but does not go under its name, with those detections."""
    spellings = _spellings(db)
    names = {key: (given, label) for key, given, *_, label in db.rows("names/designations", identified=True)}
    for key, known_id, detection_ids, is_main in db.rows("export/attributed_members"):
        given, label = names[key]
        if is_main and (given not in spellings[known_id] if given else label != "known"):
            yield key, detection_ids


def _without(rows: pa.Table, detection_ids: list[int]) -> pa.Table:
    """Return the observations that do not have these ids."""
    return rows.filter(pc.invert(pc.is_in(rows["detection_id"], pa.array(detection_ids, pa.int64()))))
