"""The published method."""

from pysso.stages.base import Stage


class PaperGather(Stage):
    name = "gather"
    setting_keys = ()
