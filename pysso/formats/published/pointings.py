"""Read a survey's `pointings.list`, with the efficiency files and the spacecraft's vectors that it names."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from pysso.errors import InputError, warn
from pysso.formats.published.efficiencies import read_efficiency
from pysso.formats.published.statements import StatedLine, fortran_words, stated_lines
from pysso.formats.tables import values
from pysso.formats.tables.table import YEARS, quoted
from pysso.runtime.arrow import floats, stacked
from pysso.runtime.types import Floats
from pysso.selection.published.blocks import RATE_HOURS, SkyBlock
from pysso.sky.constants import MJD_ZERO_JD
from pysso.sky.planets import EARTH, body_state

POINTINGS_FILE = "pointings.list"

_GEOCENTRE = "500"
_SHAPES = {"rect": "[rect] width height", "poly": "poly N", "ears": "ears"}
_COMMON_FIELDS = "RA Dec JD fill code file"
_MAX_VERTICES = 1000
# The half-width and half-height of MegaCam's 36 central chips, and the width and half-height of the pair at each side.
_BODY_DEG, _EAR_DEG = np.degrees([0.008545, 0.008678]), np.degrees([0.001913, 0.004169])
_MAX_VECTOR_STEP_DAYS = 1.0


def read_blocks(folder: Path) -> list[SkyBlock]:
    """Read the blocks of a survey's folder. Any fault is an `InputError` that names the file and the line."""
    lines, blocks = stated_lines(path := folder / POINTINGS_FILE), []
    efficiency_in, vectors_in, codes = cache(read_efficiency), cache(_read_vectors), set()
    for line in lines:
        words = line.text.split()
        shape = words.pop(0) if words[0] in _SHAPES else "rect"
        n_sizes = {"rect": 2, "poly": 1, "ears": 0}[shape]
        line.require(len(words) == n_sizes + 6, f"is not a pointing of the form `{_SHAPES[shape]} {_COMMON_FIELDS}`")
        *sizes, ra_text, dec_text, jd_text, fill_text, code, file = words
        east_deg, north_deg = _offsets_deg(line, shape, sizes, lines)
        ra_deg, dec_deg = _angle_deg(line, ra_text, "RA"), _angle_deg(line, dec_text, "Dec") + north_deg
        line.require(abs(ra_deg) <= 360, "has an RA beyond 360°")
        line.require(np.abs(dec_deg).max() < 90, "reaches a pole, where the format cannot describe a block")

        jd, fill_factor = line.numbers([jd_text, fill_text], 2, "the JD and the filling factor")
        first_mjd, last_mjd = values.calendar_mjd(np.array(YEARS, float), np.ones(2), np.ones(2))
        line.require(first_mjd <= (mjd := jd - MJD_ZERO_JD) < last_mjd, f"has no JD between {YEARS[0]} and {YEARS[1]}")
        line.require(0 <= fill_factor <= 1, "has a filling factor that is not from 0 to 1")
        times_mjd = mjd + np.array([0, RATE_HOURS / 24])
        if code.isdigit():
            codes.add(code)
            observer_au = body_state(EARTH, times_mjd)[:, :3]
        else:
            observer_au = _spacecraft_au(line, *vectors_in(_named_file(line, folder, code)), times_mjd)
        outline_ra_deg, efficiency = ra_deg + east_deg / np.cos(np.radians(dec_deg)), _named_file(line, folder, file)
        blocks.append(SkyBlock(outline_ra_deg, dec_deg, mjd, fill_factor, observer_au, efficiency_in(efficiency)))
    if not blocks:
        raise InputError(f"{path}: lists no pointings")
    if others := sorted(codes - {_GEOCENTRE}):
        warn(f"{path}: as in the simulator, the observatory code {', '.join(others)} is taken as the geocentre")
    return blocks


def _named_file(line: StatedLine, folder: Path, name: str) -> Path:
    """Return the path of a file that a pointing names, which must exist."""
    line.require((folder / name).is_file(), f"names the file {quoted(name)}, which is not in the folder")
    return folder / name


