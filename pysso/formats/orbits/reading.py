"""Read orbits and population models from any table, and convert them to barycentric ICRS states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError, warn
from pysso.formats.bands import plain_band
from pysso.formats.orbits import adam_core, brightness, comets, names, states, units
from pysso.formats.orbits.accuracy.covariances import EXPECTED_COLUMNS_TEXT, StatedCovariances, read_covariances
from pysso.formats.orbits.accuracy.gathering import GivenOrbits, read_accuracy
from pysso.formats.orbits.conventions import Convention, convention_of
from pysso.formats.orbits.elements import read_elements
from pysso.formats.orbits.epochs import epoch_column, read_epochs_mjd_tdb, with_dates_as_jd
from pysso.formats.orbits.nongravitational import read_nongravitational
from pysso.formats.orbits.states import ANGLES, COORDINATES, without_nested_columns
from pysso.formats.tables import limits, values
from pysso.formats.tables.containers import TableLike, open_source, read_table
from pysso.formats.tables.table import YEARS, Source, UserTable, quoted
from pysso.injection.keyed_random import KeyedRandom
from pysso.runtime.types import Bools, Floats
from pysso.sky import planets
from pysso.sky.constants import GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2, MJD_ZERO_JD
from pysso.sky.vectors import ecliptic_to_icrs, icrs_to_ecliptic

ORIGINS = {"barycentric": "barycentric", "ssb": "barycentric", "heliocentric": "heliocentric", "sun": "heliocentric"}
ORIGINS |= {"solar_system_barycenter": "barycentric"}
FRAMES = {"icrs": "icrs", "icrf": "icrs", "equatorial": "icrs", "ecliptic": "ecliptic", "eclipj2000": "ecliptic"}

_UNSUPPORTED_FRAMES = r"^(geocent.*|topocent.*|earth|emb|galactic|invariable.*|itrf.*|fk4|.*b1950)$"
_MJD_1900 = 15_020
# Sorcha's six, and the one in which layup writes its fits.
_FORMS = ("KEP", "COM", "CART", "BKEP", "BCOM", "BCART", "BCART_EQ")


class Choices(NamedTuple):
    """The names by which messages refer to the options for a table's origin, frame, epoch and band of H."""

    origin: str = "--origin"
    frame: str = "--frame"
    epoch: str = "--epoch"
    h_band: str = "--h-band"


_OPTIONS = Choices()


def _warn(source: Source, message: str) -> None:
    """Give a warning that starts with the table's name."""
    warn(f"{source.name}: {message}")


def orbit_chunks(source: Source) -> Iterator[UserTable]:
    """Yield the rows of a table of orbits in chunks, refusing more than `limits.ORBITS`."""
    count = 0
    # The MPC's database repeats each orbit as several kilobytes of JSON.
    for chunk in source.chunks([column for column in source.columns if column != "mpc_orb_jsonb"]):
        if (count := count + len(chunk)) > limits.ORBITS:
            raise InputError(f"{source.name}: has more than the limit of {limits.ORBITS:,} orbits; use part of it")
        yield chunk


def _read_all_rows(source: Source) -> UserTable:
    """Read all rows of a table of orbits."""
    parts = [chunk.arrow for chunk in orbit_chunks(source)]
    return UserTable(source, pa.concat_tables(parts, promote_options="permissive"))


def _checked_choice(option: str, given: str | None, allowed: dict[str, str]) -> str | None:
    """Return the standard spelling of the origin or frame that the user gave for `option`, if any."""
    if given is not None and given.lower() not in allowed:
        raise InputError(f"{option} {quoted(given)} is not one of {', '.join(dict.fromkeys(allowed.values()))}")
    return allowed[given.lower()] if given else None


def _stated_in_column(table: UserTable, name: str, allowed: dict[str, str]) -> str | None:
    """Return the origin or frame that the column `name` states for all rows.

    Return None if there is no such column, or if it holds no known value and so means something else.
    """
    if (column := without_nested_columns(table).find(name)) is None:
        return None
    texts = pc.utf8_lower(table.texts(column))
    table.check(~values.matches(texts, _UNSUPPORTED_FRAMES), column, f"is not among the {name}s that pysso reads")
    indices = pc.index_in(texts, pa.array(list(allowed)))
    if indices.null_count == len(indices):
        return None
    meant = pa.array(list(allowed.values())).take(indices)
    first = meant.drop_null()[0]
    table.check(values.flags(pc.equal(meant, first)), column, f"is not {first}: a table must keep to one {name}")
    return str(first)


