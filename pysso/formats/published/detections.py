"""Read the list of a survey's own detections, from a `.detections` file or the same table with a CDS header."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError
from pysso.formats.bands import plain_bands
from pysso.formats.tables import values
from pysso.formats.tables.lines import LineNumbers, Lines, read_lines
from pysso.formats.tables.table import Source, UserTable
from pysso.formats.tables.text import TextFile
from pysso.orbits.elements import states_from_pericentre
from pysso.runtime.types import Bools, Floats
from pysso.sky.constants import MJD_ZERO_JD

_SUFFIXES = (".detections", ".cds")
_HEADER = r"^\s*#.*\sHsur\s"
_CDS_COLUMN = r"^\s*\d+(?:- *\d+)? +[AIFE]\d[\d.]* +\S+ +(?P<label>\S+)"
_CDS_TITLE, _CDS_RULE = "Byte-by-byte Description", r"^-{20,}$"
_CLASSES = {
    "cla": "classical", "res": "resonant", "det": "detached", "sca": "scattering", "cen": "centaur",
    "jco": "jupiter_coupled", "xxx": None,
}  # fmt: skip


class PublishedDetections(NamedTuple):
    """A row for each object that a survey lists."""

    name: pa.Array
    mjd_tdb: Floats
    """The time of discovery."""
    states: Floats
    """Barycentric ICRS states at that time, shaped (object, 6)."""
    mag: Floats
    h_mag: Floats
    """The H that follows from `mag`. Both are as measured, in `band`."""
    band: pa.Array
    is_tracked: Bools
    is_characterised: Bools
    """Whether the survey's name for it marks it as part of the characterised sample."""
    classes: pa.Table
    """The authors' `dynamical_class`, `resonance` and `secure`, in pysso's terms."""


def find_detections(folder: Path) -> Path:
    """Return a folder's one `.detections` file, or else its one `.CDS` file."""
    for suffix in _SUFFIXES:
        found = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == suffix)
        if len(found) > 1:
            raise InputError(f"{folder}: has both {found[0].name} and {found[1].name}; choose one with --discoveries")
        if found:
            return found[0]
    raise InputError(f"{folder}: has no .detections or .CDS file; give the survey's discoveries with --discoveries")


def lists_detections(path: Path) -> bool:
    """Return whether a file is meant as such a list, by its name or by the column `Hsur` in its header."""
    header = rf"(?m){_HEADER}|{_CDS_TITLE}(?s:.*)\sHsur\s"
    return path.suffix.lower() in _SUFFIXES or bool(re.search(header, TextFile(path).start()))


def read_detections(path: Path) -> PublishedDetections:
    """Read such a list. Any fault is an `InputError` that names the file and the line."""
    table = _read_table(path)

    def numbers(name: str, low: float, high: float) -> Floats:
        return table.numbers(_column(table, name), True, low, high)

    def texts(name: str) -> pa.Array:
        return table.texts(_column(table, name), required=True)

    names, codes = texts("object"), pc.index_in(texts("cl"), pa.array(list(_CLASSES)))
    table.check(np.asarray(pc.index_in(names, names)) == np.arange(len(table)), "object", "has an earlier row too")
    table.check(values.flags(codes.is_valid()), "cl", f"is not one of the classes {', '.join(_CLASSES)}")
    a_au, e, mjd = numbers("a", -1e7, 1e7), numbers("e", 0, 1e4), numbers("JD", 2.4e6, 2.6e6) - MJD_ZERO_JD
    table.check(a_au * (1 - e) > 0, "a", "does not go with its e: a is positive if e < 1, else negative")
    angles_deg = numbers("i", 0, 180), numbers("Omega", -360, 720), numbers("omega", -360, 720)
    states = states_from_pericentre(a_au * (1 - e), e, *angles_deg, mjd - numbers("tperi", -1e9, 1e9))
    mag, h_mag, from_sun_au = numbers("mag", 0, 40), numbers("Hsur", -10, 40), np.linalg.norm(states[:, :3], axis=1)

    # The surveys' names for objects that were not tracked are like L4h04nt, and for uncharacterised ones like uo3e51.
    is_tracked, is_characterised = ~values.matches(names, r"\dnt$"), ~values.matches(names, r"^[uU][A-Za-z]{0,3}\d")
    # An object that was found twice may have the distance of its other discovery, so only a general fault is refused.
    is_there = (np.abs(from_sun_au / numbers("dist", 1e-3, 1e6) - 1) < 0.02) | ~is_tracked
    if np.sum(~is_there) > 0.2 * len(table):
        table.check(is_there, "dist", "is not the distance that the orbit gives, with tperi as an MJD")

    classes = pa.array(list(_CLASSES.values())).take(codes)
    is_resonant = values.matches(classes, "resonant")
    # In pysso's scheme only Neptune's resonances make a class, and an object in one of Uranus's is a Centaur.
    is_neptunes = is_resonant & values.matches(texts("p"), "^N$")
    table.check(~is_resonant | values.matches(texts("p"), "^[NU]$"), "p", "is neither N for Neptune nor U for Uranus")
    resonant = table.filter_rows(is_neptunes)
    outer, inner = (resonant.numbers(_column(table, name), True, 1, 999).astype(int) for name in "jk")
    ratios = (pa.array(each // np.gcd(outer, inner)).cast(pa.string()) for each in (outer, inner))
    rows = pa.array(np.cumsum(is_neptunes) - 1, mask=~is_neptunes)
    columns = {
        "dynamical_class": pc.if_else(is_resonant & ~is_neptunes, "centaur", classes),
        "resonance": pc.binary_join_element_wise(*ratios, ":").take(rows),
        "secure": values.matches(texts("sh"), "^S"),
    }
    bands = plain_bands(texts("Filt")).fill_null("")
    return PublishedDetections(names, mjd, states, mag, h_mag, bands, is_tracked, is_characterised, pa.table(columns))


def _column(table: UserTable, name: str) -> str:
    """Return the name of a column that must be there as it is spelt, since `Omega` is not `omega`."""
    if name not in table.source.columns:
        raise table.source.lacks(repr(name))
    return name


def _read_table(path: Path) -> UserTable:
    """Return the file's rows as text, under the names in its header."""
    lines = sum(read_lines(TextFile(path), str(path)), Lines(str(path), pa.array([], pa.string()), np.zeros(0, int)))
    if lines.match(_CDS_TITLE).any():
        first_row = np.max(np.flatnonzero(lines.match(_CDS_RULE)), initial=0) + 1
        described = pc.struct_field(pc.extract_regex(lines[:first_row].texts, _CDS_COLUMN), "label")
        labels, lines = described.drop_null().to_pylist(), lines[first_row:]
    elif len(headers := lines[lines.match(_HEADER)]):
        labels = headers.texts[0].as_py().lstrip(" #").split()
    else:
        raise InputError(f"{path}: has no header that names its columns, such as `# cl p j k sh object mag ... Hsur`")
    if len(set(labels)) < len(labels):
        raise InputError(f"{path}: its header names a column twice")
    lines = lines[~lines.match(r"^\s*#")]
    fields = pc.utf8_split_whitespace(pc.utf8_ltrim_whitespace(lines.texts))
    is_whole = np.asarray(pc.list_value_length(fields)) == len(labels)
    lines.check(is_whole, f"does not have the {len(labels)} values that the header names")
    rows, line_numbers = pa.table({name: pc.list_element(fields, n) for n, name in enumerate(labels)}), LineNumbers()
    line_numbers.parts.append(lines.numbers)
    return UserTable(Source(str(path), labels, lambda columns: [rows.select(columns)], line_of=line_numbers), rows)
