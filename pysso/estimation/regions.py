"""The region of orbital elements and magnitudes in which a population is counted."""

import math

import numpy as np

from pysso.errors import InputError
from pysso.orbits.groups import ASTEROID_GROUPS, GROUPS, excess_km_s, group_numbers, heliocentric
from pysso.runtime.types import Bools, Floats
from pysso.selection.interface import Columns, Ranges, element_columns, within
from pysso.sky.constants import CENTAUR_A_MAX_AU, CENTAUR_Q_MIN_AU, GM_SUN_AU3_DAY2

UNLIMITED = (-math.inf, math.inf)
MAX_INTERSTELLAR_Q_AU = 50.0
GROUP = "group"
"""The axis of the index in `GROUPS`. A region that limits it has all its elements about the Sun."""

_GROUP_RANGES: dict[str, tuple[float, float]] = {
    name: (number, number) for number, name in enumerate(ASTEROID_GROUPS)
} | {"neo": (GROUPS.index("atira"), GROUPS.index("amor")), "interstellar": (GROUPS.index("interstellar"),) * 2}
POPULATIONS: dict[str, Ranges] = {
    "centaur": {"q_au": (CENTAUR_Q_MIN_AU, math.inf), "a_au": (0.0, CENTAUR_A_MAX_AU)},
    "tno": {"a_au": (CENTAUR_A_MAX_AU, math.inf)},
    **{name: {GROUP: numbers} for name, numbers in _GROUP_RANGES.items()},
    "all": {},
}
POPULATIONS["interstellar"]["q_au"] = (-math.inf, MAX_INTERSTELLAR_Q_AU)
_AXES = {"a": "a_au", "e": "e", "i": "i_deg", "q": "q_au", "node": "node_deg", "peri": "peri_deg"}
_AXES |= {"M": "mean_anomaly_deg", "v": "v_inf_km_s", "H": "h_mag", "m": "mag"}


def orbit_axes(states: Floats, epoch_mjd_tdb: float, region: Ranges) -> Columns:
    """Return every axis of the orbits, for barycentric states shaped (orbit, 6), about the origin that a region has."""
    if GROUP not in region:
        columns = element_columns(states)
    else:
        columns = element_columns(heliocentric(states, epoch_mjd_tdb), GM_SUN_AU3_DAY2)
        parts = np.array_split(states, 1 + len(states) // 20_000)
        columns[GROUP] = np.concatenate([group_numbers(part, epoch_mjd_tdb) for part in parts]).astype(float)
    return columns | {"v_inf_km_s": excess_km_s(columns["a_au"])}


def has_orbit_in(states: Floats, epoch_mjd_tdb: float, region: Ranges) -> Bools:
    """Return whether each barycentric state is within a region's limits on the orbit, whatever those on magnitudes."""
    return within(orbit_axes(states, epoch_mjd_tdb, region), element_ranges(region))


def axis_name(name: str) -> str:
    """Return the column for an axis's short or full name, such as `a_au` for `a`. Case matters, since M is not m."""
    if (column := _AXES.get(name.strip(), name.strip())) not in _AXES.values():
        known = ", ".join(short if short == full else f"{short} or {full}" for short, full in _AXES.items())
        raise InputError(f"there is no axis {name!r}; the axes are {known}")
    return column


def dominant_population(states: Floats, epoch_mjd_tdb: float) -> str:
    """Return the name of the first of `POPULATIONS` that holds nine tenths of the orbits."""
    return next(name for name, own in POPULATIONS.items() if has_orbit_in(states, epoch_mjd_tdb, own).mean() >= 0.9)


def narrow_region(region: Ranges, limits: Ranges) -> Ranges:
    """Return the part of a region that lies within further limits, whose axes may have their short names."""
    region = dict(region)
    for name, (low, high) in limits.items():
        old_low, old_high = region.get(column := axis_name(name), UNLIMITED)
        if not (low < high and low < old_high and old_low < high):
            raise InputError(f"the limits {low:g} to {high:g} leave no range of {column} ({old_low:g} to {old_high:g})")
        region[column] = (max(low, old_low), min(high, old_high))
    return region


def element_ranges(region: Ranges) -> Ranges:
    """Return a region's limits on the orbital elements, without those on H and on the apparent magnitude."""
    return {name: limits for name, limits in region.items() if name not in ("h_mag", "mag")}


def describe_region(region: Ranges) -> str:
    """Return a region's limits as text, such as `q_au ≥ 5.2, a_au ≤ 30.1`, without those that exclude nothing."""
    parts = []
    for name, (low, high) in region.items():
        has_low, has_high = math.isfinite(low) and (name, low) != ("a_au", 0), math.isfinite(high)
        if name == GROUP:
            parts.append(next(f"the group {key}" for key, own in _GROUP_RANGES.items() if own == (low, high)))
        elif has_high and not (name.endswith("_deg") and (low, high) == (0, 360)):
            parts.append(f"{low:g} ≤ " * has_low + f"{name} ≤ {high:g}")
        elif has_low and not has_high:
            parts.append(f"{name} ≥ {low:g}")
    return ", ".join(parts) or "everything"