def _check_equinox(table: UserTable) -> None:
    """Refuse a table whose `equinox` column is not J2000."""
    if column := table.find("equinox"):
        is_other = values.matches(
            pc.replace_substring_regex(table.texts(column), r"^(J?2000(\.0*)?|ICR[SF])$", ""), "."
        )
        table.check(~is_other, column, "is not J2000, the only equinox that pysso reads")


def _matching_rows(other: UserTable, ids: pa.Array) -> pa.Array:
    """Return the index in a second table of the row that has each of `ids`, or null. Its names must be unique."""
    column = names.name_column(other)
    ours, theirs = (
        pc.replace_substring(own.cast(pa.string()), "\N{NO-BREAK SPACE}", " ")
        for own in (ids, names.read_names(other, Convention()).object_id)
    )
    other.check(values.flags(theirs.is_valid()), column, "is not allowed here: a name is needed")
    other.check(np.asarray(pc.index_in(theirs, theirs)) == np.arange(len(other)), column, "has an earlier row too")
    return pc.index_in(ours, theirs)


def _read_brightness(
    table: UserTable, ids: pa.Array, physical: TableLike, convention: Convention, h_band: str | None, option: str
) -> pa.Table:
    """Return H, G and H in other bands, as `read_brightness` does, from the table or from Sorcha's `physical` file."""
    other = table if physical is None else read_table(physical)
    is_sorcha = physical is not None or table.find("FORMAT")
    band = h_band or (brightness.main_band(other) if is_sorcha else None) or convention.h_band
    found = brightness.read_brightness(other, band, convention.is_catalogue and physical is None)
    has_h = found["h_mag"].null_count < len(found)
    if has_h and found["h_band"].null_count and not other.find("h_mag"):
        _warn(other.source, f"does not say the band of H, which is taken as the reference band; see {option}")
    if has_h and convention.guessed_from and physical is None and not (h_band or brightness.names_band(other)):
        _warn(other.source, f"is laid out as {convention.guessed_from} are, so H is taken as in {band}; see {option}")
    if has_h and h_band and (named := found["h_band"][0].as_py()) != h_band:
        _warn(other.source, f"says that H is in the band {quoted(named)}, which wins over {option}")
    if physical is None:
        return found
    if len(other) and not has_h:
        raise other.source.lacks("of H, such as 'H_r'")
    indices = _matching_rows(other, ids)
    table.check(values.flags(indices.is_valid()), names.name_column(table), f"has no row in {other.source.name}")
    return found.take(indices)


def _origin_by_gm(table: UserTable, columns: dict[str, str]) -> str | None:
    """Return "heliocentric" if the table's states and semi-major axes imply the Sun's GM by vis-viva, or else None."""
    if "a" not in columns or not len(table):
        return None
    state, a_au = states.read_state_vectors(table, columns, np.ones(len(table), bool)), table.any_numbers(columns["a"])
    with np.errstate(all="ignore"):
        gm = np.median((state[:, 3:] ** 2).sum(axis=1) / (2 / np.linalg.norm(state[:, :3], axis=1) - 1 / a_au))
    return "heliocentric" if abs(gm / GM_SUN_AU3_DAY2 - 1) < 1e-5 else None


