"""Settings of the match to known objects."""

from pysso.settings.base import Section


class IdentifySettings(Section):
    """Settings."""


PAPER: dict[str, object] = {}
