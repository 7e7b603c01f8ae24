"""Find distant Solar System objects in a survey, and measure what it could have found."""

import importlib
from typing import TYPE_CHECKING

from pysso._version import __version__
from pysso.errors import PyssoError, PyssoWarning

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.survey import Survey

__all__ = ["PyssoError", "PyssoWarning", "Settings", "Survey", "__version__"]


def __getattr__(name: str) -> object:
    """Import on first use, so that a command pays only for what it needs."""
    if name == "stats":
        return importlib.import_module("pysso.stats")
    if name in ("Settings", "Survey"):
        return getattr(importlib.import_module(f"pysso.{name.lower()}"), name)
    raise AttributeError(f"module 'pysso' has no attribute {name!r}")
