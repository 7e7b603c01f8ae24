"""The layouts of surveys' own tables: what their columns mean where the usual names and units would mislead."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from pysso.errors import InputError
from pysso.formats.tables.table import Source, quoted
from pysso.formats.tables.text import TextFile


@dataclass(frozen=True)
class Layout:
    """The column names, units and time conventions of one survey's or program's tables.

    `kinds` lists the kinds of table that it applies to, and `values` the default for a field that has no column.
    """

    name: str
    kinds: tuple[str, ...] = ("exposures", "detections", "efficiency")
    signatures: tuple[str, ...] = ()
    """Sets of columns, any one of which shows that a table is in this layout."""
    columns: dict[str, tuple[list[str], str | None]] = field(default_factory=dict)
    """For each field, the columns that may hold it and their unit. An empty list means that it is never read."""
    values: dict[str, str] = field(default_factory=dict)
    time_scale: str | None = None
    time_at: str | None = None
    """The moment of the exposure that its times give, whichever column holds them, unless that one's name says."""
    numbered_bands: str = ""
    """The letters of the bands that it numbers from 1, in that order."""
    in_radians: bool = False
    """Whether its angles are in radians, unless they are too large for that."""
    unchecked: tuple[str, ...] = ()
    """Optional fields in which the format allows any number, so that a value out of range counts as missing."""


NATIVE = Layout("native")

LSSTCAM_RADIUS_DEG, RUBIN_FILL = 1.75, 0.9

_ADES = Layout(
    "ades",
    ("detections",),
    ("obsTime stn permID", "obsTime stn provID", "obsTime stn trkSub", "obsTime stn astCat"),
    {"detection_id": (["obsID", "obsSubID"], None), "exposure_s": (["exp"], "s")},
    time_scale="utc",
    time_at="middle",
    unchecked=("exposure_s",),
)

_PS1 = Layout(
    "ps1",
    ("detections",),
    ("obsTime detectID", "obsTime filterID", "obsTime uniquePspsP2id", "obsTime imageID psfFlux"),
    {
        "detection_id": (["detectID"], None),
        "exposure_id": (["imageID"], None),
        "object_name": ([], None),
        "mjd_utc": (["obsTime"], None),
        "band": (["filterID"], None),
        "sigma_ra_arcsec": (["raErr"], "arcsec"),
        "sigma_dec_arcsec": (["decErr"], "arcsec"),
        "flux_jy": (["psfFlux"], "Jy"),
        "flux_err_jy": (["psfFluxErr"], "Jy"),
        "flags": (["infoFlag"], None),
        "x": (["xPos"], "pix"),
        "y": (["yPos"], "pix"),
    },
    {"obs_code": "F51"},
    "tai",
    time_at="middle",
    numbered_bands="grizy",
)

_RUBIN = Layout(
    "rubin",
    ("detections",),
    ("diaSourceId midpointMjdTai", "diaSourceId midPointTai", "visit midpointMjdTai psfFlux", "diaSourceId visit"),
    {
        "detection_id": (["diaSourceId"], None),
        "object_name": (["ssObjectId"], None),
        "mjd_utc": (["midpointMjdTai", "midPointTai"], None),
        "sigma_ra_arcsec": (["raErr"], "deg"),
        "sigma_dec_arcsec": (["decErr", "declErr"], "deg"),
        "flux_jy": (["psfFlux", "psFlux"], "nJy"),
        "flux_err_jy": (["psfFluxErr", "psFluxErr"], "nJy"),
        "trail_length_arcsec": (["trailLength"], "arcsec"),
        "trail_angle_deg": (["trailAngle"], "deg"),
        # Rubin's x and y span a detector, and its old packed flags do not all mark faults: the mask would misread both.
        "x": ([], None),
        "y": ([], None),
        "flags": ([], None),
    },
    {"obs_code": "X05"},
    "tai",
    time_at="middle",
)

_RUBIN_VISITS = Layout(
    "rubin",
    ("exposures",),
    (
        *("expMidptMJD", "expMidpt", "visit obsStartMJD", "visitId obsStartMJD", "obsStart skyRotation"),
        *("visit skyRotation physical_filter", "ccdVisitId skyRotation", "s_ra sky_rotation"),
    ),
    {
        "exposure_id": (["visit", "visitId"], None),
        "mjd_utc": (["expMidptMJD", "expMidpt", "obsStartMJD", "obsStart"], None),
        "ra": (["ra", "s_ra"], "deg"),
        "dec": (["dec", "s_dec"], "deg"),
        "limit_mag": (["magLim", "stats_mag_lim_median", "stats_mag_lim"], "mag"),
        "fwhm_arcsec": (["seeing"], "arcsec"),
        "rotation_deg": (["skyRotation"], "deg"),
    },
    {"obs_code": "X05"},
    "tai",
    time_at="middle",
    unchecked=("limit_mag", "fwhm_arcsec"),
)