def _angle_deg(line: StatedLine, text: str, name: str) -> float:
    """Return an RA or a Dec, which is in degrees unless it is an RA with colons."""
    if ":" not in text:
        return line.numbers([text], 1, f"the {name}")[0]
    # CFEPS's own list has a third colon in place of a decimal point.
    mended = re.sub(r"^([^:]+:\d+:\d+):", r"\1.", text)
    [angle_deg] = values.parse_sexagesimal_deg(pa.array([mended]), hours=name == "RA")
    line.require(np.isfinite(angle_deg), f"has {quoted(text)} where the {name} is needed")
    return float(angle_deg)


def _offsets_deg(line: StatedLine, shape: str, sizes: list[str], later: Iterator[StatedLine]) -> Floats:
    """Return how far east and north of its centre a pointing's vertices are, shaped (2, vertex).

    A polygon's are taken from the `later` lines.
    """
    if shape == "poly":
        line.require(sizes[0].isdecimal() and 3 <= int(sizes[0]) <= _MAX_VERTICES, "needs from 3 to 1,000 vertices")
        what = f"the offsets of one of the {sizes[0]} vertices of the polygon above"
        vertices = np.array([each.numbers(fortran_words(each.text), 2, what) for each in islice(later, int(sizes[0]))])
        line.require(len(vertices) == int(sizes[0]), f"is followed by only {len(vertices)} vertices")
        line.require(not _crosses_itself(vertices), "has edges that cross; list its vertices in order around it")
        return vertices.T
    if shape == "rect":
        width_deg, height_deg = line.numbers(sizes, 2, "the width and the height")
        line.require(min(width_deg, height_deg) > 0, "needs a width and a height above 0")
        quarter = np.array([[width_deg / 2, height_deg / 2]])
    else:
        quarter = np.array([_BODY_DEG, [_BODY_DEG[0], _EAR_DEG[1]], [_BODY_DEG[0] + _EAR_DEG[0], _EAR_DEG[1]]])
    half = np.vstack([quarter, quarter[::-1] * [1, -1]])
    return np.vstack([half, -half]).T


def _crosses_itself(vertices: Floats) -> bool:
    """Return whether any two edges of a polygon cross, given its vertices shaped (vertex, 2)."""
    edges, offsets = np.roll(vertices, -1, axis=0) - vertices, vertices - vertices[:, None]
    side = edges[:, None, 0] * offsets[..., 1] - edges[:, None, 1] * offsets[..., 0]
    is_straddled = side * np.roll(side, -1, axis=1) < -1e-18
    return bool((is_straddled & is_straddled.T).any())


def _read_vectors(path: Path) -> tuple[Floats, Floats]:
    """Return the times of a spacecraft's table of vectors from JPL Horizons, in order, and its barycentric states."""
    from pysso.formats.orbits.reading import read_orbits
    from pysso.formats.orbits.states import COORDINATES
    from pysso.formats.tables.containers import open_source

    if (source := open_source(path)).layout != "horizons":
        raise InputError(f"{path}: is named as an observer, but is not a table of vectors from JPL Horizons")
    table = read_orbits(source, seed=0)  # As a model, it may repeat its name.
    mjd_tdb, rows = np.unique(floats(table, "epoch_mjd_tdb"), return_index=True)
    return mjd_tdb, stacked(table, *COORDINATES)[rows]


def _spacecraft_au(line: StatedLine, mjd_tdb: Floats, states: Floats, times_mjd: Floats) -> Floats:
    """Return a spacecraft's positions at a pointing's two times, interpolated between the states of its table."""
    from scipy.interpolate import CubicHermiteSpline

    is_covered = len(mjd_tdb) > 1 and mjd_tdb[0] <= times_mjd[0] and times_mjd[1] <= mjd_tdb[-1]
    steps_days = np.diff(mjd_tdb)[np.maximum(np.searchsorted(mjd_tdb, times_mjd), 1) - 1] if is_covered else np.inf
    line.require(
        bool(np.max(steps_days) <= _MAX_VECTOR_STEP_DAYS),
        f"needs its observer's vectors, at least one a day, from its JD until {RATE_HOURS:g} hours later",
    )
    return np.asarray(CubicHermiteSpline(mjd_tdb, states[:, :3], states[:, 3:])(times_mjd))
