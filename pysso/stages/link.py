"""Joins each bin's tracklets into clusters."""

from pysso.settings import Settings
from pysso.stages._imported import WithImports
from pysso.stages._likelihood_link import Link
from pysso.stages._paper_link import PaperLink
from pysso.stages.base import Stage


class LikelihoodStage(WithImports, Link):
    setting_keys = (*Link.setting_keys, "heliolinc.imported_only")


class HeliolincStage(WithImports, PaperLink):
    pass


def stage(settings: Settings) -> Stage:
    """The stage that `link.method` chooses."""
    return HeliolincStage() if settings.link.method == "heliolinc" else LikelihoodStage()
