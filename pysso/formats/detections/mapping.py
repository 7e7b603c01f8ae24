"""Decide which column of a user's table gives each field, in what unit and time scale, and read it accordingly."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.errors import InputError, warn
from pysso.formats.detections import layouts
from pysso.formats.detections.fields import BY_KIND, UNIT_SPELLINGS, InputField
from pysso.formats.tables import values
from pysso.formats.tables.containers import TableLike, may_be_several, open_sources
from pysso.formats.tables.nested import flattened
from pysso.formats.tables.table import YEARS, Source, UserTable, name_key, name_words, quoted, split_unit
from pysso.runtime.types import Floats
from pysso.sky import timescales
from pysso.sky.constants import DAY_S

TO_UTC: dict[str, Callable[[Floats], Floats]] = {
    "utc": np.asarray,
    "tai": timescales.tai_to_utc,
    "tt": timescales.tt_to_utc,
    "tdb": timescales.tdb_to_utc,
}
_TO_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}
_LONG_EXPOSURE_S = 3600.0
_FIELD_SPELLINGS = {"time": "mjd_utc", "mjd": "mjd_utc", "station": "obs_code", "flux": "flux_jy"}

Refine = Callable[[Source, str], Source]
"""Takes an opened table and its kind, and returns the table to read instead."""


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading tables of exposures and detections, such as `--from`, `--map` and `--value`."""

    layout: str | None = None
    """The format's name, as for `--from`."""
    columns: str | os.PathLike[str] | None = None
    """heliolinx's column file."""
    mapping: Mapping[str, str] = field(default_factory=dict)
    """`COLUMN`, `COLUMN:UNIT` or `none` for a field, which may be named as `detections.ra`."""
    values: Mapping[str, object] = field(default_factory=dict)
    """One value for all rows, for a field that a table has no column for."""
    time_scale: str | None = None
    time_at: str | None = None
    encoding: str | None = None
    select: str | None = None
    id_prefix: str | None = None
    """Text to put before each id of an exposure or a detection."""
    warned: set[str] = field(default_factory=set, init=False, repr=False)

    def __post_init__(self) -> None:
        for option, value, allowed in (("scale", self.time_scale, TO_UTC), ("at", self.time_at, _TO_MIDDLE)):
            if value is not None and value.lower() not in allowed:
                raise InputError(f"--time-{option} {quoted(value)} is not one of {', '.join(allowed)}")
        if self.layout is not None:
            layouts.layout_named(self.layout)
        for key in (*self.mapping, *self.values):
            if not any(_entries_for_kind({key: ""}, kind) for kind in BY_KIND):
                known = dict.fromkeys(name for fields in BY_KIND.values() for name in fields)
                raise InputError(f"{quoted(key)} is not a field that pysso reads; those are {', '.join(known)}")


def _entries_for_kind(given: Mapping[str, object], kind: str) -> dict[str, str]:
    """Return the entries of `--map` or `--value` that apply to one kind of table, keyed by field.

    An entry that names the kind, as `detections.ra` does, overrides one that does not.
    """
    names = [(key.removeprefix(f"{kind}."), value) for key, value in sorted(given.items(), key=lambda e: "." in e[0])]
    return {name: str(v) for key, v in names if (name := _FIELD_SPELLINGS.get(key, key)) in BY_KIND[kind]}


class Reading(NamedTuple):
    """The column from which a field is read, and its unit."""

    column: str
    unit: str | None = None
    """For a time this is its scale. It is None where nothing states one."""
    is_assumed: bool = False
    """Whether the unit is only the layout's or the field's usual one, since neither user nor file states it."""


