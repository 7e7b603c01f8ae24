"""Settings of the synthetic population and its injection."""

from pysso.settings.base import Section


class PopulationSettings(Section):
    """Settings."""


class EphemerisSettings(Section):
    """Settings."""


class InjectSettings(Section):
    """Settings."""


PAPER: dict[str, object] = {}
