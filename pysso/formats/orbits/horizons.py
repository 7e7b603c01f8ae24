"""Read the vectors or osculating elements that JPL Horizons prints, with the centre, frame and units in its header."""

import re
from dataclasses import replace
from typing import Any

import pyarrow as pa

from pysso.errors import InputError
from pysso.formats.orbits.nongravitational import JPL_NAMES
from pysso.formats.tables.table import Source, quoted, source_of
from pysso.formats.tables.text import TextFile

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?"
_LENGTHS, _SPEEDS = ("X", "Y", "Z", "A", "QR"), ("VX", "VY", "VZ")
_KEPT = (*_LENGTHS, *_SPEEDS, "EC", "IN", "OM", "W", "MA", "Tp")
_UNITS = {"AU-D": ("au", "au/day"), "KM-S": ("km", "km/s"), "KM-D": ("km", "km/day")}


def recognises(start: str) -> bool:
    """Return whether the start of a text file is that of an answer from Horizons."""
    # A table of the user's own may quote such a header in its comments.
    return bool(re.search(r"(?:^|[\r\n]|\\n) *(?:\$\$SOE|Target body name:)", start))


def _stated(header: str, label: str) -> str:
    """Return what follows a label in the header, without the note of its source, or nothing."""
    found = re.findall(rf"(?m)^\s*{label}\s*:\s*([^{{\n]*)", header)
    return " ".join(found[-1].split()) if found else ""


def _header_values(header: str, name: str) -> dict[str, str | None]:
    """Return the object's name, H, G and forces, and the origin and frame, that the text above one table states."""
    centre, site = _stated(header, "Center body name"), _stated(header, "Center-site name")
    origin = "sun" if centre.endswith("(10)") else "ssb" if centre.endswith("(0)") else None
    if origin is None or site.upper() not in ("", "BODY CENTER"):
        raise InputError(
            f"{name}: its centre is {quoted(f'{centre} {site}'.strip())}; ask Horizons for CENTER='500@10' or '500@0'"
        )
    # Older answers give the plane on a line of its own.
    plane = f"{_stated(header, 'Reference frame')} {_stated(header, 'Coordinate syste?m')}".strip()
    if not re.search("J2000|ICRF", plane) or re.search("(?i)B1950|FK4|of date|body", plane):
        raise InputError(f"{name}: its frame is {quoted(plane)}; ask Horizons for the ICRF or the ecliptic of J2000")
    brightness = re.search(rf"\bH=\s*({_NUMBER})\s+G=\s*({_NUMBER})?", header)
    forces = dict(re.findall(rf"\b(\w+)=\s*({_NUMBER})", header.partition("non-gravitational force model")[2]))
    return {
        "targetname": _stated(header, "Target body name") or None,
        "origin": origin,
        "frame": "ecliptic" if "ecliptic" in plane.lower() else "icrs",
        "H": brightness[1] if brightness else None,
        "G": brightness[2] if brightness else None,
    } | {term: forces.get(term) for term in JPL_NAMES}


def _records(header: str, body: str, name: str) -> list[dict[str, str]]:
    """Return the values of each time in a table, by the labels above it. They may be labelled, bare or in CSV."""
    heading = next((part for part in reversed(re.split(r"\*{10,}", header)) if part.strip()), "")
    is_csv = "," in heading
    labels = [label.strip() for label in heading.split(",")] if is_csv else heading.split()
    if not labels or not labels[0].startswith("JD") or not {"VX", "EC"} & set(labels):
        raise InputError(f"{name}: holds no orbit; ask Horizons for EPHEM_TYPE=ELEMENTS, or VECTORS with VEC_TABLE=2")
    if is_csv:
        rows = [[value.strip() for value in line.split(",")] for line in body.strip().split("\n")]
    else:
        parts = re.split(r"(?m)^\s*(\d+\.\d*) *= *[AB]\.[DC]\..*$", body)[1:]
        rows = [[day, *re.findall(_NUMBER, rest)] for day, rest in zip(parts[::2], parts[1::2], strict=True)]
    # Labelled values may be followed by their errors, which the heading does not list.
    needed = max(index for index, label in enumerate(labels) if label in _KEPT) + 1
    if short := [row for row in rows if len(row) < needed]:
        raise InputError(f"{name}: the entry at {quoted(short[0][0])} has too few values")
    time = "epoch_jd_utc" if labels[0].startswith("JDUT") else "epoch_jd_tdb"
    is_relative = "relative" in _stated(header, "Output units").lower()
    kept = [label for label in _KEPT if label in labels and not (label == "Tp" and is_relative)]
    return [{time: row[0]} | {label: row[labels.index(label)] for label in kept} for row in rows]


def open_horizons(file: TextFile, name: str) -> Source:
    """Open one or more answers from Horizons, as text or inside its service's JSON, with a row for each time."""
    text, units = file.whole().replace("\xa0", " ").replace("−", "-"), set()
    rows: list[dict[str, Any]] = []
    if text.lstrip().startswith("{"):
        text = text.replace("\\n", "\n")
    end = text.rfind("$$EOE")
    if end < 0 or "$$SOE" in text[end:]:
        raise InputError(f"{name}: is an answer from Horizons with no whole table between $$SOE and $$EOE")
    for table in text[:end].split("$$EOE"):
        header, _, body = table.partition("$$SOE")
        records = _records(header, body, name)
        stated = _header_values(header, name)
        rows += [stated | record for record in records]
        units.add(_stated(header, "Output units")[:4].upper())
    if len(units) > 1 or len({tuple(row) for row in rows}) > 1:
        raise InputError(f"{name}: joins tables of different kinds or units; give them one at a time")
    if (system := units.pop()) not in _UNITS:
        raise InputError(f"{name}: does not give its 'Output units' as one of {', '.join(_UNITS)}")
    length, speed = _UNITS[system]
    in_units = (
        dict.fromkeys(_LENGTHS, length) | dict.fromkeys(_SPEEDS, speed) | dict.fromkeys(("IN", "OM", "W", "MA"), "deg")
    )
    whole = pa.Table.from_pylist(rows)
    whole = whole.drop_columns([term for term in JPL_NAMES if rows and whole[term].null_count == len(rows)])
    return replace(source_of(name, whole), units=in_units, layout="horizons")
