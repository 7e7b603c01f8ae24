"""Settings of the published search."""

from pysso.settings.base import Section


class HeliolincSettings(Section):
    """Settings."""


class PairingSettings(Section):
    """Settings."""


PAPER: dict[str, object] = {}
