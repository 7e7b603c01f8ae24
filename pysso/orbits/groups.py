"""The usual groups of small bodies, from Atira to interstellar, by their osculating elements.

The limits are those of the orbit classes of JPL's Small-Body Database, on heliocentric elements. JPL does not set the
Hungarias and the Hildas apart from the belt. The first have the limits of the MPC's digest2, and the second wide ones.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike
from scipy.special import ndtri

from pysso.orbits.elements import elements_from_states
from pysso.runtime.arrow import floats, rows_of
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import AU_KM, CENTAUR_A_MAX_AU, CENTAUR_Q_MIN_AU, DAY_S, GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2
from pysso.sky.planets import SUN, body_state
from pysso.sky.vectors import icrs_to_ecliptic

GROUPS = (
    *("atira", "aten", "apollo", "amor", "mars_crosser", "hungaria", "hilda", "main_belt", "jupiter_trojan"),
    *("centaur", "tno", "comet_like", "interstellar"),
)
"""The groups, whose indices are their numbers. The first four are the near-Earth objects."""
ASTEROID_GROUPS = GROUPS[: GROUPS.index("centaur")]
MIN_INTERSTELLAR_KM_S = 4.0
"""A slower speed at infinity may be that of a comet which a planet has thrown out."""

_MAX_BOUND_AU = 1e6  # A larger orbit is a parabola but for rounding.
_N_CLONES, _ORBITS_AT_ONCE = 200, 500
# The clones' offsets, in standard errors, are a Kronecker sequence, which is more even than random numbers are.
_OFFSETS = ndtri(np.arange(1, _N_CLONES + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) % 1)


def heliocentric(states: Floats, epoch_mjd_tdb: ArrayLike) -> Floats:
    """Return barycentric states, shaped (..., 6), as states about the Sun."""
    return states - body_state(SUN, epoch_mjd_tdb)


def excess_km_s(a_au: Floats) -> Floats:
    """Return the speed at infinity of orbits with these semi-major axes, or 0 for those that are bound."""
    return np.asarray(np.sqrt(np.maximum(-GM_SUN_AU3_DAY2 / a_au, 0)) * AU_KM / DAY_S)


def _shapes(states: Floats, gm_au3_day2: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a, e, q and i of states shaped (..., 6). It is several times quicker than finding all the elements."""
    x, y, z, vx, vy, vz = np.moveaxis(icrs_to_ecliptic(states), -1, 0)
    inverse_a = 2 / np.sqrt(x * x + y * y + z * z) - (vx * vx + vy * vy + vz * vz) / gm_au3_day2
    momentum_z = x * vy - y * vx
    momentum2 = (y * vz - z * vy) ** 2 + (z * vx - x * vz) ** 2 + momentum_z**2
    e = np.sqrt(np.maximum(1 - inverse_a * momentum2 / gm_au3_day2, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        i_deg = np.degrees(np.arccos(np.clip(momentum_z / np.sqrt(momentum2), -1, 1)))
        return 1 / inverse_a, e, momentum2 / gm_au3_day2 / (1 + e), i_deg


def group_numbers(states: Floats, epoch_mjd_tdb: ArrayLike) -> Ints:
    """Return each orbit's index in `GROUPS`, for barycentric ICRS states shaped (..., 6).

    Centaurs and trans-Neptunian objects go by their barycentric elements, as in the discoveries' `class`.
    """
    a_au, e, q_au, i_deg = _shapes(heliocentric(states, epoch_mjd_tdb), GM_SUN_AU3_DAY2)
    far_a_au, _, far_q_au, _ = _shapes(states, GM_TOTAL_AU3_DAY2)
    is_distant = (far_a_au > 0) & (far_q_au > CENTAUR_Q_MIN_AU)
    first_that_holds = [
        ("interstellar", excess_km_s(a_au) > MIN_INTERSTELLAR_KM_S),
        ("tno", is_distant & (far_a_au >= CENTAUR_A_MAX_AU)),
        ("comet_like", (a_au < 0) | (a_au > _MAX_BOUND_AU)),
        ("atira", a_au * (1 + e) < 0.983),
        ("aten", a_au < 1),
        ("apollo", q_au < 1.017),
        ("amor", q_au < 1.3),
        ("mars_crosser", (q_au < 1.666) & (a_au < 3.2)),
        ("hungaria", (a_au > 1.78) & (a_au < 2) & (e < 0.18) & (i_deg > 16) & (i_deg < 34)),
        ("hilda", (a_au > 3.7) & (a_au < 4.2) & (e < 0.3) & (i_deg < 20)),
        ("main_belt", a_au < 4.6),
        ("jupiter_trojan", (a_au < 5.5) & (e < 0.3)),
        ("centaur", is_distant),
    ]
    names, tests = zip(*first_that_holds, strict=True)
    return np.select(tests, [GROUPS.index(name) for name in names], GROUPS.index("comet_like"))


def with_usual_elements(orbits: pa.Table) -> pa.Table:
    """Return a table of orbits with the elements of asteroids and interstellar objects taken about the Sun.

    It needs `state`, `epoch_mjd_tdb`, `orbit_group` and the elements. A column `is_heliocentric` marks those rows.
    """
    is_heliocentric = np.isin(np.array(orbits["orbit_group"].to_pylist(), str), [*ASTEROID_GROUPS, "interstellar"])
    states = heliocentric(rows_of(orbits, "state", 6), floats(orbits, "epoch_mjd_tdb"))
    for name, own in elements_from_states(states, GM_SUN_AU3_DAY2)._asdict().items():
        column = np.where(is_heliocentric, own, floats(orbits, name))
        orbits = orbits.set_column(orbits.column_names.index(name), name, [column])
    return orbits.append_column("is_heliocentric", [is_heliocentric])


def _group_probabilities(states: Floats, covariances: Floats, epoch_mjd_tdb: Floats, numbers: Ints) -> Floats:
    """Return the fraction of each orbit's Gaussian errors, given as (orbit, 6, 6), that lies in the group `numbers`."""
    scales = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-300))[:, None]
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances / scales / scales.transpose(0, 2, 1)))
    roots = np.sqrt(np.maximum(variances, 0))[:, :, None] * axes.transpose(0, 2, 1) * scales
    clones = group_numbers(states[:, None] + _OFFSETS @ roots, epoch_mjd_tdb[:, None])
    return np.asarray(np.mean(clones == numbers[:, None], axis=1))


def with_groups(discoveries: pa.Table) -> pa.Table:
    """Return a table of discoveries with the columns `orbit_group` and `p_orbit_group` added.

    It needs `state`, `covariance`, `epoch_mjd_tdb` and `class`. The group is the best fit's, and both columns are null
    if the class is unknown.
    """
    states, epochs = rows_of(discoveries, "state", 6), floats(discoveries, "epoch_mjd_tdb")
    covariances = rows_of(discoveries, "covariance", 36).reshape(-1, 6, 6)
    numbers, probability = group_numbers(states, epochs), np.zeros(len(states))
    for start in range(0, len(states), _ORBITS_AT_ONCE):
        rows = slice(start, start + _ORBITS_AT_ONCE)
        probability[rows] = _group_probabilities(states[rows], covariances[rows], epochs[rows], numbers[rows])
    is_unknown = np.array(discoveries["class"].to_pylist(), str) == "unknown"
    named = discoveries.append_column("orbit_group", pa.array(GROUPS).take(pa.array(numbers, mask=is_unknown)))
    return named.append_column("p_orbit_group", pa.array(probability, mask=is_unknown))
