"""Read the non-gravitational terms that JPL, the MPC and OrbFit give with the orbits of comets and some asteroids."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import warn
from pysso.formats.tables import values
from pysso.formats.tables.table import UserTable
from pysso.runtime.arrow import lists
from pysso.runtime.types import Floats
from pysso.sky.constants import AU_KM, DAY_S

_LAW_NAMES = ("ALN", "R0", "NM", "NN", "NK")
JPL_NAMES = ("A1", "A2", "A3", *_LAW_NAMES, "DT", "AMRAT")
"""JPL's names for the terms of `pysso.orbits.forces.Nongravitational`, in order, and for the area-to-mass ratio."""

_INVERSE_SQUARE_LAW = dict(zip(_LAW_NAMES, (1.0, 1.0, 2.0, 5.093, 0.0), strict=True))
WATER_ICE_LAW = dict(zip(_LAW_NAMES, (0.1112620426, 2.808, 2.15, 5.093, 4.6142), strict=True))

# The pressure of sunlight at 1 au, 4.54e-6 N/m², as the acceleration in au/day² of a body of 1 m²/kg.
_SUNLIGHT_AU_DAY2 = 4.54e-6 * DAY_S**2 / (1000 * AU_KM)
# Each column of an acceleration, with its axis (radial, transverse or normal) and its unit in au/day².
_JPL_ACCELERATIONS = {"A1": (0, 1.0), "A2": (1, 1.0), "A3": (2, 1.0), "AMRAT": (0, _SUNLIGHT_AU_DAY2)}
# These are the MPC's and OrbFit's, whose `srp` is in m² a tonne. In a user's own table they could mean anything.
_MPC_ACCELERATIONS = {"srp": (0, _SUNLIGHT_AU_DAY2 / 1000), "yarkovsky": (1, 1e-10)}
# This is 3% of the Sun's gravity at 1 au, and far more than any comet's.
_LARGEST_AU_DAY2 = 1e-5
_COMET = r"^(\d+[PD]\b|\d*[PCDX]/)"


def _numbers(table: UserTable, name: str, low: float = -np.inf) -> Floats:
    """Return a column's numbers, which are all NaN if the table lacks it."""
    return table.numbers(column, low=low) if (column := table.find(name)) else np.full(len(table), np.nan)


def read_nongravitational(table: UserTable, ids: pa.Array, is_catalogue: bool) -> pa.Array:
    """Return each orbit's terms as a list in the order of `Nongravitational`, or null if it has no such force.

    Where a row does not state how the force varies with distance, it is as JPL assumes: as the sublimation of water ice
    for a comet, which is known by its name in `ids` or by a delay, and as the inverse square for an asteroid.
    """
    known = _JPL_ACCELERATIONS | (_MPC_ACCELERATIONS if is_catalogue else {})
    columns = {column: place for name, place in known.items() if (column := table.find(name))}
    if not columns:
        return pa.nulls(len(table), pa.list_(pa.float64()))
    au_day2 = np.zeros((len(table), 3))
    for column, (axis, unit_au_day2) in columns.items():
        au_day2[:, axis] += unit_au_day2 * np.nan_to_num(table.numbers(column))
    if (is_too_large := (np.abs(au_day2) > _LARGEST_AU_DAY2).any(axis=1)).any():
        warn(
            f"{table.source.name}: {is_too_large.sum():,} orbits have non-gravitational terms too large to be in "
            f"au/day², so they move under gravity alone, the first being row {table.rows()[is_too_large][0]:,}"
        )
    has_force = np.asarray(au_day2.any(axis=1) & ~is_too_large)
    forced, terms = table.filter_rows(has_force), np.full((len(table), len(JPL_NAMES) - 1), np.nan)
    delay_days = np.nan_to_num(_numbers(forced, "DT"))
    is_comet = values.matches(pc.filter(ids, has_force).cast(pa.string()), _COMET) | (delay_days != 0)
    stated = np.column_stack([_numbers(forced, name, 1e-3 if name == "R0" else -np.inf) for name in _LAW_NAMES])
    usual = np.where(is_comet[:, None], list(WATER_ICE_LAW.values()), list(_INVERSE_SQUARE_LAW.values()))
    terms[has_force] = np.column_stack([au_day2[has_force], np.where(np.isnan(stated), usual, stated), delay_days])
    return lists(terms)
