"""Write astrometry for the Minor Planet Center: ADES as XML or PSV, and the 80-column format.

Each writer takes rows of `object_name` (a designation, or null), `trk_sub, mjd_utc, ra, dec, obs_code` and, where
known, `detection_id, source_id, sigma_arcsec, mag, mag_err, band`, `geocentric_x_km` to `geocentric_z_km`, and
`has_asterisk`, which marks a new object's discovery observation. The trkSub is written only if there is no designation.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from erfa import ufunc

from pysso.errors import InputError, warn
from pysso.formats import bands, designations
from pysso.formats.detections import mpc_codes
from pysso.formats.detections.mpc_codes import check_listed
from pysso.formats.detections.observers import WGS84
from pysso.formats.tables.table import quoted
from pysso.sky import stations
from pysso.sky.constants import AU_KM, MJD_ZERO

Row = dict[str, Any]

UNSTATED = "Not stated"

_HEADER_WIDTH, _MAX_NOTES, _MAX_ID_LENGTH = 76, 6, 35
_ROVING = ("247", "270")
_APERTURES_M = {"F51": 1.8, "F52": 1.8, "X05": 8.4, "W84": 4.0}
# In the order that the standard's XML schema demands.
_FIELDS = (
    *("permID", "provID", "trkSub", "obsSubID", "mode", "stn", "sys", "ctr", "pos1", "pos2", "pos3", "obsTime"),
    *("ra", "dec", "rmsRA", "rmsDec", "astCat", "mag", "rmsMag", "band", "disc", "notes", "remarks"),
)


@dataclass(frozen=True)
class Submission:
    """The details of an MPC submission that a store does not know: the people, telescope, star catalogue and bands."""

    submitter: str | None = None
    measurers: Sequence[str] = ()
    telescope_design: str = "reflector"
    aperture_m: float | None = None
    detector: str = "CCD"
    ast_cat: str = "UNK"
    mode: str = "CCD"
    observers: Sequence[str] = ()
    bands: Mapping[str, str] = field(default_factory=dict)
    """The MPC's name for each of the survey's bands; `none` leaves its magnitudes out."""
    notes: str = ""
    ack: str | None = None
    ack_to: str | None = None

    def __post_init__(self) -> None:
        for people in ("measurers", "observers"):
            if isinstance(name := getattr(self, people), str):
                object.__setattr__(self, people, (name,))
        for option, texts, max_length in (
            ("--measurer", self.measurers, 100),
            ("--observer", self.observers, 100),
            ("--submitter", [self.submitter or UNSTATED], 100),
            ("--telescope", [self.telescope_design], 35),
            ("--detector", [self.detector], 25),
            ("--ack", [self.ack or UNSTATED], _HEADER_WIDTH),
            ("--ack-to", [self.ack_to or UNSTATED], _HEADER_WIDTH),
        ):
            for text in (text for text in texts if not _is_valid_text(text, max_length)):
                raise InputError(
                    f"{option} {quoted(text)} must be one line of 1 to {max_length} characters, with no '|'"
                )
        # A well-formed code that the MPC does not list is refused later, and only by a format that would write it.
        for option, code, listed in (
            ("--ast-cat", self.ast_cat, mpc_codes.CATALOGUES),
            ("--mode", self.mode, mpc_codes.MODES),
        ):
            if not re.fullmatch(r"[-.\w]+", code, re.ASCII):
                check_listed(option, code, listed)
        for band in set(self.bands.values()) - {"none"}:
            check_listed("--band", band, mpc_codes.BANDS)
        for note in self.notes:
            check_listed("--note", note, list(mpc_codes.NOTES))
        if len(self.notes) > _MAX_NOTES:
            raise InputError(f"--note takes at most {_MAX_NOTES} letters, not {quoted(self.notes)}")
        if self.aperture_m is not None and not 0.01 <= self.aperture_m < 1000:
            raise InputError(f"--aperture {self.aperture_m} is not a telescope's aperture in metres")
        # A CMOS detector and the mode CMO imply each other, so either one overrides the other's default.
        if self.mode == "CCD" and "CMOS" in self.detector.upper():
            object.__setattr__(self, "mode", "CMO")
        elif self.mode.upper() == "CMO" and self.detector == "CCD":
            object.__setattr__(self, "detector", "CMOS")

    def unstated(self, obs_codes: Iterable[str]) -> list[str]:
        """Return the command-line options that were not given, and for which a placeholder is written."""
        no_aperture = self.aperture_m is None and not set(obs_codes) <= set(_APERTURES_M)
        lacking = {"--submitter": not self.submitter, "--aperture": no_aperture, "--ast-cat": self.ast_cat == "UNK"}
        return [option for option, lacks in lacking.items() if lacks]

    def context(self, obs_code: str) -> dict[str, list[tuple[str, str]]]:
        """Return a station's ADES `obsContext`, as the (tag, text) children of each of its elements."""
        aperture_m, submitter = self.aperture_m or _APERTURES_M.get(obs_code, 1.0), self.submitter or UNSTATED
        parts = {
            "observatory": [("mpcCode", obs_code)],
            "submitter": [("name", submitter)],
            "observers": [("name", name) for name in self.observers],
            "measurers": [("name", name) for name in self.measurers or [submitter]],
            "telescope": [
                ("design", self.telescope_design),
                ("aperture", f"{aperture_m:.2f}"),
                ("detector", self.detector),
            ],
        }
        return {tag: children for tag, children in parts.items() if children}