def _row_conventions(
    table: UserTable,
    columns: dict[str, str],
    convention: Convention,
    origin: str | None,
    frame: str | None,
    say: Choices,
) -> tuple[Bools, Bools, Bools]:
    """Return three masks: which rows are state vectors and not elements, which are heliocentric, and which ecliptic.

    Sorcha's `FORMAT` column decides first, then the user's `origin` and `frame`, then columns of those names, and
    then the layout's convention. A guess gives a warning.
    """
    source, everywhere = table.source, np.ones(len(table), bool)
    if column := table.find("FORMAT"):
        forms = pc.utf8_upper(table.texts(column, required=True))
        table.check(values.flags(pc.is_in(forms, pa.array(_FORMS))), column, f"is not one of {', '.join(_FORMS)}")
        is_heliocentric, is_ecliptic = ~values.matches(forms, "^B"), ~values.matches(forms, "_EQ$")
        for option, given, rows, meaning in (
            (say.origin, origin, is_heliocentric, "heliocentric"),
            (say.frame, frame, is_ecliptic, "ecliptic"),
        ):
            if given and (rows != (given == meaning)).any():
                _warn(source, f"has the column {quoted(column)}, which wins over {option}")
        return values.matches(forms, "CART"), is_heliocentric, is_ecliptic
    origin, frame = (
        origin or _stated_in_column(table, "origin", ORIGINS),
        frame or _stated_in_column(table, "frame", FRAMES),
    )
    if origin is None and convention.guessed_from:
        reading = f"so it is read as {convention.origin} {frame or convention.frame} with H in {convention.h_band}"
        _warn(source, f"is laid out as {convention.guessed_from} are, {reading}; see {say.origin} and {say.frame}")
    is_state = all(name in columns for name in COORDINATES) or source.find("state") is not None
    origin, frame = origin or convention.origin, frame or (convention.frame if is_state else "ecliptic")
    if origin is None or frame is None:
        origin = origin or (_origin_by_gm(table, columns) if "vz" in columns and is_state else None) or "barycentric"
        frame = frame or ("icrs" if origin == "barycentric" else "ecliptic")
        reading = f"is read as {origin}, in the {frame} frame, since it does not say"
        _warn(source, f"{reading}; see {say.origin} and {say.frame}")
    return everywhere & is_state, everywhere & (origin == "heliocentric"), everywhere & (frame == "ecliptic")


def _check_elements_and_draw_angles(
    table: UserTable, columns: dict[str, str], convention: Convention, seed: int | None
) -> dict[str, Floats]:
    """Check that the table has a full set of elements, and draw at random the angles that a model leaves open.

    Return the drawn angles in degrees by name, with NaN in rows that give their own. `seed` is None unless the table
    is a model.
    """
    source = table.source
    if not ({"a", "q"} & set(columns) and {"e", "i"} <= set(columns)):
        raise source.lacks("of orbits", f"they need {states.ORBIT_COLUMNS_TEXT}")
    missing = [name for name in ANGLES if name not in columns and not (name == "M" and "tp" in columns)]
    if missing and (seed is None or len(missing) < len(ANGLES)):
        raise source.lacks(repr(missing[0]), "an orbit needs its node, its argument of perihelion, and M or tp")
    if missing:
        _warn(source, "has no node, argument of perihelion or anomaly, so they are drawn uniformly")
    rng = np.random.default_rng(seed or 0)
    drawn = {name: rng.uniform(0, 360, len(table)) for name in missing}
    for name in (name for name in ANGLES if name in columns and np.isfinite(convention.drawn_below_deg)):
        if (is_open := table.any_numbers(columns[name]) < convention.drawn_below_deg).any():
            why = "asks the OSSOS simulator for a random angle, so it is part of a model and not an orbit"
            table.check(~is_open | (seed is not None), columns[name], why)
            drawn[name] = np.where(is_open, rng.uniform(0, 360, len(table)), np.nan)
    return drawn


def _drop_rows(table: UserTable, unusable: Bools, what: str) -> UserTable:
    """Drop the `unusable` rows, with a warning that counts them and describes them as `what`."""
    if not unusable.any():
        return table
    _warn(table.source, f"left out {unusable.sum():,} {what}, the first being row {table.rows()[unusable][0]:,}")
    return table.filter_rows(~unusable)


def _drop_unusable_rows(table: UserTable, columns: dict[str, str], convention: Convention) -> UserTable:
    """Drop failed fits, and a catalogue's rows with an incomplete orbit or an epoch before 1900, with a warning."""
    failed = np.zeros(len(table), bool)
    if (column := without_nested_columns(table).find("status")) and (state := table.find("state")):
        failed = values.matches(table.texts(column), "^(failed|unconstrained)$")
        failed = failed & values.flags(table.arrow[state].combine_chunks().is_null())
    elif column := table.find("FORMAT"):
        failed = values.flags(table.texts(column).is_null()) & ~states.is_complete(table, columns)
    table = _drop_rows(table, failed, "objects whose fits gave no orbit")
    if not convention.is_catalogue:
        return table
    column, complete = epoch_column(table.source), states.is_complete(table, columns)
    dated = complete & values.flags(table.raw(column).is_valid()) if column else complete
    if dated.any():  # If no row is complete, keep them all, so that the first row's error explains the fault.
        table = _drop_rows(table, ~dated, "rows that lack part of their orbit")
    if column and len(table):
        # Some comets' epochs are centuries old.
        days = table.any_numbers(column, lambda dates: np.full(len(dates), _MJD_1900))
        old = np.where(days > MJD_ZERO_JD / 2, days - MJD_ZERO_JD, days) < _MJD_1900
        if not old.all():
            table = _drop_rows(table, old, f"orbits whose epochs are before {YEARS[0]}")
    return table


