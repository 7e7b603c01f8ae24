"""Settings of masking and of the store's resources."""

from pysso.settings.base import Section


class MaskSettings(Section):
    """Settings."""


class ResourceSettings(Section):
    """Settings."""


PAPER: dict[str, object] = {}
