"""Cuts a model to one dynamical class, by the same rules and integration that classify the discoveries."""

import logging
import math
import re
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from pysso.errors import InputError
from pysso.orbits.elements import Elements
from pysso.runtime.cores import cpu_text
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings.classify import ClassifySettings

_RATIO = re.compile(r"([1-9]\d{0,2}):([1-9]\d{0,2})")
_log = logging.getLogger("pysso")


class ClassCut(NamedTuple):
    """A dynamical class or resonance, and how to find it in a model: by `label`, or by integrating `samples` orbits."""

    name: str
    label: str | None
    samples: int

    @classmethod
    def checked(cls, name: str | None, label: str | None, samples: int) -> Self | None:
        """Return the cut for a user's arguments, or None if no class is named. A ratio is reduced, as 6:4 to 3:2."""
        if name is None:
            if label is not None:
                raise InputError("--class-label needs --class, which chooses the discoveries")
            return None
        from pysso.dynamics.classes import CLASSES

        if ratio := _RATIO.fullmatch(name):
            outer, inner = map(int, ratio.groups())
            name = f"{outer // math.gcd(outer, inner)}:{inner // math.gcd(outer, inner)}"
        elif name not in CLASSES:
            raise InputError(f"the class must be one of {', '.join(CLASSES)}, or a resonance such as 3:2, not {name!r}")
        if samples < 1:
            raise InputError(f"class_samples must be at least 1, not {samples}")
        return cls(name, label, samples)

    def __str__(self) -> str:
        return f"the {self.name} resonance" if ":" in self.name else f"class {self.name}"

    @property
    def is_resonant(self) -> bool:
        """Whether the class's objects keep a phase with a planet, so that their angles are not random."""
        return ":" in self.name or self.name in ("resonant", "jupiter_trojan")

    @property
    def ratio(self) -> tuple[int, int] | None:
        """The planet's orbits and the object's in one cycle, as (3, 2), if the class is a single resonance."""
        if ":" in self.name:
            outer, inner = map(int, self.name.split(":"))
            return outer, inner
        return (1, 1) if self.name == "jupiter_trojan" else None

    @property
    def is_interior(self) -> bool:
        """Whether the ratio is one inside the planet's orbit, as 2:3 is, although some authors call the plutinos so."""
        return self.ratio is not None and self.ratio[0] < self.ratio[1]

    def holds(self, classes: pa.Table) -> Bools:
        """Return whether each row of a table with `dynamical_class` and `resonance` is of the class."""
        column = classes["resonance" if ":" in self.name else "dynamical_class"]
        return np.array([value == self.name for value in column.to_pylist()], bool)

    def by_elements(self, elements: Elements) -> tuple[Bools, Bools]:
        """Return which orbits are of the class by their elements alone, and which only an integration can decide."""
        from pysso.dynamics.scheme import present_fates

        fates, indexes = present_fates(elements)
        may_be = np.array([("resonant" if ":" in self.name else self.name) in fate.possible_classes for fate in fates])
        needs_no_integration = np.array([fate.planet is None for fate in fates])
        return (may_be & needs_no_integration)[indexes], (may_be & ~needs_no_integration)[indexes]


def draw_importance_sample(
    yields: Floats, size: int, rng: np.random.Generator, weights: Floats | float = 1.0
) -> tuple[Ints, Floats]:
    """Draw about `size` rows, and return them with their new weights. `weights` is how many objects each row stood for.

    Half are drawn in proportion to `yields`, which measures the class's fraction of what is found. Half are drawn
    evenly, which measures its fraction of the model. An even sample alone would hold almost nothing that a small survey
    sees.
    """
    weights = weights * np.ones(len(yields))
    if len(yields) <= size:
        return np.arange(len(yields)), weights
    evenly, found = weights / weights.sum(), weights * yields
    probabilities = np.minimum(size / 2 * (evenly + (found / found.sum() if found.any() else evenly)), 1)
    rows = np.flatnonzero(rng.random(len(yields)) < probabilities)
    return rows, weights[rows] / probabilities[rows]


def integrate_membership(cut: ClassCut, states: Floats, epoch_mjd_tdb: float, settings: ClassifySettings) -> Bools:
    """Integrate states, shaped (orbit, 6), and return whether each is of the class. The likely cost is logged first."""
    from pysso.dynamics.classes import classify_families, likely_cpu_s
    from pysso.dynamics.trials import families_of

    families = families_of(states, epoch_mjd_tdb, None)
    cost = cpu_text(likely_cpu_s(families, settings))
    _log.info(f"classifying {len(states):,} of the model's orbits will take about {cost}")
    return cut.holds(classify_families(families, settings))