def _object_ids(table: UserTable, ids: pa.Array, is_model: bool) -> pa.Array:
    """Return the ids, with the row's index wherever one is missing.

    Missing or repeated names give a warning, except in a model, which needs none and whose clones may share them.
    The OSSOS simulator's files seldom have any.
    """
    if not is_model and ids.null_count and (table.source.layout != "ossos" or ids.null_count < len(ids)):
        _warn(table.source, f"does not name {ids.null_count:,} of its orbits, so each has its row's number, from 0")
    named = ids.drop_null()
    if not is_model and (repeats := np.asarray(pc.index_in(named, named)) != np.arange(len(named))).any():
        first = quoted(named[int(np.argmax(repeats))].as_py())
        _warn(table.source, f"{repeats.sum():,} rows have the name of an earlier row, the first being {first}")
    numbers = names.row_numbers(table)
    return pc.coalesce(ids, numbers.cast(ids.type)) if len(named) else numbers


def _warn_if_repeated(source: Source, model: pa.Table) -> None:
    """Warn of a model's rows that have the same name, orbit and H. Unlike clones, they count one object twice."""
    named = model.select(["object_id", "epoch_mjd_tdb", *COORDINATES, "h_mag"])
    if pc.count_distinct(named["object_id"]).as_py() == len(named):
        return
    if repeats := len(named) - len(named.group_by(named.column_names).aggregate([])):
        _warn(source, f"{repeats:,} rows repeat the name, orbit and H of an earlier row, and each is counted")


