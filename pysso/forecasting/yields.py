"""Adds up a forecast's probabilities by orbit group: through time, and against H."""

from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from pysso.forecasting.selection import NightlyDiscoveries
from pysso.observing.objects import Objects
from pysso.orbits.groups import GROUPS, group_numbers
from pysso.runtime.types import Floats, Ints

YEAR_DAYS = 365.25
H_EDGES_MAG = np.arange(-10, 50.1, 0.5)


class GroupYields(NamedTuple):
    """Sums over objects, with a row for each of `GROUPS`. Days and years count from the survey's first night."""

    by_day: Floats
    """The expected number of discoveries on each day."""
    variance_by_year: Floats
    """The variance of the number that has been discovered by the end of each year."""
    n_by_h: Floats
    """The number of objects between each pair of `H_EDGES_MAG`."""
    found_by_h: Floats

    @classmethod
    def of(cls, objects: Objects, found: NightlyDiscoveries, first_night: int, last_night: int) -> Self:
        """Return the sums for some objects, given their discoveries and the survey's span."""
        group, day = group_numbers(objects.states, objects.epoch_mjd_tdb), found.night - first_night
        n_days, n_groups, n_bins = last_night - first_night + 1, len(GROUPS), len(H_EDGES_MAG) - 1
        n_years, h_bin = int(_years(n_days - 1)) + 1, np.digitize(objects.h_mag, H_EDGES_MAG[1:-1])
        so_far = _summed(found.owner, _years(day), found.probability, (objects.size, n_years)).cumsum(axis=1)
        variance = np.zeros((n_groups, n_years))
        np.add.at(variance, group, np.maximum(so_far * (1 - so_far), 0))
        return cls(
            _summed(group[found.owner], day, found.probability, (n_groups, n_days)),
            variance,
            _summed(group, h_bin, np.ones(objects.size), (n_groups, n_bins)),
            _summed(group, h_bin, so_far[:, -1], (n_groups, n_bins)),
        )

    def plus(self, other: "GroupYields") -> "GroupYields":
        """Return the sums over both sets of objects."""
        return GroupYields._make(ours + theirs for ours, theirs in zip(self, other, strict=True))

    @property
    def groups(self) -> dict[str, int]:
        """The row of each group that has objects, by name."""
        return {name: row for row, name in enumerate(GROUPS) if self.n_by_h[row].any()}

    def table(self) -> pa.Table:
        """Return the summary of a forecast: a row for each year and group, and for all groups if there are several."""
        year = _years(np.arange(self.by_day.shape[1]))
        members = {name: [row] for name, row in self.groups.items()}
        members |= {"all": list(self.groups.values())} if len(members) > 1 else {}
        rows = []
        for name, own in members.items():
            n_objects, expected = int(self.n_by_h[own].sum()), np.bincount(year, self.by_day[own].sum(axis=0))
            columns = (expected, expected.cumsum(), np.sqrt(self.variance_by_year[own].sum(axis=0)))
            rows += [
                {"year": number, "orbit_group": name, "objects": n_objects, "expected": new}
                | {"cumulative": so_far, "sigma_cumulative": sigma, "fraction": so_far / n_objects}
                for number, (new, so_far, sigma) in enumerate(np.transpose(columns).tolist(), 1)
            ]
        return pa.Table.from_pylist(rows)


def _years(day: Ints | int) -> Ints:
    """Return the year, from 0, of each day of the survey."""
    return np.asarray(np.floor_divide(day, YEAR_DAYS), np.int64)


def _summed(row: Ints, column: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    """Return an array of this shape, with the sum of the values that fall in each row and column."""
    return np.bincount(row * shape[1] + column, values, shape[0] * shape[1]).astype(float).reshape(shape)
