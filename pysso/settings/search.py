"""Settings of the search, from tracklets to discoveries."""

from pysso.settings.base import Section


class TrackletSettings(Section):
    """Settings."""


class BinSettings(Section):
    """Settings."""


class LinkSettings(Section):
    """Settings."""


class FitSettings(Section):
    """Settings."""


class DedupSettings(Section):
    """Settings."""


class ExtendSettings(Section):
    """Settings."""


class DiscoverySettings(Section):
    """Settings."""


PAPER: dict[str, object] = {}