def _is_valid_text(text: str, max_length: int) -> bool:
    """Return whether text is a valid ADES value: printable, not blank, with no `|`, and within `max_length`."""
    return bool(text.strip()) and text.isprintable() and len(text) <= max_length and "|" not in text


def _observer_position(row: Row) -> tuple[str, list[float]] | None:
    """Return the ADES `sys` and three coordinates of a satellite or roving observer, or None for a fixed station."""
    if stations.is_fixed(row["obs_code"]):
        return None
    offset_km = np.array([row[f"geocentric_{axis}_km"] for axis in "xyz"])
    if row["obs_code"] not in _ROVING:
        return ("ICRF_KM", list(offset_km)) if np.abs(offset_km).max() < 1e7 else ("ICRF_AU", list(offset_km / AU_KM))
    earth_axes = stations.earth_fixed_to_icrs(np.full(3, row["mjd_utc"]), np.eye(3))
    longitude, latitude, height_m, _ = ufunc.gc2gd(WGS84, 1000 * earth_axes @ offset_km)
    return "WGS84", [np.degrees(longitude) % 360, np.degrees(latitude), height_m]


def _format_error(value: float | None, decimals: int) -> str | None:
    """Format an uncertainty within the width and range that ADES allows. None stays None."""
    return None if value is None else f"{min(max(value, 10**-decimals), 99):.{decimals}f}"


def _ades_fields(row: Row, submission: Submission) -> dict[str, str]:
    """Return one observation's ADES fields as text, in the schema's order, omitting those that are unknown."""
    name, moment = row.get("object_name"), MJD_ZERO + timedelta(milliseconds=round(row["mjd_utc"] * 86_400_000))
    own_id = row.get("source_id") or ""
    fields = {
        "permID" if name and designations.is_permanent(name) else "provID": name,
        "trkSub": None if name else row["trk_sub"],
        "obsSubID": own_id if _is_valid_text(own_id, _MAX_ID_LENGTH) and own_id.isascii() else row.get("detection_id"),
        "mode": submission.mode,
        "stn": row["obs_code"],
        "obsTime": moment.isoformat(timespec="milliseconds") + "Z",
        "ra": f"{round(row['ra'], 7) % 360:.7f}",
        "dec": f"{row['dec']:+.7f}",
        "rmsRA": _format_error(row.get("sigma_arcsec"), 4),
        "rmsDec": _format_error(row.get("sigma_arcsec"), 4),
        "astCat": submission.ast_cat,
        "disc": "*" if row.get("has_asterisk") else None,
        "notes": submission.notes or None,
        "remarks": f"discovery {row['discovery_id']}" if row.get("discovery_id") is not None else None,
    }
    if observer := _observer_position(row):
        decimals = {"ICRF_KM": 4, "ICRF_AU": 10, "WGS84": 6}[observer[0]]
        fields |= {"sys": observer[0], "ctr": 399} | {
            f"pos{k}": f"{x:.{decimals}f}" for k, x in enumerate(observer[1], 1)
        }
    if row["band"]:
        fields |= {"mag": f"{row['mag']:.3f}", "rmsMag": _format_error(row.get("mag_err"), 3), "band": row["band"]}
    return {key: str(fields[key]) for key in _FIELDS if fields.get(key) is not None}


