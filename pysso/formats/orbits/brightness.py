"""Read the absolute magnitudes, colours, light curves and phase slopes in a table of orbits, and convert bands."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError, warn
from pysso.formats.detections.observations import mask_placeholder_mags
from pysso.formats.orbits import ossos
from pysso.formats.orbits.states import COORDINATES
from pysso.formats.tables import values
from pysso.formats.tables.table import UserTable, quoted, split_unit
from pysso.runtime.arrow import floats, nullable, stacked
from pysso.runtime.types import Floats

if TYPE_CHECKING:
    from pysso.observing.objects import Objects
    from pysso.settings import Settings

_BAND = "[ugrizywocUBVRIYGZ]"
_COLOUR = re.compile(rf"({_BAND})(?: ?[-_−] ?| )({_BAND})")
_H_NAMES = ("h_mag", "H", "H_r", "H_V", *(f"H_{band}" for band in "gizyuw"), "abs_mag", "absolute_magnitude")
_IN_BAND, _COLOUR_IN = "h_in_", "colour_in_"
_MIN_LEVERAGE = 0.2  # Two bands that are nearer in wavelength than r and i say little of the redness.


def _h_column(table: UserTable) -> str | None:
    """Return the name of the column that holds the absolute magnitude H, or None."""
    banded = (column for column in table.source.columns if re.fullmatch(r"H[_ ][A-Za-z]", split_unit(column)[0]))
    return table.find(*_H_NAMES, "mpcH", "H_int") or next(banded, None)


def _colour_columns(table: UserTable) -> dict[str, tuple[str, str]]:
    """Return the two bands of each column that is named as a colour, such as `g-r`."""
    named = ((column, _COLOUR.fullmatch(split_unit(column)[0])) for column in table.source.columns)
    return {column: (match[1], match[2]) for column, match in named if match}


def _is_in_capitals(table: UserTable) -> bool:
    """Return whether the colours are of ugrizy but written in capitals. Johnson's bands have no G or Z."""
    letters = {band for pair in _colour_columns(table).values() for band in pair}
    return letters <= set("UGRIZY") and bool(letters & set("GZ"))


def _band_in_name(table: UserTable, column: str) -> str | None:
    """Return the band in a column name such as `H_r`, or None."""
    if not (match := re.fullmatch(r"[Hh][_ ]?([A-Za-z])", split_unit(column)[0])):
        return None
    return (match[1].lower() if _is_in_capitals(table) else match[1]).replace("v", "V")


def names_band(table: UserTable) -> bool:
    """Return whether the table's column of H names its band, as `H_r` does."""
    return bool((column := _h_column(table)) and _band_in_name(table, column))


def _magnitudes(table: UserTable, column: str, low: float = -10, high: float = 50) -> Floats:
    """Read a column of magnitudes from `low` to `high`, with NaN for blanks and placeholders such as 99."""
    return table.within(mask_placeholder_mags(table.numbers(column)), column, False, low, high)


def _colours(table: UserTable) -> dict[tuple[str, str], Floats]:
    """Read each colour column such as `g-r`, keyed by its two bands."""
    spelt = str.lower if _is_in_capitals(table) else str
    return {
        (spelt(first), spelt(second)): _magnitudes(table, column, -10, 10)
        for column, (first, second) in _colour_columns(table).items()
    }


def main_band(table: UserTable) -> str | None:
    """Return the band from which all the table's colours are measured, or None. Sorcha means this band by a bare H."""
    seconds = {second for _, second in _colours(table)}
    return seconds.pop() if len(seconds) == 1 else None


def _phase_slopes(table: UserTable, band: str | None, is_g_slope: bool) -> Floats:
    """Read the slope parameter G of the H-G phase law, or return NaN if the table has none.

    `is_g_slope` says that a column named `g` in lower case holds G and not a magnitude, as does one whose values are
    all too small for a magnitude.
    """
    columns = table.source.columns
    if not is_g_slope and (column := table.find("g")):
        numbers = table.any_numbers(column, lambda texts: np.full(len(texts), np.inf))
        is_g_slope = not ((numbers < -1) | (numbers > 2)).any()
    exact = next((name for name in ("G", f"GS{band}", f"G{band}") if name in columns), None)
    if (
        column := table.find("slope_g", "phase_slope", "GS", "mpcG")
        or exact
        or (table.find("g") if is_g_slope else None)
    ):
        return table.numbers(column, low=-1, high=2)
    if other := next((name for name in columns if re.fullmatch(f"(G1|G12|S){_BAND}?", name)), None):
        warn(f"{table.source.name}: pysso has only the H-G phase law, so the column {quoted(other)} is not used")
    return np.full(len(table), np.nan)