class Plan:
    """How one table is read: its layout, the column and unit of each field, and the values that the user supplied.

    `readings` maps each field that has a column to that column, and `values` holds constants for fields that have
    none. `left_out` holds the fields mapped to `none` or `auto`, and `mapped` the `--map` targets that were applied.
    """

    def __init__(self, source: Source, kind: str, options: ReadOptions, shared_mapping: bool = False) -> None:
        """Match the table's columns to the fields of its `kind`: exposures, detections or efficiency.

        With `shared_mapping` other tables are read too, so a `--map` entry whose column is absent here is no error.
        """
        self.source, self.kind, self.options, self.fields = flattened(source), kind, options, BY_KIND[kind]
        self.layout, self.shared_mapping = self._layout(), shared_mapping
        self.mapped: set[str] = set()
        self.left_out: set[str] = set()
        self.readings: dict[str, Reading] = {}
        for name, text in _entries_for_kind(options.mapping, kind).items():
            self._map(name, text, shared_mapping)
        for name in self.fields:
            if name not in self.readings and name not in self.left_out and (reading := self._find_field(name)):
                self.readings[name] = reading
        given = _entries_for_kind(options.values, kind)
        for name in given.keys() & self.readings.keys() - _entries_for_kind(options.mapping, kind).keys():
            if self.readings[name].column in source.from_header:
                del self.readings[name]
        self.values = self.layout.values | given
        if self.layout.name == "sorcha" and "obs_code" not in self.readings | given:
            self.warn("is Sorcha's output, which names no station, so Rubin's is taken; --station says otherwise")
        self.first_chunk: UserTable | None = None
        """The first usable row, once it has been read."""
        self._check_frames()

    def _check_frames(self) -> None:
        """Refuse positions that are stated not to be ICRS, and warn of heliocentric or barycentric times."""
        for name, reading in self.readings.items():
            frame = self.source.frames.get(reading.column)
            if frame and name in ("ra", "dec"):
                raise InputError(
                    f"{self.source.name}, column {quoted(reading.column)}: is in the frame {quoted(frame)}; "
                    "convert the positions to the ICRS (J2000)"
                )
            if name == "mjd_utc" and (frame or re.search(r"(?:^|m)[hb]jd|^[hb]mjd", name_key(reading.column))):
                self.warn(
                    f"column {quoted(reading.column)} holds heliocentric or barycentric times, which are read as the "
                    "observer's and so are up to 8 minutes off"
                )

    def _layout(self) -> layouts.Layout:
        """Return the layout that the user named if it applies to this kind of table, or else the one recognised."""
        stated = self.options.layout or ("heliolinx" if self.options.columns else None)
        if stated is None:
            return layouts.recognise_layout(self.source, self.kind)
        layout = layouts.stated_layout(layouts.layout_named(stated), self.source, self.kind)
        if layout.name == "mpc80" and self.source.layout != "mpc80":
            raise InputError(f"{self.source.name}: has no line that is an 80-column observation")
        if layout.name == "heliolinx":
            return layouts.heliolinx_layout(self.source, Path(self.options.columns) if self.options.columns else None)
        return layout

    def _map(self, name: str, text: str, shared: bool) -> None:
        """Apply one `--map` entry to the field `name`. `text` is `COLUMN`, `COLUMN:UNIT`, `none` or `auto`."""
        is_column = text in self.source.columns or text in self.source.synonyms
        wanted, _, unit = (text, "", "") if is_column or ":" not in text else text.rpartition(":")
        if text.lower() in ("none", "auto") and text not in self.source.columns:
            self.left_out.add(name)
        elif column := self.source.find(wanted):
            own, layout_unit = self.layout.columns.get(name, ([], None))
            is_foreign = self.fields[name].needs_unit and name_key(column) not in map(name_key, own)
            self.readings[name] = self._reading(name, column, unit or None, None if is_foreign else layout_unit)
        elif shared:
            return
        else:
            raise self.source.lacks(f"{quoted(wanted)}, which --map names for {name}")
        self.mapped.add(text)

    def _find_field(self, name: str) -> Reading | None:
        """Find a field's column by the layout's names and then by the common aliases, or return None."""
        spec = self.fields[name]
        columns, unit = self.layout.columns.get(name, (None, None))
        if columns and (column := self.source.find(*columns)):
            return self._reading(name, column, None, unit)
        stated = "sigma_arcsec" in self.readings or "sigma_arcsec" in self.left_out
        if columns == [] or self.layout.name == "heliolinx" or (stated and name.startswith("sigma_")):
            return None
        stems = [name, *spec.aliases.split()]
        suffixes = [
            "",
            *spec.units,
            *(word for word, meant in UNIT_SPELLINGS.items() if meant in spec.units and len(word) > 2),
        ]
        taken = {reading.column for reading in self.readings.values()}
        found = (self.source.find(stem + (suffix and "_" + suffix)) for stem in stems for suffix in suffixes)
        column = next((c for c in found if c and c not in taken and not self._is_false_match(name, c)), None)
        return self._reading(name, column, None, unit) if column else None

    def _is_false_match(self, name: str, column: str) -> bool:
        """Return whether a column matches a field by accident: `exposures` is no duration, and `exposure (s)` no id."""
        if name == "exposure_s":
            return name_words(column) == ["exposures"]
        unit = (self.source.unit_of(column) or "").lower()
        return (
            name == "exposure_id"
            and UNIT_SPELLINGS.get(unit, unit) in self.fields.get("exposure_s", InputField("id")).units
        )

    def _reading(self, name: str, column: str, stated: str | None, layout_unit: str | None) -> Reading:
        """Return a field's column with its unit, or raise `InputError` if the unit is unknown.

        The unit that the user `stated` comes first, then the file's metadata, the column's name, and the layout's.
        """
        spec, where = self.fields[name], f"{self.source.name}, column {quoted(column)}"
        if spec.kind == "time":
            return Reading(column, self._time_scale(column, stated))
        if not spec.units:
            return Reading(column)
        explicit = (stated, self.source.unit_of(column), _unit_suffix(column, spec))
        for index, text in enumerate((*explicit, layout_unit)):
            unit = UNIT_SPELLINGS.get(text.strip('"').lower() or text, text) if text else None
            if unit and (known := next((u for u in spec.units if u.lower() == unit.lower()), None)):
                return Reading(column, known, is_assumed=index == len(explicit))
            # Archives spell units freely ("raw pixels"), so an unknown one is ignored if the layout gives the unit.
            if unit and (text == stated or not layout_unit):
                raise InputError(
                    f"{where}: its unit {quoted(text)} is not one of {', '.join(spec.units)}; "
                    f"say which with --map {name}=COLUMN:UNIT, or leave it out with --map {name}=none"
                )
        if spec.needs_unit and name_key(column) not in ("rmsra", "rmsdec"):
            raise InputError(
                f"{where}: does not say its unit, and surveys differ; say it with --map '{name}={column}:UNIT' "
                f"({', '.join(spec.units)}), or leave it out with --map {re.sub('_(ra|dec)', '', name)}=none"
            )
        return Reading(column, next(iter(spec.units)), is_assumed=True)

    def _time_scale(self, column: str, stated: str | None) -> str | None:
        """Return a time column's scale, or None if nothing states it.

        The scale `stated` in `--map` comes first, then the column's name, `--time-scale`, the file and the layout.
        """
        in_name = scale_in_name(column) or scale_in_name(self.source.units.get(column, ""))
        option = self.options.time_scale
        if self.layout.name == "heliolinx" and not (stated or option):
            if in_name not in (None, "utc"):
                self.warn(
                    f"column {quoted(column)} says {str(in_name).upper()}, but it is read as UTC, as heliolinx does; "
                    f"--time-scale {in_name} converts it"
                )
            return "utc"
        if option and in_name not in (None, option.lower()) and not stated:
            self.warn(
                f"column {quoted(column)} says {in_name}, which wins over --time-scale; see --map time=COLUMN:SCALE"
            )
        scale = stated or in_name or option or self.source.time_scale or self.layout.time_scale
        if scale is not None and scale.lower() not in TO_UTC:
            raise InputError(
                f"{self.source.name}, column {quoted(column)}: the time scale {quoted(scale)} is not one of "
                f"{', '.join(TO_UTC)}; see --time-scale"
            )
        return scale and scale.lower()

    def warn(self, message: str) -> None:
        """Give a warning about this table, only once however many files share its cause."""
        if message not in self.options.warned:
            self.options.warned.add(message)
            warn(f"{self.source.name}: {message}")

    def has(self, name: str) -> bool:
        """Return whether a field has a column or a constant value."""
        return name in self.readings or name in self.values

    def warn_of_idle_values(self) -> None:
        """Warn of each value that the user gave for a field whose column is read instead."""
        for name in sorted(_entries_for_kind(self.options.values, self.kind).keys() & self.readings.keys()):
            self.warn(
                f"has the column {quoted(self.readings[name].column)}, which wins over the value given for {name}; to "
                f"replace it, add --map {name}=none"
            )

    def require(self, *names: str) -> None:
        """Raise `InputError`, with a remedy, unless each of these fields has a column or a constant value."""
        for name in names:
            if not self.has(name):
                remedy = f"name it with --map {name}=COLUMN"
                if (
                    text := _entries_for_kind(self.options.mapping, self.kind).get(name)
                    if name not in self.left_out
                    else None
                ):
                    raise self.source.lacks(f"{quoted(text)}, which --map names for {name}")
                raise self.source.lacks(repr(name), remedy + (", or give --station CODE" if name == "obs_code" else ""))

    def columns(self) -> list[str]:
        """Return the names of the columns from which fields are read."""
        return [reading.column for reading in self.readings.values()]

    def cells(self, chunk: UserTable, name: str) -> tuple[UserTable, str]:
        """Return the table and the column name that hold a field for the rows of `chunk`.

        A constant value is expanded into a table of its own, so that it is parsed and checked as a column is.
        """
        if name in self.readings:
            return chunk, self.readings[name].column
        option = replace(self.source, name=f"the value given for {self.source.name}", line_of=lambda row: None)
        return UserTable(option, pa.table({name: pa.repeat(self.values[name], len(chunk))})), name

    def texts(self, chunk: UserTable, name: str, required: bool = False) -> pa.Array:
        """Return a field as text, with null where it is missing."""
        if not self.has(name):
            return pa.nulls(len(chunk), pa.string())
        table, column = self.cells(chunk, name)
        return table.texts(column, required)

    def numbers(self, chunk: UserTable, name: str, required: bool = False) -> Floats:
        """Return a field as floats in its stored unit, checked against its range, with NaN where it is missing."""
        if not self.has(name):
            return np.full(len(chunk), np.nan)
        spec, (table, column) = self.fields[name], self.cells(chunk, name)
        factor = spec.units.get(self.readings[name].unit or "", 1.0) if name in self.readings else 1.0
        if spec.kind == "angle":
            self._warn_if_single_precision(table, column, "0.1 arcsec")
            numbers = table.angles_deg(column, name == "ra", factor)
            if self._has_split_sexagesimal(name) and not (numbers % 1).any():
                why = "is only the first part of an angle in three columns; join them, as in 12:30:45.6"
                table.check(np.zeros(len(table), bool), column, why)
        else:
            numbers = table.any_numbers(column)
            if factor != 1:
                numbers = np.where(numbers == values.MISSING, numbers, numbers * factor)
        if name.startswith(("mag", "flux")) and not required:
            numbers = np.where(np.isinf(numbers), np.nan, numbers)  # A flux of zero has such a magnitude.
        if name == "exposure_s" and name in self.layout.values:  # ZTF's alerts may leave it null.
            numbers = np.where(np.isnan(numbers), float(self.values[name]), numbers)
        if (name in self.layout.unchecked or name.startswith("trail_")) and name in self.readings and not required:
            out_of_range = ((numbers < spec.low) | (numbers > spec.high)) & (numbers != values.MISSING)
            if out_of_range.any():
                self.warn(f"column {quoted(column)} has values outside {spec.low:g} to {spec.high:g}, taken as missing")
                numbers = np.where(out_of_range, np.nan, numbers)
        return table.within(numbers, column, required, spec.low, spec.high)

    def _has_split_sexagesimal(self, name: str) -> bool:
        """Return whether the table also has columns for the minutes and the seconds of this angle, `ra` or `dec`."""
        stems, keys = ("ra",) if name == "ra" else ("dec", "de"), set(map(name_key, self.source.columns))
        parts = (("m", "min", "mm", "arcmin", "minutes"), ("s", "sec", "ss", "arcsec", "seconds"))
        return all(any(stem + end in keys for stem in stems for end in ends) for ends in parts)

    def _warn_if_single_precision(self, table: UserTable, column: str, step: str) -> None:
        """Warn if a column is in single precision. `step` describes the rounding error that this can cause."""
        if table.arrow[column].type == pa.float32():
            self.warn(f"column {quoted(column)} is in single precision, which can round it by {step}")

    def time_at(self) -> str:
        """Return which moment of the exposure the time column gives: "start", "middle" or "end"."""
        column = self.readings["mjd_utc"].column if "mjd_utc" in self.readings else ""
        key, named = name_key(column), _moment_in_name(column)
        if named and self.options.time_at and self.options.time_at.lower() != named:
            self.warn(f"column {quoted(column)} says that it is the exposure's {named}, which wins over --time-at")
        if named:
            return named
        if self.options.time_at:
            return self.options.time_at.lower()
        if self.layout.time_at and column:
            # A table of exposures is often the user's own, whatever survey the detections are from.
            is_own = key in map(name_key, self.layout.columns.get("mjd_utc", ([], None))[0])
            if self.layout.time_at != "middle" and (key == "mjdutc" or (self.kind == "exposures" and not is_own)):
                self.warn(
                    f"column {quoted(column)} is read as the exposure's {self.layout.time_at}, as in other "
                    f"{self.layout.name} tables; if it is the middle, give --time-at middle"
                )
            return self.layout.time_at
        if key not in ("mjdobs", "dateobs") or not self.has("exposure_s"):
            return "middle"
        self.warn(f"column {quoted(column)} is read as the exposure's start, as in FITS; --time-at says otherwise")
        return "start"

    def mjd_utc(self, chunk: UserTable) -> Floats:
        """Return the middle of each row's exposure as an MJD in UTC."""
        self.require("mjd_utc")
        table, column = self.cells(chunk, "mjd_utc")
        self._warn_if_single_precision(table, column, "minutes")
        years = (1800, 2200) if self.layout.name == "mpc80" else YEARS
        mjd, zoned = table.times_mjd(column, years=years, numeric=self.layout.name == "heliolinx")
        scale, moment = self.readings.get("mjd_utc", Reading("", "utc")).unit, self.time_at()
        if scale is None and not zoned.all():
            self.warn(
                f"column {quoted(column)} names no time scale, so it is read as UTC at the exposure's {moment}; "
                "--time-scale and --time-at say otherwise"
            )
        if self.layout.time_scale == scale == "tai":
            zoned[:] = False  # Archives mark every timestamp as UTC, whatever their schema says.
        elif zoned.any() and scale not in (None, "utc"):
            self.warn(f"column {quoted(column)} has times that are marked as UTC, which wins over {scale}")
        mjd = np.where(zoned, mjd, TO_UTC[scale or "utc"](mjd))
        if moment == "middle":
            return mjd
        if not self.has("exposure_s"):
            raise self.source.lacks(
                f"'exposure_s', which is needed because {quoted(column)} is the exposure's {moment}",
                "give --value exposure_s=SECONDS or --map exposure_s=COLUMN",
            )
        length_s, reading = self.numbers(chunk, "exposure_s", required=True), self.readings.get("exposure_s")
        if reading and (length_s > _LONG_EXPOSURE_S).any():
            self.warn(
                f"column {quoted(reading.column)} is read as exposures of up to {length_s.max():,.0f} s, and times "
                "move by half of that; if it is not so, see --map exposure_s=COLUMN:UNIT"
            )
        return mjd + _TO_MIDDLE[moment] * length_s / DAY_S