def _by_station(rows: pa.Table, submission: Submission, in_columns: bool = False) -> dict[str, list[Row]]:
    """Group observations by station, with each `band` translated to the MPC's name, or with `in_columns` its letter.

    The band is empty or None where the magnitude cannot be written.
    """
    blocks: dict[str, list[Row]] = {}
    mapped = {bands.plain_band(ours): theirs for ours, theirs in submission.bands.items()} | dict(submission.bands)
    unlisted, seen = Counter[str](), set()
    for row in rows.to_pylist():
        seen.add(ours := row.get("band"))
        band = mapped.get(ours) or bands.ades_band(ours, row["obs_code"]) or ""
        band = mpc_codes.BANDS.get(band, "") if in_columns or band == "none" else band
        is_measured = row.get("mag") is not None and -5 <= row["mag"] <= 35
        if is_measured and not band and mapped.get(ours) != "none":
            unlisted[ours or bands.UNKNOWN] += 1
        blocks.setdefault(row["obs_code"], []).append(row | {"band": band if is_measured else None})
    if unlisted:
        warn(
            f"left out {unlisted.total():,} magnitudes in bands that the MPC does not take in this format: "
            f"{', '.join(map(quoted, sorted(unlisted)))}; say what each is with --band YOURS=THEIRS"
        )
    if blocks and (unused := [ours for ours in submission.bands if not {ours, bands.plain_band(ours)} & seen]):
        warn(f"--band names {', '.join(map(quoted, unused))}, but no detection that is written has that band")
    return dict(sorted(blocks.items()))


def _ades_blocks(rows: pa.Table, submission: Submission) -> dict[str, list[Row]]:
    """Check the submission's options for ADES, and return the observations grouped by station."""
    check_listed("--ast-cat", submission.ast_cat, mpc_codes.CATALOGUES)
    check_listed("--mode", submission.mode, mpc_codes.MODES)
    if submission.ack or submission.ack_to:
        warn("ADES has no line for --ack or --ack-to: give them to the MPC's form, as ack and ac2")
    return _by_station(rows, submission)


def ades_xml(rows: pa.Table, submission: Submission) -> str:
    """Return the text of an ADES 2022 XML submission, with one block for each station."""

    def add(parent: ElementTree.Element, tag: str, children: Iterable[tuple[str, str]]) -> None:
        element = ElementTree.SubElement(parent, tag)
        for key, text in children:
            ElementTree.SubElement(element, key).text = text

    root = ElementTree.Element("ades", version="2022")
    for obs_code, observations in _ades_blocks(rows, submission).items():
        block = ElementTree.SubElement(root, "obsBlock")
        context, data = ElementTree.SubElement(block, "obsContext"), ElementTree.SubElement(block, "obsData")
        for tag, children in submission.context(obs_code).items():
            add(context, tag, children)
        for row in observations:
            add(data, "optical", _ades_fields(row, submission).items())
    ElementTree.indent(root)
    return f"<?xml version='1.0' encoding='UTF-8'?>\n{ElementTree.tostring(root, encoding='unicode')}\n"


def ades_psv(rows: pa.Table, submission: Submission) -> str:
    """Return the text of an ADES 2022 PSV submission, with one block for each station."""
    lines = ["# version=2022"] + ([] if len(rows) else ["trkSub|mode|stn|obsTime|ra|dec|astCat"])
    for obs_code, observations in _ades_blocks(rows, submission).items():
        for tag, children in submission.context(obs_code).items():
            lines += [f"# {tag}", *(f"! {key} {text}" for key, text in children)]
        records = [_ades_fields(row, submission) for row in observations]
        widths = {key: max(len(record.get(key, "")) for record in records) for key in _FIELDS}
        widths = {key: max(width, len(key)) for key, width in widths.items() if width}
        for record in [{key: key for key in widths}, *records]:
            lines.append("|".join(record.get(key, "").ljust(width) for key, width in widths.items()).rstrip())
    return "\n".join(lines) + "\n"