def _light_curves(table: UserTable) -> dict[str, Floats]:
    """Read `amplitude_mag` and `period_hours`, where the table has them. Sorcha's are `LCA`, and `Period` in days."""
    curves = {}
    if column := table.find("amplitude_mag", "LCA"):
        curves["amplitude_mag"] = table.numbers(column, low=0, high=5)
    elif column := table.find("amplitude", "lc_amplitude", "lightcurve_amplitude"):
        warn(
            f"{table.source.name}: the column {quoted(column)} is not used. If it is a light curve's, give half of the "
            "range from peak to trough as amplitude_mag"
        )
    if column := table.find("period_hours"):
        curves["period_hours"] = table.numbers(column, low=1e-3, high=1e6)
    elif table.find("LCA") and (column := table.find("Period")):
        curves["period_hours"] = 24 * table.numbers(column, low=1e-4, high=1e5)
    return curves


def _chained(known: dict[str, Floats], colours: dict[tuple[str, str], Floats]) -> dict[str, Floats]:
    """Return the `known` magnitudes by band, with those of every band that the colours lead to from them."""
    known = dict(known)
    for _ in colours:  # Repeated because colours chain: H_g with g-r gives H_r, and then r-i gives H_i.
        for (first, second), colour in colours.items():
            if first in known and second not in known:
                known[second] = known[first] - colour
            elif second in known and first not in known:
                known[first] = known[second] + colour
    return known


def read_brightness(table: UserTable, band: str | None, is_catalogue: bool) -> pa.Table:
    """Return a table of `h_mag, h_band, slope_g`, with `h_in_<band>` for each other band in which H can be derived.

    If the table gives them, there are also `amplitude_mag`, `period_hours`, and `colour_in_<band>`: the magnitude in
    that band, less a constant for each object. `band` is assumed for an H column whose name gives none. `is_catalogue`
    marks a catalogue of known objects.
    """
    column, colours = _h_column(table), _colours(table)
    if not colours and (listed_in := table.find("colours_mag")):
        warn(f"{table.source.name}: the column {quoted(listed_in)} is not used. Give each colour a column, such as g-r")
    if _is_in_capitals(table):
        warn(f"{table.source.name}: its colours are named in capitals, and are read as those of ugrizy")
    h_mag = _magnitudes(table, column) if column else np.full(len(table), np.nan)
    band = (column and _band_in_name(table, column)) or band
    bands = pa.repeat(pa.scalar(band, pa.string()), len(table))
    if listed := ossos.read_colours(table):
        colours |= {(other, ossos.MODEL_BAND): colour for other, colour in listed.items()}
        if band is None:
            band, bands = ossos.MODEL_BAND, ossos.h_bands(listed)

    h_in = {band: h_mag} if band else {}
    for other in table.source.columns:
        if other != column and other.startswith("H_") and (named := _band_in_name(table, other)):
            h_in[named] = _magnitudes(table, other)
    h_in = relative = _chained(h_in, colours)
    # Colours need no H, and an H that names no band leads to none of them.
    if colours and (column is None or len(h_in) < 2):
        relative = _chained({next(iter(colours))[1]: np.zeros(len(table))}, colours)
    # A lower-case g is always the slope in the MPC's and rubin_sim's layouts.
    slope_g = _phase_slopes(table, band, is_catalogue or table.find("sed_filename") is not None)
    others = {_IN_BAND + other: nullable(h) for other, h in h_in.items() if other != band}
    others |= {_COLOUR_IN + other: nullable(mag) for other, mag in relative.items() if len(relative) > 1}
    others |= {name: nullable(column) for name, column in _light_curves(table).items()}
    return pa.table({"h_mag": nullable(h_mag), "h_band": bands, "slope_g": nullable(slope_g)} | others)


