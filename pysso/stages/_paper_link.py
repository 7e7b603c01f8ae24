"""The published method."""

from pysso.stages.base import Stage


class PaperLink(Stage):
    name = "link"
    setting_keys = ()
