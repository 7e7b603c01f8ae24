"""A population model as `compare` and `estimate` hold it: weighted orbits, with their H or a law for all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.estimation.models import KneeLaw
from pysso.estimation.regions import POPULATIONS, has_orbit_in, orbit_axes
from pysso.estimation.simulation import ModelOrbits
from pysso.observing.objects import Objects
from pysso.runtime.types import Floats, Ints
from pysso.selection.interface import Columns, Ranges

_N_TO_SHOW_EXTENT = 200_000


class PopulationModel(NamedTuple):
    """A model, or a batch of one, that is ready to be sent through a selection function."""

    label: str
    orbits: ModelOrbits
    magnitudes: Floats | KneeLaw
    """Each orbit's H, or a law for all."""
    h_max_mag: float
    """The law's limit, or the H of the faintest object that was given, which a subsample may lack."""
    parent_elements: Columns | None = None
    """If the orbits are the sample that was integrated for a class, the elements of those from which it was drawn."""
    population: str = "all"
    """Which of `POPULATIONS` is counted."""
    is_stream: bool = False
    """Whether it is a stream of interstellar objects, whose weights are volumes in au³."""

    @property
    def size(self) -> int:
        """The number of orbits, whatever their weights."""
        return len(self.orbits.states)

    @property
    def is_subsample(self) -> bool:
        """Whether the orbits are a sample whose weights only estimate the number of the model's objects."""
        return self.parent_elements is not None

    def take(self, rows: Ints) -> "PopulationModel":
        """Return the model with only the orbits in the given rows."""
        magnitudes = self.magnitudes if isinstance(self.magnitudes, KneeLaw) else self.magnitudes[rows]
        return self._replace(orbits=self.orbits.take(rows), magnitudes=magnitudes)

    def sample_rows(self) -> Ints:
        """Return at most 200,000 rows, evenly spaced by weight, which is enough to show the model's extent."""
        ends = np.cumsum(self.orbits.weights)
        marks = np.arange(0.5, ends[-1], 1 + ends[-1] // _N_TO_SHOW_EXTENT)
        return np.searchsorted(ends, marks)

    def sample_elements(self, epoch_mjd_tdb: float) -> Columns:
        """Return the elements of the orbits in `sample_rows`, about the population's origin, given their epoch."""
        return orbit_axes(self.orbits.states[self.sample_rows()], epoch_mjd_tdb, POPULATIONS[self.population])

    def extent(self, epoch_mjd_tdb: float) -> Columns | None:
        """Return elements that show the range of the model's orbits, or None for a stream, which has no bounds."""
        return None if self.is_stream else self.parent_elements or self.sample_elements(epoch_mjd_tdb)

    def volume_au3(self, epoch_mjd_tdb: float, region: Ranges) -> float | None:
        """Return a stream's number of objects on the region's orbits, over its density; or None if it is no stream."""
        if not self.is_stream:
            return None
        return float(self.orbits.weights[has_orbit_in(self.orbits.states, epoch_mjd_tdb, region)].sum())


def join_models(batches: Sequence[PopulationModel]) -> PopulationModel:
    """Return the model that has the orbits of all these batches, in order. All else is the first batch's."""
    first, parts = batches[0], [batch.orbits for batch in batches]
    if len(batches) == 1:
        return first
    states, weights, families = map(np.concatenate, zip(*(part[:3] for part in parts), strict=True))
    own = [part.brightness for part in parts if part.brightness]
    brightness = Objects._make(map(np.concatenate, zip(*own, strict=True))) if own else None
    h_mag = [batch.magnitudes for batch in batches if not isinstance(batch.magnitudes, KneeLaw)]
    magnitudes = np.concatenate(h_mag) if h_mag else first.magnitudes
    return first._replace(orbits=ModelOrbits(states, weights, families, brightness), magnitudes=magnitudes)