_SORCHA = Layout(
    "sorcha",
    ("detections",),
    ("ObjID fieldMJD_TAI",),
    {
        "exposure_id": (["FieldID"], None),
        "mag": (["trailedSourceMag"], "mag"),
        "mag_err": (["trailedSourceMagSigma"], "mag"),
        # Its full output repeats the input orbit, whose x and y are in au.
        "x": ([], None),
        "y": ([], None),
    },
    {"obs_code": "X05"},
    "tai",
    time_at="middle",
)

_ZTF_BANDS = ["fid", "filtercode", "filterid"]

_ZTF = Layout(
    "ztf",
    ("detections",),
    ("candid jd fid", "candid mjd fid", "candid magpsf", "fid magpsf sigmapsf"),
    {
        "detection_id": (["candid"], None),
        # `objectId` names a position on the sky, so a moving object has a new one in each exposure.
        "object_name": (["ssnamenr"], None),
        "mjd_utc": (["jd", "obsjd"], None),
        "band": (_ZTF_BANDS, None),
        "chip": (["rcid"], None),
        "mag": (["magpsf", "dcmag"], "mag"),
        "mag_err": (["sigmapsf", "dcmag_err"], "mag"),
    },
    {"obs_code": "I41", "exposure_s": "30"},
    "utc",
    time_at="start",
    numbered_bands="gri",
)

_ZTF_EXPOSURES = replace(
    _ZTF,
    kinds=("exposures",),
    signatures=("obsjd fid", "obsjd filtercode"),
    columns={name: _ZTF.columns[name] for name in ("mjd_utc", "band")},
)

_OPSIM = Layout(
    "opsim",
    ("exposures",),
    ("observationStartMJD fieldRA", "observationStartMJD_TAI fieldRA_deg", "observationId fieldRA rotSkyPos"),
    {
        "exposure_id": (["observationId"], None),
        "mjd_utc": (["observationStartMJD", "observationStartMJD_TAI"], None),
        # A visit's midpoint is halfway through `visitTime`, which includes the pause between its snaps.
        "exposure_s": (["visitTime", "visitExposureTime"], "s"),
        "ra": (["fieldRA"], "deg"),
        "dec": (["fieldDec"], "deg"),
        "limit_mag": (["fiveSigmaDepth", "fieldFiveSigmaDepth_mag"], "mag"),
        "fwhm_arcsec": (["seeingFwhmGeom", "seeingFwhmGeom_arcsec", "seeingFwhmEff"], "arcsec"),
        "rotation_deg": (["rotSkyPos", "fieldRotSkyPos_deg"], "deg"),
    },
    {"obs_code": "X05", "radius_deg": str(LSSTCAM_RADIUS_DEG), "fill_factor": str(RUBIN_FILL)},
    time_at="start",
)

# Up to version 3, OpSim had other names, and wrote radians.
_OPSIM_3 = replace(
    _OPSIM,
    signatures=("obsHistID fieldRA", "expMJD fieldRA fiveSigmaDepth"),
    columns=_OPSIM.columns
    | {
        "exposure_id": (["obsHistID"], None),
        "mjd_utc": (["expMJD"], None),
        "exposure_s": (["visitTime", "visitExpTime"], "s"),
        "fwhm_arcsec": (["FWHMgeom", "FWHMeff", "finSeeing"], "arcsec"),
    },
    in_radians=True,
)

_HELIOLINX = Layout("heliolinx", ("detections",), time_scale="utc", time_at="middle")

LAYOUTS = {
    layout.name: layout
    for layout in (NATIVE, _ADES, Layout("mpc80", ("detections",)), _PS1, _RUBIN, _ZTF, _OPSIM, _SORCHA, _HELIOLINX)
}
_FURTHER_TABLES = (_RUBIN_VISITS, _ZTF_EXPOSURES, _OPSIM_3)
"""The layouts that share their name with one of `LAYOUTS`."""
_OTHER_NAMES = {"obs80": "mpc80", "mpc": "mpc80", "panstarrs": "ps1", "diasource": "rubin", "lsst": "rubin"}

