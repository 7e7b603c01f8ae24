"""Population models: the knee law of H, a stand-in for the Centaurs' orbits, and the clones in a user's model."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from pysso.errors import InputError
from pysso.orbits.elements import states_from_elements
from pysso.runtime.types import Floats, Ints
from pysso.selection.interface import element_columns
from pysso.sky.constants import CENTAUR_A_MAX_AU, CENTAUR_Q_MIN_AU, GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2
from pysso.sky.planets import SUN, body_state

CENTAUR_LABEL = "parametric Centaurs (a stand-in for Nesvorný et al. 2019, not fitted to data)"


def knee_log10_density(past_knee_mag: Floats, bright_slope: ArrayLike, faint_slope: ArrayLike) -> Floats:
    """Return log₁₀ dN/dH of a knee law, relative to its value at the knee, given H minus the H of the knee."""
    return np.asarray(np.where(past_knee_mag < 0, bright_slope, faint_slope) * past_knee_mag)


@dataclass(frozen=True)
class KneeLaw:
    """A distribution of absolute magnitude with two slopes: dN/dH ∝ 10^(slope × H), continuous at the knee.

    The defaults are those that Kurlander et al. 2024 adopt.

    Parameters
    ----------
    bright_slope, faint_slope : float
        The slopes of log₁₀ dN/dH on each side of the knee. Each must be above 0 and at most 5.
    knee_mag : float
        The H at which the slope changes.
    h_max_mag : float
        The faintest H that the population is counted to.

    Raises
    ------
    InputError
        If a slope is out of range, or either magnitude is outside −30 to 30.

    Examples
    --------
    >>> law = pysso.KneeLaw(bright_slope=0.5, faint_slope=0.5, h_max_mag=12)
    >>> round(float(law.share_brighter(10)), 3)
    0.1
    """

    bright_slope: float = 0.9
    faint_slope: float = 0.4
    knee_mag: float = 7.7
    h_max_mag: float = 13.7

    def __post_init__(self) -> None:
        if not (0 < self.bright_slope <= 5 and 0 < self.faint_slope <= 5):
            raise InputError(f"Slopes must be above 0 and at most 5, not {self.bright_slope} and {self.faint_slope}.")
        if not (abs(self.knee_mag) <= 30 and abs(self.h_max_mag) <= 30):
            raise InputError(f"The knee and the limit must be H from -30 to 30, not {self.knee_mag}, {self.h_max_mag}.")

    def __str__(self) -> str:
        slopes = f"slopes {self.bright_slope:g} and {self.faint_slope:g}"
        return f"a knee law of H ({slopes}, knee at {self.knee_mag:g}, H < {self.h_max_mag:g})"

    def share_brighter(self, h_mag: ArrayLike) -> Floats:
        """Return the fraction of the population that is brighter than each H.

        Parameters
        ----------
        h_mag : array-like
            Absolute magnitudes.

        Returns
        -------
        numpy.ndarray
            The cumulative distribution, which is 1 from `h_max_mag` on.
        """
        return self.cumulative(np.minimum(h_mag, self.h_max_mag))

    def cumulative(self, h_mag: ArrayLike) -> Floats:
        """Return the number of objects brighter than each H, if the law went on past `h_max_mag`.

        Parameters
        ----------
        h_mag : array-like
            Absolute magnitudes.

        Returns
        -------
        numpy.ndarray
            The number, in units of the number brighter than `h_max_mag`.
        """
        return self._integral(h_mag) / self._integral(self.h_max_mag)

    def quantile(self, share: ArrayLike) -> Floats:
        """Return the H that a given fraction of the population is brighter than. This inverts `cumulative`.

        Parameters
        ----------
        share : array-like
            Fractions of the population.

        Returns
        -------
        numpy.ndarray
            Absolute magnitudes.
        """
        count = np.maximum(np.asarray(share) * self._integral(self.h_max_mag), 1e-300)
        bright = np.log10(np.minimum(count * self.bright_slope, 1)) / self.bright_slope
        faint = np.log10(1 + np.maximum(count - 1 / self.bright_slope, 0) * self.faint_slope) / self.faint_slope
        return np.asarray(self.knee_mag + bright + faint)

    def draw(self, n: int, rng: np.random.Generator, h_max_mag: float = math.inf) -> Floats:
        """Draw absolute magnitudes from the law.

        Parameters
        ----------
        n : int
            How many to draw.
        rng : numpy.random.Generator
            The source of randomness.
        h_max_mag : float, optional
            Draw only from the part of the law that is brighter than this.

        Returns
        -------
        numpy.ndarray
            `n` absolute magnitudes.
        """
        return self.quantile((1 - rng.random(n)) * self.share_brighter(h_max_mag))

    def _integral(self, h_mag: ArrayLike) -> Floats:
        """Return ln 10 times the integral of dN/dH up to each H, for dN/dH = 1 at the knee."""
        past_knee_mag, slopes = np.asarray(h_mag, float) - self.knee_mag, (self.bright_slope, self.faint_slope)
        bright, faint = (10 ** knee_log10_density(side(past_knee_mag, 0), *slopes) for side in (np.minimum, np.maximum))
        return np.asarray(bright / self.bright_slope + (faint - 1) / self.faint_slope)


def usual_law(population: str) -> KneeLaw:
    """Return the law of H for a model of one of `POPULATIONS` that has no H. Its values are round, and not fitted."""
    if population in ("neo", "atira", "aten", "apollo", "amor"):
        return KneeLaw(0.5, 0.35, 16.0, 22.0)
    if population in ("mars_crosser", "hungaria", "main_belt"):
        return KneeLaw(0.5, 0.3, 15.5, 19.0)
    if population in ("hilda", "jupiter_trojan"):
        return KneeLaw(0.9, 0.4, 9.0, 16.0)
    return KneeLaw(0.5, 0.5, 22.0, 22.0) if population == "interstellar" else KneeLaw()


def draw_centaur_states(n: int, rng: np.random.Generator) -> Floats:
    """Draw barycentric ICRS states, shaped (n, 6), of the stand-in Centaurs. They hold at any epoch.

    Numbers rise as a² towards Neptune, e follows Beta(2, 4), and i follows sin i times a Gaussian of
    width 15°. Orbits with q under 5.2 au are dropped. The three angles are uniform.
    """
    kept = np.empty((3, 0))
    while (missing := n - kept.shape[1]) > 0:
        size = missing + missing // 8 + 8
        a_au = CENTAUR_A_MAX_AU * np.cbrt(rng.random(size))
        e, i_rad = rng.beta(2, 4, size), rng.rayleigh(math.radians(15), size)
        keep = (a_au * (1 - e) > CENTAUR_Q_MIN_AU) & (rng.random(size) * i_rad < np.sin(i_rad))
        kept = np.hstack([kept, np.array([a_au, e, np.degrees(i_rad)])[:, keep][:, :missing]])
    node_deg, peri_deg, mean_anomaly_deg = rng.uniform(0, 360, (3, n))
    return states_from_elements(kept[0], kept[1], kept[2], node_deg, peri_deg, mean_anomaly_deg)


def draw_centaurs(n: int, rng: np.random.Generator, law: KneeLaw | None = None) -> tuple[Floats, Floats]:
    """Draw the states and the absolute magnitudes of `n` stand-in Centaurs."""
    return draw_centaur_states(n, rng), (law or KneeLaw()).draw(n, rng)


def orbit_families(states: Floats, epoch_mjd_tdb: Floats) -> Ints:
    """Return a number that clones share: orbits with the same q, e and i, about either the barycentre or the Sun.

    The states are barycentric, shaped (orbit, 6). Of the two origins, the one that gives fewer families is used.
    """
    heliocentric = states - body_state(SUN, epoch_mjd_tdb)
    candidates = []
    for own, gm_au3_day2 in ((states, GM_TOTAL_AU3_DAY2), (heliocentric, GM_SUN_AU3_DAY2)):
        shapes = np.column_stack(itemgetter("q_au", "e", "i_deg")(element_columns(own, gm_au3_day2))).round(7)
        candidates.append(np.unique(shapes, axis=0, return_inverse=True)[1].ravel())
    return np.asarray(min(candidates, key=np.max), np.int64)
