"""Reads a selection file of any kind."""

from pysso.api.forecasts.planned import FORECAST_FORMAT, PlannedSurvey
from pysso.errors import InputError
from pysso.selection.archive import unpacked
from pysso.selection.function import SelectionFunction
from pysso.selection.interface import SurveySelection


def read_selection(content: bytes, name: str, selection: str | None) -> SurveySelection:
    """Return the selection function in a file's content. `name` is for messages, and `selection` is a user's choice."""
    with unpacked(content, name) as (header, _):
        is_forecast = header["format"] == FORECAST_FORMAT
    if is_forecast:
        if selection is not None:
            raise InputError(f"{name} is a forecast, which has one selection function; leave out --selection")
        return PlannedSurvey.from_bytes(content, name).selection
    return SelectionFunction.from_bytes(content, name).choose(selection)