_HELIOLINX_KEYWORDS = {
    "IDCOL": ("object_name", None),
    "MJDCOL": ("mjd_utc", None),
    "RACOL": ("ra", "deg"),
    "DECCOL": ("dec", "deg"),
    "MAGCOL": ("mag", "mag"),
    "BANDCOL": ("band", None),
    "OBSCODECOL": ("obs_code", None),
    "SIGMAGCOL": ("mag_err", "mag"),
    "SIGACROSSCOL": ("sigma_ra_arcsec", "arcsec"),
    "SIGALONGCOL": ("sigma_dec_arcsec", "arcsec"),
    "TRAILLENCOL": ("trail_length_arcsec", "arcsec"),
    "TRAILPACOL": ("trail_angle_deg", "deg"),
}
_HELIOLINX_UNUSED = ("KNOWNOBJCOL", "DETQUALCOL", "EXPTIMECOL")


def layout_named(name: str) -> Layout:
    """Return the layout that the user named with `--from`, or raise `InputError`."""
    key = re.sub(r"^(ades)[-_](psv|xml|csv)$", r"\1", name.lower())
    if (layout := LAYOUTS.get(_OTHER_NAMES.get(key, key))) is None:
        raise InputError(f"--from {quoted(name)} is not one of {', '.join(LAYOUTS)}")
    return layout


def recognise_layout(source: Source, kind: str) -> Layout:
    """Return the layout that a table's file format or columns reveal, or the native layout if none does."""
    if source.layout in LAYOUTS and kind in LAYOUTS[source.layout].kinds:
        return LAYOUTS[source.layout]
    for layout in (*LAYOUTS.values(), *_FURTHER_TABLES):
        if kind in layout.kinds and any(all(map(source.find, names.split())) for names in layout.signatures):
            # Whoever put pysso's own `mjd_utc` in the place of a survey's start times has converted them.
            is_converted = layout.time_at == "start" and not source.find(*layout.columns["mjd_utc"][0])
            return NATIVE if is_converted and "mjd_utc" in source.columns else layout
    return NATIVE


def stated_layout(stated: Layout, source: Source, kind: str) -> Layout:
    """Return the layout of one table, given the layout that the user named for all the tables of a command.

    A survey's name covers each of its tables. Exposures that have pysso's own `mjd_utc` are no survey's, unless that
    survey has nothing but exposures.
    """
    if kind in stated.kinds and stated is not _OPSIM:
        return stated
    recognised = recognise_layout(source, kind)
    if kind in stated.kinds:
        return recognised if recognised.name == stated.name else stated
    if recognised is not NATIVE or "mjd_utc" in source.columns:
        return recognised
    return next((other for other in _FURTHER_TABLES if other.name == stated.name and kind in other.kinds), NATIVE)


def heliolinx_layout(source: Source, columns_file: Path | None) -> Layout:
    """Return the layout that a heliolinx column-format file, with lines such as `MJDCOL 3`, gives a table."""
    if columns_file is None:
        raise InputError("--from heliolinx needs --columns FILE, with lines such as 'MJDCOL 3'")
    columns: dict[str, tuple[list[str], str | None]] = {}
    for number, line in enumerate(TextFile(columns_file).lines(), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        keyword, location = words[0].upper(), f"{columns_file}, line {number}"
        if keyword in _HELIOLINX_UNUSED:
            continue
        if keyword not in _HELIOLINX_KEYWORDS or len(words) != 2 or not re.fullmatch(r"-?[0-9]{1,6}", words[1]):
            raise InputError(f"{location}: {quoted(line)} is not one of {', '.join(_HELIOLINX_KEYWORDS)} and a number")
        name, unit = _HELIOLINX_KEYWORDS[keyword]
        if not 1 <= int(words[1]) <= len(source.columns):
            raise InputError(f"{location}: {source.name} has columns 1 to {len(source.columns)}, and no {words[1]}")
        if name in columns:
            raise InputError(f"{location}: {keyword} is given twice")
        columns[name] = ([source.columns[int(words[1]) - 1]], unit)
    for keyword in ("MJDCOL", "RACOL", "DECCOL"):
        if _HELIOLINX_KEYWORDS[keyword][0] not in columns:
            raise InputError(f"{columns_file}: has no {keyword} line")
    return replace(_HELIOLINX, columns=columns)