def _sexagesimal(steps: int, decimals: int) -> str:
    """Format an angle as `HH MM SS.sss` or `DD MM SS.ss`, given as a whole number of steps of 10^-decimals seconds.

    Rounding to steps beforehand ensures that 60 seconds is never written.
    """
    seconds, fraction = divmod(steps, 10**decimals)
    return f"{seconds // 3600:02d} {seconds // 60 % 60:02d} {seconds % 60:02d}.{fraction:0{decimals}d}"


def _second_line(frame: str, position: list[float]) -> str:
    """Return columns 33-77 of an observation's second line, which give the observer's position."""
    if frame == "WGS84":
        return f"1 {position[0]:10.6f} {position[1]:+010.6f} {round(position[2]):5d}".ljust(45)
    decimals = 8 if frame == "ICRF_AU" else 4
    parts = [("-" if x < 0 else "+") + f"{abs(x):10.{decimals}f}"[:10] for x in position]
    return f"{2 if frame == 'ICRF_AU' else 1} {' '.join(parts)}".ljust(45)


def _lines_80(row: Row, note: str, technique: str) -> list[str]:
    """Return one observation's 80-column line, and its second line if the observer is a satellite or roving."""
    name = designations.to_columns(row.get("object_name") or "") or f"     {row['trk_sub']:<7}"
    day, microdays = divmod(round(row["mjd_utc"] * 1e6), 10**6)
    date = f"{MJD_ZERO + timedelta(days=day):%Y %m %d}.{microdays:06d}"
    ra = _sexagesimal(round(row["ra"] * 240_000) % 86_400_000, 3)
    dec = ("-" if row["dec"] < 0 else "+") + _sexagesimal(round(abs(row["dec"]) * 360_000), 2)
    brightness = f"{row['mag']:5.2f}{row['band']}" if row["band"] else ""
    observer, asterisk = _observer_position(row), "*" if row.get("has_asterisk") else " "
    kind = technique if observer is None else "V" if observer[0] == "WGS84" else "S"
    lines = [f"{name}{asterisk}{note:1}{kind}{date}{ra}{dec}{'':9}{brightness:12}{row['obs_code']}"]
    if observer:
        lines.append(f"{name} {note:1}{kind.lower()}{date}{_second_line(*observer)}{row['obs_code']}")
    return lines


def _header_80(obs_code: str, submission: Submission) -> list[str]:
    """Return the header lines (`COD`, `CON`, `OBS` and so on) of one station's 80-column batch."""
    context = {tag: [text for _, text in children] for tag, children in submission.context(obs_code).items()}
    design, aperture, detector = context["telescope"]
    entries = [
        ("COD", obs_code),
        ("CON", submission.submitter),
        *(("OBS", name) for name in context.get("observers", context["measurers"])),
        *(("MEA", name) for name in context["measurers"]),
        ("TEL", f"{aperture}-m {design} + {detector}"),
        ("NET", mpc_codes.net_name(submission.ast_cat)),
        ("ACK", submission.ack),
        ("AC2", submission.ack_to),
    ]
    lines = [f"{keyword} {text}" for keyword, text in entries if text not in (None, UNSTATED, "UNK")]
    for line in (line for line in lines if len(line) > 80):
        raise InputError(f"the header line {quoted(line)} is longer than 80 columns")
    return lines


def mpc80(rows: pa.Table, submission: Submission) -> str:
    """Return the text of an 80-column submission. It has headers only if a submitter or an acknowledgement is given."""
    if len(submission.notes) > 1:
        raise InputError("80 columns cannot hold more than one --note; write ADES")
    if submission.notes and submission.notes in mpc_codes.ADES_ONLY_NOTES:
        raise InputError(f"the MPC takes --note {submission.notes} in ADES alone; write ADES, or leave the note out")
    if not (technique := mpc_codes.MODES.get(submission.mode.upper(), "")):
        warn(f"80 columns have no mark for --mode {quoted(submission.mode)}, so the lines say CCD")
    lines = []
    for obs_code, observations in _by_station(rows, submission, in_columns=True).items():
        if submission.submitter or submission.ack or submission.ack_to:
            lines += _header_80(obs_code, submission)
        lines += [line for row in observations for line in _lines_80(row, submission.notes, technique or "C")]
    return "".join(line + "\n" for line in lines)
