"""Reads a selection file of any kind."""

from pysso.selection.function import SelectionFunction
from pysso.selection.interface import SurveySelection


def read_selection(content: bytes, name: str, selection: str | None) -> SurveySelection:
    """Return the selection function in a file's content. `name` is for messages, and `selection` is a user's choice."""
    return SelectionFunction.from_bytes(content, name).choose(selection)
