"""Record the official designations that the MPC gave to discoveries, and choose the one that each is exported under."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from pysso.api.names import ids_by_trk_sub, resolve_name
from pysso.checks.findings import short_list
from pysso.errors import InputError, warn
from pysso.formats.designations import official
from pysso.formats.mpc_reply import read_reply
from pysso.formats.tables.table import quoted
from pysso.store import Session

_GIVEN = pa.schema({"discovery_id": pa.int64(), "designation": pa.string()})
_NAMES = pa.schema({"discovery_id": pa.int64(), "object_name": pa.string(), "label": pa.string()})


def designate(db: Session, given: Mapping[int | str, int | str | None] | Path) -> dict[int, str | None]:
    """Record designations, from a mapping by id or trkSub or from the MPC's reply, and return them by present id.

    None in a mapping clears a discovery's designation.
    """
    pairs = read_reply(given, ids_by_trk_sub(db)) if isinstance(given, Path) else given.items()
    chosen: dict[int, str | None] = {}
    for name, text in pairs:
        key = _present_id(db, name)
        designation = None if text is None else official(str(text))
        if text is not None and designation is None:
            raise InputError(f"{quoted(text)} is not a designation, such as 2060, 2014 XA1, K14X01A or P/2019 LD2")
        if chosen.setdefault(key, designation) != designation:
            warn(f"discovery {key} is given both {chosen[key]} and {designation}, and keeps the first; tell the MPC")
    db.execute("names/cleared_designations", ids=list(chosen))
    rows = pa.table([list(chosen), list(chosen.values())], _GIVEN)
    db.execute("names/given_designations", {"new_given_designations": rows})
    official_names(db, identified=not db.not_current(["identifications"]))  # Warns now of what an export would.
    return chosen


def _present_id(db: Session, name: int | str) -> int:
    """Return the present id of the discovery with this id or trkSub. Raise `InputError` if it cannot be designated."""
    found = resolve_name(db, name)
    if found.is_injected:
        raise InputError(f"discovery {found.discovery_id} is an injected object, so it can have no designation")
    if found.discovery_id < 0:
        raise InputError(f"discovery {found.discovery_id} has no lasting name yet; use `pysso run` first")
    if found.remark:
        warn(f"{found.remark} The designation is that of discovery {found.discovery_id}, whenever it is found")
    return found.discovery_id


def official_names(db: Session, *, identified: bool) -> pa.Table:
    """Return `discovery_id`, `object_name` and `label` for the real discoveries that are not rejected, by id.

    The name is the designation that a person gave, or if `identified`, the catalogue's number or provisional
    designation. It is null if there is none that the MPC takes, or if it would stand for two discoveries. The label is
    `known` if a person gave a designation, and otherwise that of `identify`, or `new` unless `identified`.
    """
    rows = db.rows("names/designations", identified=identified)
    spellings: dict[int, list[str]] = {}  # Each discovery's designations, with the preferred one first.
    nameless, disputed = [], []
    for key, given, number, packed, catalogue_name, _ in rows:
        listed = official_spellings(number, packed)
        spellings[key] = listed if given is None or given in listed else [given]
        if catalogue_name and not spellings[key]:
            nameless.append(f"{key} ({quoted(catalogue_name)})")
        if given and listed and given not in listed:
            disputed.append(f"{key} ({given}, not {listed[0]})")
    chosen = unshared_names(spellings)
    shared = {key: names[-1] for key, names in spellings.items() if names and not chosen[key]}
    _warn_of(
        nameless,
        "are known, but the catalogue gives no designation that the MPC takes, so they go under a trkSub",
        "Put their designations in a column permID or provID, or give them with `pysso designate`",
    )
    _warn_of(
        [f"{key} ({name})" for key, name in sorted(shared.items(), key=lambda item: item[1])],
        "share a designation with another, so they go under a trkSub",
        "Correct it with `pysso designate`, or tell the MPC if they are one object",
    )
    _warn_of(
        disputed,
        "go under the designation that you gave, which is not the catalogue's",
        "`pysso designate --clear` takes yours back",
    )
    labels = ["known" if given else label or "new" for _, given, *_, label in rows]
    return pa.table([list(chosen), list(chosen.values()), labels], _NAMES)


def official_spellings(number: str | None, provisional: str | None) -> list[str]:
    """Return those of an object's number and provisional designation that the MPC takes, unpacked and in that order."""
    return list(dict.fromkeys(filter(None, (official(name) for name in (number, provisional) if name))))


def unshared_names(spellings: Mapping[int, list[str]]) -> dict[int, str | None]:
    """Return the first of each object's designations that no other has, or None if another has its last.

    So two objects that share only a number can each go under their provisional designation.
    """
    n_holders = Counter(name for names in spellings.values() for name in names)
    unshared = {key: [name for name in names if n_holders[name] == 1] for key, names in spellings.items()}
    return {key: names[0] if names and names[-1] == spellings[key][-1] else None for key, names in unshared.items()}


def _warn_of(discoveries: list[str], what: str, remedy: str) -> None:
    """Warn, if there are any `discoveries`, that they are as `what` says."""
    if discoveries:
        warn(f"{len(discoveries):,} discoveries {what}: {short_list(discoveries)}. {remedy}")
