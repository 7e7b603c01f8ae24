"""Joins each bin's tracklets into clusters."""

from pysso.settings import Settings
from pysso.stages._likelihood_link import Link
from pysso.stages._paper_link import PaperLink
from pysso.stages.base import Stage


def stage(settings: Settings) -> Stage:
    """The stage that `link.method` chooses."""
    return PaperLink() if settings.link.method == "heliolinc" else Link()
