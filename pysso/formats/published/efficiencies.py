"""Read a block's `.eff` file, whose lines are `key= values`."""

from itertools import pairwise
from pathlib import Path

from pysso.errors import InputError, warn
from pysso.formats.bands import plain_band
from pysso.formats.published.statements import StatedLine, fortran_words, stated_lines
from pysso.selection.published.efficiency import (
    BRIGHT_MAG,
    N_PARAMETERS,
    BlockEfficiency,
    MeasuringError,
    RateBin,
    RateCut,
    TrackedFraction,
)

_NEEDED_KEYS = ("rate_cut", "track_frac", "filter")
# What the simulator assumes for a key that is left out.
_DEFAULTS = {"mag_error": "0.026 0.33 24.45 0.7 23.7 -0.3", "phot_frac": "1 0 0"}
_BIN_KEYS = ("rates", "function", "mag_lim", *(f"{function}_param" for function in N_PARAMETERS))
_PARAMETERS = {
    "single": "the peak, the magnitude at half of it, and the width",
    "double": "the peak, the magnitude at a quarter of it, and two widths",
    "square": "the peak, the curvature, the magnitude of the drop, and its width",
    "linear": "the peak, and the magnitudes at which the drop starts and ends",
    "lookup": "a magnitude and its efficiency",
}
# A fitted peak may pass 1 where the curve is wide, and so may shares that were rounded.
_MAX_PEAK, _SHARES_TOLERANCE = 2.0, 0.02

_ByKey = dict[str, list[StatedLine]]


def read_efficiency(path: Path) -> BlockEfficiency:
    """Read an efficiency file. Any fault is an `InputError` that names the file and the line."""
    general, bins = _lines_by_key(path)
    if missing := [key for key in _NEEDED_KEYS if key not in general] + ["rates"] * (not bins):
        raise InputError(f"{path}: has no line `{missing[0]}=`, which an efficiency file needs")
    for key in (key for key in _DEFAULTS if key not in general):
        warn(f"{path}: has no line `{key}=`, so the simulator's default is used: {_DEFAULTS[key]}")
        general[key] = [StatedLine(str(path), f"{key}= {_DEFAULTS[key]}")]

    [line] = general["filter"]
    line.require(len(words := _values(line)) == 1 and words[0][0].isalpha(), "does not name one band, such as r")
    band = plain_band(words[0]) or words[0]

    [line] = general["rate_cut"]
    cut = RateCut(*line.numbers(_values(line), 4, "the least and greatest rates, the direction and its half-width"))
    line.require(0 <= cut.min_arcsec_hour < cut.max_arcsec_hour, "needs two rates that rise from 0 or more")
    line.require(cut.half_width_deg > 0, "needs a half-width above 0")

    [line] = general["mag_error"]
    error = MeasuringError(*line.numbers(_values(line), 6, "four for the scatter and two for the bias"))
    line.require(min(error.bright_sigma_mag, error.peak_sigma_mag) > 0, "needs its first two values above 0")
    line.require(error.peak_at_mag > BRIGHT_MAG, f"needs its third value above {BRIGHT_MAG:g}")

    [line] = general["phot_frac"]
    one, two, three = line.numbers(_values(line), 3, "the shares with one, two and three measurements")
    is_whole = min(one, two, three) >= 0 and abs(one + two + three - 1) <= _SHARES_TOLERANCE
    line.require(is_whole, "needs three shares that add up to 1")
    one, up_to_two = min(one, 1.0), min(one + two, 1.0)

    [line] = general["track_frac"]
    tracked = TrackedFraction(*line.numbers(_values(line), 3, "the greatest fraction, a magnitude and a slope"))
    line.require(0 < tracked.peak <= 1, "needs a greatest fraction above 0 and at most 1")
    shares = one, up_to_two - one, 1 - up_to_two
    return BlockEfficiency(path.name, band, cut, error, shares, tracked, tuple(map(_rate_bin, bins)))


def _values(line: StatedLine) -> list[str]:
    """Return the words after a line's equals sign."""
    return fortran_words(line.text.partition("=")[2])


def _lines_by_key(path: Path) -> tuple[_ByKey, list[_ByKey]]:
    """Return the lines that hold for the whole block, and those of each bin of rate. Only `lookup_param` may repeat."""
    general: _ByKey = {}
    bins: list[_ByKey] = []
    for line in stated_lines(path):
        key, equals, _ = (part.strip() for part in line.text.partition("="))
        line.require(bool(equals), "is not of the form `key= values`; a comment starts with #")
        keys = (*_NEEDED_KEYS, *_DEFAULTS, *_BIN_KEYS)
        line.require(key in keys, f"has none of the keys {', '.join(keys)}")
        if key == "rates":
            bins.append({})
        line.require(bool(bins) or key not in _BIN_KEYS, "comes before any line `rates=`")
        own = (bins[-1] if key in _BIN_KEYS else general).setdefault(key, [])
        line.require(not own or key == "lookup_param", f"repeats the key {key}; take out one of the two lines")
        own.append(line)
    return general, bins


def _rate_bin(lines: _ByKey) -> RateBin:
    """Return the bin that a line `rates=` and those after it state."""
    [line] = lines["rates"]
    low, high = sorted(line.numbers(_values(line), 2, "the least and greatest rates"))
    line.require("function" in lines, "is followed by no line `function=`")
    [line] = lines["function"]
    function = " ".join(_values(line))
    line.require(function in N_PARAMETERS, f"names none of the functions {', '.join(N_PARAMETERS)}")
    line.require(f"{function}_param" in lines, f"is followed by no line `{function}_param=`")

    stated = lines[f"{function}_param"]
    rows = [line.numbers(_values(line), N_PARAMETERS[function], _PARAMETERS[function]) for line in stated]
    for line, row in zip(stated, rows, strict=True):
        line.require(0 <= row[function == "lookup"] <= _MAX_PEAK, "has an efficiency that is not a fraction of 1")
        widths_mag = {"lookup": [], "linear": [row[-1] - row[-2]], "double": row[-2:]}.get(function, row[-1:])
        line.require(all(width_mag > 0 for width_mag in widths_mag), "needs a drop whose width is above 0")
    for line, (earlier, later) in zip(stated[1:], pairwise(rows), strict=True):
        line.require(later[0] > earlier[0], "is not fainter than the point before it")

    limits_mag = [line.numbers(_values(line), 1, "the limiting magnitude")[0] for line in lines.get("mag_lim", [])]
    limit_mag = next((mag for mag in limits_mag if mag > 0), None)
    return RateBin((low, high), function, tuple(number for row in rows for number in row), limit_mag)
