"""The published method."""

from pysso.stages.base import Stage


class PaperExtend(Stage):
    name = "extend"
    setting_keys = ()
