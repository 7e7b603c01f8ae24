"""Settings of the selection function."""

from pysso.settings.base import Section


class SelectionSettings(Section):
    """Settings."""


PAPER: dict[str, object] = {}
