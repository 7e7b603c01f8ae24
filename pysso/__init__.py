"""Find distant Solar System objects in a survey, and measure what it could have found."""

import importlib
from typing import TYPE_CHECKING

from pysso._version import __version__
from pysso.errors import IncompleteRunError, InputError, PyssoError, PyssoWarning, SettingsError, StoreError

if TYPE_CHECKING:
    from pysso.api.characterise import compare, estimate, select
    from pysso.api.classifying import classify_orbits
    from pysso.api.fitting import fit_orbits
    from pysso.api.forecasts.forecasting import forecast
    from pysso.api.predicting import predict_positions
    from pysso.estimation.models import KneeLaw
    from pysso.settings import Settings
    from pysso.survey import Survey

__all__ = [
    "IncompleteRunError",
    "InputError",
    "KneeLaw",
    "PyssoError",
    "PyssoWarning",
    "Settings",
    "SettingsError",
    "StoreError",
    "Survey",
    "__version__",
    "classify_orbits",
    "compare",
    "estimate",
    "fit_orbits",
    "forecast",
    "predict_positions",
    "select",
]

_HOMES = {
    "KneeLaw": "estimation.models",
    "Settings": "settings",
    "Survey": "survey",
    "classify_orbits": "api.classifying",
    "compare": "api.characterise",
    "estimate": "api.characterise",
    "fit_orbits": "api.fitting",
    "forecast": "api.forecasts.forecasting",
    "predict_positions": "api.predicting",
    "select": "api.characterise",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that a command pays only for what it needs."""
    if name == "stats":
        return importlib.import_module("pysso.stats")
    if name in _HOMES:
        return getattr(importlib.import_module(f"pysso.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pysso' has no attribute {name!r}")
