"""The errors of a discovery's measured magnitude, as synthetic discoveries show them or a survey states them."""

from typing import NamedTuple, Self

import numpy as np

from pysso.observing.objects import Objects
from pysso.runtime.types import Floats
from pysso.selection.archive import unpacked, with_arrays
from pysso.selection.published.function import PublishedSelection

TYPICAL_SCATTER_MAG = 0.1
"""The scatter that is assumed where nothing tells it."""

_ARRAY_NAME = "mag_errors"
_STEP_MAG = 0.1
_WINDOW_MAG, _MIN_NEIGHBOURS = 0.15, 20
_MIN_SCATTER_MAG, _OUTLIER_MAG = 0.01, 1.0


class MagErrors(NamedTuple):
    """The mean and the scatter of measured minus true magnitude among discovered objects, tabulated by true `mag`."""

    mag: Floats
    bias_mag: Floats
    scatter_mag: Floats

    @classmethod
    def constant(cls, scatter_mag: float) -> Self:
        """Return errors with no bias, and the same scatter at every magnitude."""
        return cls(np.zeros(1), np.zeros(1), np.full(1, max(scatter_mag, _MIN_SCATTER_MAG)))

    def at(self, mag: Floats) -> tuple[Floats, Floats]:
        """Return the bias and the scatter, interpolated to each true apparent magnitude."""
        return np.interp(mag, self.mag, self.bias_mag), np.interp(mag, self.mag, self.scatter_mag)

    def of(self, objects: Objects, mag: Floats) -> tuple[Floats, Floats]:
        """Return the bias and the scatter for objects whose true magnitudes at the survey's midpoint are `mag`."""
        return self.at(mag)

    @property
    def margin_mag(self) -> float:
        """How far an error can carry an object across a limit: the greatest bias plus three sigma."""
        return float(np.max(np.abs(self.bias_mag) + 3 * self.scatter_mag))


class BlockErrors(NamedTuple):
    """The errors that a published survey states. They depend on the blocks that an object is in, and on its colours."""

    survey: PublishedSelection

    def of(self, objects: Objects, mag: Floats) -> tuple[Floats, Floats]:
        """Return the bias and the scatter for each object. One that could not be discovered gets typical ones."""
        bias_mag, scatter_mag = self.survey.h_errors(objects)
        return np.nan_to_num(bias_mag), np.maximum(
            np.nan_to_num(scatter_mag, nan=TYPICAL_SCATTER_MAG), _MIN_SCATTER_MAG
        )

    @property
    def margin_mag(self) -> float:
        """How far an error can carry an object across a limit."""
        return self.survey.margin_mag


NO_MAG_ERRORS = MagErrors(np.zeros(1), np.zeros(1), np.zeros(1))
"""The errors of a survey that measures every magnitude exactly."""


def measure_mag_errors(true_mag: Floats, measured_mag: Floats) -> MagErrors | None:
    """Return the running mean and scatter of the errors, or None if there are under three objects.

    Errors of a magnitude or more are left out, and the window widens where there are few objects.
    """
    usable = np.abs(measured_mag - true_mag) < _OUTLIER_MAG
    true_mag, error_mag = true_mag[usable], (measured_mag - true_mag)[usable]
    if len(true_mag) < 3:
        return None
    nodes, rows = np.arange(true_mag.min(), true_mag.max() + _STEP_MAG, _STEP_MAG), []
    for node in nodes:
        apart_mag = np.abs(true_mag - node)
        near = apart_mag <= max(_WINDOW_MAG, np.sort(apart_mag)[:_MIN_NEIGHBOURS][-1])
        rows.append((error_mag[near].mean(), max(error_mag[near].std(ddof=1), _MIN_SCATTER_MAG)))
    return MagErrors(nodes, *np.transpose(rows))


def append_mag_errors(selection_file: bytes, errors: MagErrors | None) -> bytes:
    """Return a selection file's content with the errors added as one more array, which other readers ignore."""
    return selection_file if errors is None else with_arrays(selection_file, {_ARRAY_NAME: errors})


def read_mag_errors(selection_file: bytes, name: str) -> MagErrors | None:
    """Return the errors that a selection file holds, or None if it has none. `name` is for messages."""
    with unpacked(selection_file, name) as (_, archive):
        return MagErrors(*archive[_ARRAY_NAME]) if _ARRAY_NAME in archive else None
