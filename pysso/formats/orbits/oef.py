"""Read OrbFit's orbital element format, OEF, in which NEODyS, AstDyS and ESA's NEOCC publish orbits and covariances."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from pysso.errors import InputError, warn
from pysso.formats import designations
from pysso.formats.orbits.accuracy.covariances import covariance_entries, symmetric_from
from pysso.formats.orbits.states import COORDINATES
from pysso.formats.tables.table import Source, quoted, source_of
from pysso.formats.tables.text import TextFile
from pysso.runtime.types import Floats

_KEPLERIAN = ("a", "e", "i", "node", "peri", "M")
_FORMS = {"KEP": _KEPLERIAN, "EQU": _KEPLERIAN, "COM": ("q", "e", "i", "node", "peri", "tp"), "CAR": COORDINATES}
_FRAMES = {"ECLM J2000": "ecliptic", "EQUM J2000": "icrs"}
_TRIANGLES = {size * (size + 1) // 2 for size in range(6, 13)}

Record = dict[str, list[float]]


def recognises(start: str) -> bool:
    """Return whether the start of a text file has the header of OEF."""
    return bool(re.search(r"(?:^|[\r\n])\s*format\s*=\s*'OEF", start))


def _keplerian(equinoctial: list[float]) -> tuple[list[float], Floats]:
    """Convert a, e sin ϖ, e cos ϖ, tan(i/2) sin Ω, tan(i/2) cos Ω and λ to Keplerian elements, with the Jacobian."""
    a_au, h, k, p, q, longitude_deg = equinoctial
    e, tangent = max(np.hypot(h, k), 1e-100), max(np.hypot(p, q), 1e-100)
    varpi_deg, node_deg = np.degrees(np.arctan2([h, p], [k, q]))
    d_a, d_h, d_k, d_p, d_q, d_longitude = np.eye(6)
    d_varpi, d_node = np.degrees((k * d_h - h * d_k) / e**2), np.degrees((q * d_p - p * d_q) / tangent**2)
    d_i = np.degrees(2 * (p * d_p + q * d_q) / (tangent * (1 + tangent**2)))
    return (
        [a_au, e, np.degrees(2 * np.arctan(tangent)), node_deg, varpi_deg - node_deg, longitude_deg - varpi_deg],
        np.array([d_a, (h * d_h + k * d_k) / e, d_i, d_node, d_varpi - d_node, d_longitude - d_varpi]),
    )


def _row(designation: str, record: Record, where: str) -> dict[str, Any]:
    """Return the row of one object, given the numbers under each of its keywords."""
    form = next((form for form in _FORMS if len(record.get(form, [])) == 6), None)
    if form is None or not record.get("MJD"):
        raise InputError(f"{where}: {quoted(designation)} needs an MJD, and six values under {', '.join(_FORMS)}")
    numbers, jacobian = _keplerian(record[form]) if form == "EQU" else (record[form], np.eye(6))
    row: dict[str, Any] = {"designation": designations.standard(designation), "epoch_mjd": record["MJD"][0]}
    row |= dict(zip(_FORMS[form], numbers, strict=True)) | dict(zip("HG", record.get("MAG", []), strict=False))
    # OrbFit's first model has an area-to-mass ratio and a Yarkovsky term. Its models of comets have more.
    if len(forces := record.get("NGR", [])) == 2 and record.get("LSP", [1])[:1] == [1]:
        row |= {"srp": forces[0], "yarkovsky": forces[1]}
    elif any(forces):
        warn(f"{where}: the non-gravitational model of {quoted(designation)} is not read, so it moves under gravity")
    if triangle := record.get("COV"):
        if len(triangle) not in _TRIANGLES:
            raise InputError(f"{where}: the covariance of {quoted(designation)} has {len(triangle)} values, not 21")
        row |= covariance_entries(_FORMS[form], jacobian @ symmetric_from(np.array([triangle]))[0] @ jacobian.T)
    return row


def open_oef(file: TextFile, name: str) -> Source:
    """Open an OEF file, whose records take one line each or several, as a table of heliocentric orbits."""
    header: dict[str, str] = {}
    records: list[tuple[str, Record, int]] = []
    for number, line in enumerate(file.lines(), 1):
        text = line.partition("!")[0].replace("−", "-")
        if setting := re.fullmatch(r"\s*(\w+)\s*=\s*'?(.*?)'?\s*", text):
            header[setting[1]] = " ".join(setting[2].split())
        elif (words := text.split()) and words != ["END_OF_HEADER"]:
            try:
                if header.get("rectype") == "1L" and (quoted_name := re.match(r"\s*'(.*?)'", text)):
                    numbers = _numbers(text[quoted_name.end() :].split())
                    record = {"MJD": numbers[:1], header.get("elem", "KEP"): numbers[1:7], "MAG": numbers[7:9]}
                    records.append((quoted_name[1], record, number))
                elif not (re.fullmatch("[A-Z]{3}", words[0]) and text[0].isspace() and records):
                    records.append((" ".join(words).strip("'"), {}, number))
                elif words[0] in (*_FORMS, "MJD", "MAG", "COV", "LSP", "NGR"):
                    records[-1][1].setdefault(words[0], []).extend(_numbers(words[1 : 2 if words[0] == "MJD" else 7]))
            except ValueError:
                raise InputError(f"{name}, line {number}: {quoted(line)} has a value that is not a number") from None
    if (frame := _FRAMES.get(header.get("refsys", "ECLM J2000"))) is None:
        raise InputError(f"{name}: its refsys is {quoted(header['refsys'])}, but pysso reads {' and '.join(_FRAMES)}")
    rows = [_row(designation, record, f"{name}, line {at}") | {"frame": frame} for designation, record, at in records]
    columns = {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}
    return replace(source_of(name, pa.table(columns)), layout="oef", line_of=lambda row: records[row - 1][2])


def _numbers(words: list[str]) -> list[float]:
    """Parse numbers, which Fortran may write as `0.5D0`."""
    return [float(word.upper().replace("D", "E")) for word in words]
