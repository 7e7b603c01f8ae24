"""The published method."""

from pysso.stages.base import Stage


class PaperFit(Stage):
    name = "fit"
    setting_keys = ()
