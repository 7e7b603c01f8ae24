"""Reads the store's selection function, and offers it as the SQL functions `selection_probability` and `selection`."""

from __future__ import annotations

import re
import weakref
from typing import TYPE_CHECKING, Any

import duckdb
from duckdb.func import FunctionNullHandling, PythonUDFType

from pysso.errors import StoreError, warn
from pysso.store.session import Session

if TYPE_CHECKING:
    from pysso.selection.interface import SurveySelection

_RESULT = "STRUCT(probability DOUBLE, sigma_probability DOUBLE, in_zone BOOLEAN, mag DOUBLE)"
_ORBIT = ["DOUBLE[]", "DOUBLE", "DOUBLE"]
_BRIGHTNESS = ["DOUBLE", "DOUBLE", "DOUBLE", "MAP(VARCHAR, DOUBLE)"]


def selection_digest(db: Session) -> str:
    """Return the SHA-256 of the store's selection function, or raise a `StoreError` that says why none is current."""
    if (state := db.states().get("selection", "pending")) != "current":
        raise StoreError(f"stage selection is {state}; use `pysso run` first")
    [(status, n_injected, n_discovered, digest)] = db.rows("select/summary")
    if status != "ok" and (settings := db.settings()).relies_on_imports and settings.population.size:
        raise StoreError(
            f"there is no selection function: the imported linkages discover only {n_discovered or 0:,} synthetic "
            "objects, too few to learn from. `pysso check` tells whether a part of the survey was never imported"
        )
    if status is None:
        raise StoreError(
            "there is no selection function, since nothing was injected; use, for example, "
            "`pysso run STORE --set population.size=5000 --set population.footprint_only=true`"
        )
    if status != "ok":
        raise StoreError(
            f"there is no selection function: only {n_discovered:,} of {n_injected:,} synthetic objects were "
            "discovered, too few to learn from; raise population.size, or set population.footprint_only"
        )
    return str(digest)


def selection_file(db: Session) -> bytes:
    """Return the content of the portable selection file, or raise `StoreError` if there is no current one."""
    selection_digest(db)
    return bytes(db.rows("select/all_selection_functions")[0][0])


def _apply(selection: SurveySelection, state: Any, epoch_mjd_tdb: Any, h_mag: Any, *brightness: Any) -> Any:
    """Return `SelectionResult` as an Arrow table, given Arrow columns. A row with no state, epoch or H gets nulls.

    `brightness` is empty, or the amplitudes, periods, phase slopes and maps of colours, any of which may be null.
    """
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    from pysso.observing.objects import make_objects
    from pysso.runtime.arrow import columns_of_maps, nullable
    from pysso.selection.interface import n_extrapolated, select_objects, warn_if_brightness_is_unused

    is_given = np.all([np.asarray(column.is_valid()) for column in (state, epoch_mjd_tdb, h_mag)], axis=0)
    state, epoch_mjd_tdb, h_mag, *own = (
        column.filter(is_given) for column in (state, epoch_mjd_tdb, h_mag, *brightness)
    )
    numbers, epochs, h = np.asarray(pc.list_flatten(state), float), np.asarray(epoch_mjd_tdb), np.asarray(h_mag)
    if (np.asarray(pc.list_value_length(state)) != 6).any() or not np.isfinite(np.r_[numbers, epochs, h]).all():
        raise ValueError("selection_probability needs a state of six finite numbers, a finite epoch and a finite H")
    objects = make_objects(numbers.reshape(-1, 6), epochs, h)
    if own:
        amplitude_mag, period_hours, slope = (np.asarray(column, float) for column in own[:3])
        colours_mag = {band: column for band, column in columns_of_maps(own[3]).items() if band}
        if named := [band for band in colours_mag if re.fullmatch("[A-Za-z] ?[-−_] ?[A-Za-z]", band)]:
            raise ValueError(
                f"selection takes each colour under one band's name, against the reference band, and not {named[0]!r}"
            )
        is_wrong = (amplitude_mag < 0) | (amplitude_mag > 5) | (period_hours <= 0) | (slope < -1) | (slope > 2)
        if is_wrong.any() or any((np.abs(column) > 10).any() for column in colours_mag.values()):
            raise ValueError(
                "selection needs amplitudes of 0 to 5, periods above 0, G of -1 to 2 and colours within 10"
            )
        objects = make_objects(objects.states, epochs, h, slope, amplitude_mag, period_hours, colours_mag)
        warn_if_brightness_is_unused(selection, int(objects.has_own_brightness.sum()))
    selected = select_objects(selection, objects)
    if not own and n_extrapolated(selection, selected):
        warn(
            "selection_probability was given objects that are brighter than the injected zone or have orbits outside "
            "it, so their probabilities are extrapolated; selection(...).in_zone says which"
        )
    answers = pa.table(selected._asdict() | {"sigma_probability": nullable(selected.sigma_probability)})
    return answers.take(pa.array(np.cumsum(is_given) - 1, mask=~is_given)).combine_chunks()


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Add `selection_probability` and `selection` to a connection."""
    database = weakref.proxy(connection)  # The connection holds the function, and could never be freed otherwise.
    loaded: dict[str, SurveySelection] = {}

    def current() -> SurveySelection:
        """Return the store's default selection function, which is read again only when it has changed."""
        from pysso.selection.function import SelectionFunction

        with database.cursor() as cursor:
            cursor.execute("USE store")
            db = Session(cursor)
            if (function := loaded.get(digest := selection_digest(db))) is None:
                loaded.clear()
                function = SelectionFunction.from_bytes(selection_file(db), "the store's file").choose()
                loaded[digest] = function
        return function

    def selection_probability(state: Any, epoch_mjd_tdb: Any, h_mag: Any) -> Any:
        """Return the probability that the survey would discover each row's object, as an Arrow array."""
        return _apply(current(), state, epoch_mjd_tdb, h_mag)["probability"]

    def selection(
        state: Any, epoch_mjd_tdb: Any, h_mag: Any, amplitude: Any, period: Any, slope: Any, colours: Any
    ) -> Any:
        """Return all that `pysso select` says of each row's object, as an Arrow array of structs."""
        return _apply(current(), state, epoch_mjd_tdb, h_mag, amplitude, period, slope, colours).to_struct_array()

    for function, parameters, result, nulls in (
        (selection_probability, _ORBIT, "DOUBLE", FunctionNullHandling.DEFAULT),
        (selection, _ORBIT + _BRIGHTNESS, _RESULT, FunctionNullHandling.SPECIAL),
    ):
        connection.create_function(
            function.__name__,
            function,
            list(map(duckdb.sqltype, parameters)),
            result,
            type=PythonUDFType.ARROW,
            null_handling=nulls,
            side_effects=True,  # Its answer depends on the store, so it must not be folded into a constant.
        )