def plans(inputs: Mapping[str, TableLike], options: ReadOptions, refine: Refine | None = None) -> Iterator[Plan]:
    """Yield a plan for each table in `inputs`, which maps a kind of table to its files or in-memory tables.

    After the last one, raise `InputError` if some `--map` entry applied to none of them.
    """
    unused = dict(options.mapping)
    stated = layouts.layout_named(options.layout or "heliolinx") if options.layout or options.columns else None
    for kind, tables in inputs.items():
        layout = stated.name if stated and kind in stated.kinds else None
        for source in open_sources(tables, options.encoding, layout):
            shared = len(inputs) > 1 or may_be_several(tables)
            plan = Plan(refine(source, kind) if refine else source, kind, options, shared)
            unused = {name: text for name, text in unused.items() if text not in plan.mapped}
            yield plan
    for name, text in unused.items():
        raise InputError(f"--map {name}={text}: no table given has both that field and a column {quoted(text)}")


def _moment_in_name(column: str) -> str | None:
    """Return "start", "middle" or "end" if a column's name says so, as `mjd_start` and `EXPMIDPT` do, or else None.

    Only whole words count, so `calendar` does not mean the end.
    """
    others = "m?jd|time|date|utc|ut|tai|tdb|tt|obs|observation|exp|exposure|shutter|t"
    moments = {"start": "start|beg|begin|beginning", "end": "end|stop", "middle": "mid|middle|midpoint|midpt|avg"}
    for moment, pattern in moments.items():
        if any(re.fullmatch(f"({others})*({pattern})({others})*", word) for word in name_words(column)):
            return moment
    return None


def scale_in_name(column: str) -> str | None:
    """Return the time scale in a column's name ("utc", "tai", "tt" or "tdb"), or None."""
    match = re.search(r"utc|tdb|tai(?!l|n)|(?:^|jd|time|epoch|mid|start|end)(tt)$", name_key(column))
    return (match[1] or match[0]) if match else None


def _unit_suffix(column: str, spec: InputField) -> str | None:
    """Return the unit with which a column's name such as `ra_deg` or `raErrMas` ends, or None."""
    key = name_key(split_unit(column)[0])
    last_word = re.split(r"[\W_]+", column.lower())[-1]
    for word in sorted((*spec.units, *UNIT_SPELLINGS), key=len, reverse=True):
        if UNIT_SPELLINGS.get(word, word) in spec.units and (
            word.lower() == last_word != key or (len(word) > 2 and key.endswith(word.lower()))
        ):
            return word if word != "mmag" or last_word == word else "mag"
    return None