def in_reference_band(orbits: pa.Table, settings: Settings) -> pa.Table:
    """Return the orbits of `read_orbits` with `h_mag` converted to the settings' reference band.

    An object's own colours convert H to the band whose typical magnitude is nearest the reference band's, and
    `settings.colours_mag` and its redness do the rest. `h_band` becomes null, the `h_in_<band>` columns are dropped,
    and each `colour_in_<band>` becomes a colour against the reference band, by the same rule.
    """
    given = values.floats(orbits["h_mag"])
    has_no_band = values.flags(orbits["h_band"].is_null().combine_chunks())
    h_in = _by_band(orbits, _IN_BAND)
    for band in orbits["h_band"].drop_null().unique().to_pylist():
        is_in_band = values.flags(pc.equal(orbits["h_band"], band).combine_chunks())
        h_in[band] = np.where(is_in_band, given, h_in.get(band, np.nan))

    h_mag = np.where(has_no_band, given, _in_reference_band(h_in, len(orbits), settings))
    if (unconverted := np.isnan(h_mag) & ~np.isnan(given)).any():
        band = orbits["h_band"][int(np.argmax(unconverted))].as_py()
        raise InputError(f"H is in the band {quoted(band)}, which the setting colours_mag gives no colour for")
    relative = _by_band(orbits, _COLOUR_IN)
    reference_mag = _in_reference_band(relative, len(orbits), settings)
    # One band alone says nothing of an object's colours.
    reference_mag[np.sum([~np.isnan(mag) for mag in relative.values()], axis=0) < 2] = np.nan
    changed = {_COLOUR_IN + band: nullable(mag - reference_mag) for band, mag in relative.items()}
    for name, column in (changed | {"h_mag": nullable(h_mag), "h_band": pa.nulls(len(orbits), pa.string())}).items():
        orbits = orbits.set_column(orbits.column_names.index(name), name, column)
    return orbits.drop_columns([_IN_BAND + band for band in _by_band(orbits, _IN_BAND)])


def _by_band(orbits: pa.Table, prefix: str) -> dict[str, Floats]:
    """Return the columns whose names are a prefix and a band, by band."""
    names = (name for name in orbits.column_names if name.startswith(prefix))
    return {name.removeprefix(prefix): values.floats(orbits[name]) for name in names}


def _in_reference_band(by_band: dict[str, Floats], count: int, settings: Settings) -> Floats:
    """Return each of `count` objects' magnitude in the reference band, from the most similar band that it has.

    The step from that band is the typical colour, changed by the redness that the object's own bands show.
    """
    from pysso.observing.variety import reddening

    usable = [band for band in by_band if band in settings.colours_mag or band == settings.reference_band]
    usable.sort(key=lambda band: (band != settings.reference_band, abs(settings.colour_mag(band))))
    if not usable:
        return np.full(count, np.nan)
    if not np.isnan(by_band[usable[0]]).any() and usable[0] == settings.reference_band:
        return by_band[usable[0]].copy()
    as_typical = np.column_stack([by_band[band] - settings.colour_mag(band) for band in usable])
    is_given, slopes = ~np.isnan(as_typical), reddening(usable, settings.reference_band)
    centred = is_given * (slopes - (is_given @ slopes / np.maximum(is_given.sum(axis=1), 1))[:, None])
    leverage, nearest = np.sum(centred**2, axis=1), is_given.argmax(axis=1)
    redness_mag = np.sum(centred * np.nan_to_num(as_typical), axis=1) / np.maximum(leverage, _MIN_LEVERAGE)
    return np.asarray(as_typical[np.arange(count), nearest] - redness_mag * slopes[nearest])


def objects_from(orbits: pa.Table) -> Objects:
    """Return the table of objects for the orbits of `in_reference_band`."""
    from pysso.observing.objects import make_objects

    curves = {name: floats(orbits, name) for name in ("amplitude_mag", "period_hours") if name in orbits.column_names}
    epochs, h_mag, slope = (floats(orbits, name) for name in ("epoch_mjd_tdb", "h_mag", "slope_g"))
    colours_mag = _by_band(orbits, _COLOUR_IN)
    return make_objects(stacked(orbits, *COORDINATES), epochs, h_mag, slope, **curves, colours_mag=colours_mag)