def read_orbits(
    orbits: TableLike,
    physical: TableLike = None,
    *,
    origin: str | None = None,
    frame: str | None = None,
    epoch_mjd_tdb: float | None = None,
    h_band: str | None = None,
    seed: int | None = None,
    say: Choices = _OPTIONS,
    covariances: TableLike = None,
    for_dynamics: bool = False,
    are_measured: bool | None = False,
) -> pa.Table:
    """Read orbits in any supported layout, and return them as barycentric ICRS states in au and au/day.

    The columns are `object_id, epoch_mjd_tdb, x, y, z, vx, vy, vz`, those of `read_brightness`, and, unless the table
    is a model, `is_number_inferred`, `nongravitational` and those of `read_accuracy`. A null `h_band` means the
    reference band. `number`, `provisional`, `n_oppositions` and `nongravitational`, which is a list of the terms that
    `propagate` takes, are filled where the table gives them, as catalogues of known objects do.

    `physical` is Sorcha's file of physical parameters, and `covariances` a second table of covariances; both are
    matched by name. `origin`, `frame`, `h_band` and `epoch_mjd_tdb` supply what the table does not state, and `say`
    holds their names for messages. With a `seed` the table is a population model, which gets random angles if it has
    only a, e and i. `for_dynamics` leaves H unread. `are_measured` says whether the orbits are real objects', so that
    few digits mean rounding; None leaves that to the digits, and a catalogue's always are.
    """
    origin, frame = _checked_choice(say.origin, origin, ORIGINS), _checked_choice(say.frame, frame, FRAMES)
    is_batch = isinstance(orbits, UserTable)
    table = orbits if isinstance(orbits, UserTable) else _read_all_rows(open_source(orbits))
    table = comets.with_orbit_columns(adam_core.with_orbit_columns(table))
    columns = states.find_columns(table.source)
    convention = convention_of(table.source, columns)
    if not holds_orbits(table.source):
        _check_elements_and_draw_angles(table, columns, convention, seed)
    table = with_dates_as_jd(with_dates_as_jd(table, epoch_column(table.source)), columns.get("tp"))
    table = _drop_unusable_rows(table, columns, convention)
    _check_equinox(table)
    if all(name in columns for name in COORDINATES):
        table = units.with_state_units(table, columns, states.has_value(table, columns, "x"))
    is_state, is_heliocentric, is_ecliptic = _row_conventions(table, columns, convention, origin, frame, say)
    drawn = {} if is_state.all() else _check_elements_and_draw_angles(table, columns, convention, seed)
    epochs = read_epochs_mjd_tdb(table, convention, epoch_mjd_tdb, say.epoch)
    if is_batch:  # Each row has its own angles, whichever batch it is in.
        by_row = KeyedRandom(seed or 0, table.rows())
        drawn = {name: np.where(np.isnan(deg), np.nan, 360 * by_row.uniform(name)) for name, deg in drawn.items()}

    state, elements = np.empty((len(table), 6)), None
    if is_state.any():
        state[is_state] = states.read_state_vectors(table, columns, is_state)
    if not is_state.all():
        table = units.with_angle_units(table, columns, convention.is_catalogue and not convention.guessed_from)
        gm_au3_day2 = np.where(is_heliocentric, GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2)
        elements = read_elements(table, columns, ~is_state, epochs, gm_au3_day2, drawn)
        state[~is_state] = elements.take(~is_state).states()
        table.check(is_state | np.isfinite(state).all(axis=1), columns["e"], "gives no finite orbit")
    # States from elements are already rotated from the ecliptic, which is undone for equatorial elements.
    for rows, rotate in ((is_state & is_ecliptic, ecliptic_to_icrs), (~is_state & ~is_ecliptic, icrs_to_ecliptic)):
        state[rows] = rotate(state[rows])
    if is_heliocentric.any():
        times, time_index = np.unique(epochs[is_heliocentric], return_inverse=True)
        state[is_heliocentric] += planets.body_state(planets.SUN, times)[time_index]

    distances_au = np.linalg.norm(state[:, :3], axis=1) if seed is None else None  # A model has no designations.
    named = names.read_names(table, convention, distances_au)
    extra = pa.table({})
    if not for_dynamics:
        # Without an origin, the warning of the guessed layout has already named the band.
        unsaid = convention if origin else convention._replace(guessed_from=None)
        extra = _read_brightness(
            table, named.object_id, physical, unsaid, h_band and (plain_band(h_band) or h_band), say.h_band
        )
    result = {"object_id": _object_ids(table, named.object_id, seed is not None), "epoch_mjd_tdb": epochs}
    result |= dict(zip(COORDINATES, state.T, strict=True)) | dict(zip(extra.column_names, extra.columns, strict=True))
    result |= {"number": named.number, "provisional": named.provisional}
    oppositions = table.find("Num_opps", "nopp")
    result["n_oppositions"] = table.integers(oppositions) if oppositions else pa.nulls(len(table), pa.int64())
    if seed is not None:
        _warn_if_repeated(table.source, pa.table(result))
        return pa.table(result)
    result["is_number_inferred"], plain = named.is_number_inferred, without_nested_columns(table)
    result["nongravitational"] = read_nongravitational(plain, named.object_id, convention.is_catalogue)
    given = GivenOrbits(plain, columns, elements, is_state, is_ecliptic, epochs, state)
    stated = _stated_covariances(table, named.object_id, covariances)
    return pa.table(result | read_accuracy(given, stated, convention.is_catalogue, are_measured))


def holds_orbits(source: Source) -> bool:
    """Return whether a table is meant to hold orbits, though it may lack part of them."""
    has_columns = {"e", "vx"} & set(states.find_columns(source)) or source.find("state")
    return bool(has_columns or adam_core.recognises(source))


def _stated_covariances(table: UserTable, ids: pa.Array, second: TableLike) -> StatedCovariances | None:
    """Return the covariances of `ids` from the `second` table if there is one, and else from the orbits' own."""
    if second is None:
        return read_covariances(table)
    other = read_table(second)
    if (stated := read_covariances(other)) is None:
        raise other.source.lacks(EXPECTED_COLUMNS_TEXT)
    indices = _matching_rows(other, ids)
    if len(ids) and indices.null_count == len(ids):
        raise InputError(f"{other.source.name}: names none of the objects of {table.source.name}")
    with_blank = np.concatenate([stated.matrices, np.full((1, 6, 6), np.nan)])
    return stated._replace(matrices=with_blank[indices.fill_null(-1).to_numpy()])
