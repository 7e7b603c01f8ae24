"""Draws the synthetic population that debiases a survey (Kurlander et al. 2024, section 3.1)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pysso.errors import SettingsError
from pysso.injection.brightness import draw_brightness
from pysso.observing.footprint import Footprint, can_reach, plane_is_near
from pysso.observing.objects import Objects
from pysso.observing.variety import MeanColours
from pysso.orbits.elements import Elements, states_from_elements
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings.population import PopulationSettings

_BATCH = 20_000
_MIN_KEPT_FRACTION = 1e-6
_DRAWS_BEFORE_GIVING_UP = 10_000_000


class InField(NamedTuple):
    """How each object looked in the exposure in which it was drawn. The fields name columns of `injections`."""

    kind: NDArray[np.str_]
    field_mjd_tdb: Floats
    field_mag: Floats
    field_delta_au: Floats
    field_rate_deg_day: Floats


class Population(NamedTuple):
    """Synthetic objects at one epoch, with a row for each in all fields but `n_drawn`."""

    objects: Objects
    elements: Elements
    mag: Floats
    """The apparent magnitude at the epoch, in the reference band."""
    n_drawn: int
    """The number of orbits that were drawn, including those that missed the footprint."""
    is_wide: Bools
    """Whether the colours, light curve and phase slope come from the wide ranges."""
    in_field: InField | None = None
    """None if the objects were drawn by their elements."""

    def sample(self, rows: Ints) -> "Population":
        """Return the objects in the given rows, which stand for their fraction of the orbits drawn."""
        elements = Elements._make(column[rows] for column in self.elements)
        n_drawn = round(self.n_drawn * len(rows) / self.objects.size)
        in_field = self.in_field and InField._make(column[rows] for column in self.in_field)
        return Population(self.objects.take(rows), elements, self.mag[rows], n_drawn, self.is_wide[rows], in_field)


def magnitude_range(depths_mag: Floats, settings: PopulationSettings) -> tuple[float, float]:
    """Return the brightest and faintest magnitudes to inject, given the exposures' depths in the reference band.

    Unless the settings give them, they move in steps of 0.25 mag, so that a further night seldom changes them.
    """
    usual_mag = np.median(depths_mag) - (8.0 if settings.kinds else 3.5)
    brightest = math.floor(4 * usual_mag) / 4 if settings.mag_min is None else settings.mag_min
    deepest_mag = np.quantile(depths_mag, 0.99)
    faintest = math.ceil(4 * (deepest_mag + 0.75)) / 4 if settings.mag_max is None else settings.mag_max
    if brightest >= faintest:
        raise SettingsError(
            f"the synthetic magnitudes would run from {brightest:g} to {faintest:g}: "
            "set both population.mag_min and population.mag_max"
        )
    return brightest, faintest


def _between(low: float, high: float, uniform: Floats) -> Floats:
    """Scale uniform deviates from the range 0 to 1 to the range `low` to `high`."""
    return low + (high - low) * uniform


def _draw_elements(rng: np.random.Generator, settings: PopulationSettings) -> Elements:
    """Draw one batch of orbital elements, and return those within the settings' ranges of e and a."""
    q, e, i, node, peri, mean_anomaly = rng.random((6, _BATCH))
    if settings.q_shape == "uniform":
        q_au = _between(settings.q_min_au, settings.q_max_au, q)
    else:
        q_au = settings.q_min_au * (settings.q_max_au / settings.q_min_au) ** q
    if settings.e_shape == "uniform":
        e = _between(settings.e_min, settings.e_max, e)
    else:
        e = rng.normal(settings.e_mean, settings.e_sigma, _BATCH)
    if settings.i_shape == "uniform":
        i_deg = _between(settings.i_min_deg, settings.i_max_deg, i)
    else:
        highest, lowest = np.cos(np.radians([settings.i_min_deg, settings.i_max_deg]))
        i_deg = np.degrees(np.arccos(_between(lowest, highest, i)))
    node_deg, peri_deg = _between(*settings.node_deg, node), _between(*settings.peri_deg, peri)
    drawn = (q_au / (1 - e), e, i_deg, node_deg, peri_deg, _between(*settings.mean_anomaly_deg, mean_anomaly), q_au)
    in_zone = (e >= settings.e_min) & (e <= settings.e_max) & (drawn[0] <= settings.a_max_au)
    return Elements(*(column[in_zone] for column in drawn))


def _draw_orbits(
    rng: np.random.Generator, size: int, settings: PopulationSettings, footprint: Footprint | None
) -> tuple[Elements, Floats, int]:
    """Draw orbits until `size` can reach the footprint, and return their elements and states, and the number drawn."""
    batches, n_kept, n_drawn = [], 0, 0
    while n_kept < size:
        elements = _draw_elements(rng, settings)
        rows = np.arange(len(elements.e)) if footprint is None else np.flatnonzero(plane_is_near(elements, footprint))
        states = states_from_elements(*Elements._make(column[rows] for column in elements)[:6])
        reaches = np.ones(len(states), dtype=bool) if footprint is None else can_reach(states, footprint)
        kept = rows[reaches][: size - n_kept]
        batches.append((np.array(elements)[:, kept], states[reaches][: len(kept)]))
        n_kept += len(kept)
        n_drawn += len(elements.e) if n_kept < size else int(kept[-1]) + 1
        if n_kept < _MIN_KEPT_FRACTION * (n_tried := len(batches) * _BATCH) and n_tried >= _DRAWS_BEFORE_GIVING_UP:
            cause = "can reach an exposure" if n_drawn > n_kept else "fall within the ranges of e and a"
            raise SettingsError(f"only {n_kept} of {n_tried:,} synthetic orbits {cause}: widen the population's ranges")
    columns, kept_states = zip(*batches, strict=True)
    return Elements(*np.hstack(columns)), np.vstack(kept_states), n_drawn


def draw_population(
    size: int,
    epoch_mjd_tdb: float,
    mag_range: tuple[float, float],
    settings: PopulationSettings,
    seed: np.random.SeedSequence,
    footprint: Footprint | None = None,
    colours: MeanColours | None = None,
    colour_scatter_mag: float = 0.0,
) -> Population:
    """Draw `size` objects, with apparent magnitudes in `mag_range` at the epoch, that can reach `footprint` if given.

    The last two arguments are as for `draw_brightness`. With the same seed, a smaller draw is the start of a larger
    one.
    """
    orbit_rng, brightness_rng, variety_rng = (np.random.default_rng(child) for child in seed.spawn(3))
    elements, states, n_drawn = _draw_orbits(orbit_rng, size, settings, footprint)
    quantile, light_curves = (uniforms := brightness_rng.random((size, 3)))[:, 0], uniforms[:, 1:]
    if settings.mag_slope:
        rise = settings.mag_slope * math.log(10) * (mag_range[1] - mag_range[0])
        quantile = np.log1p(quantile * math.expm1(rise)) / rise
    mag = _between(*mag_range, quantile)
    h_mag = mag - geocentric_dimming_mag(states, epoch_mjd_tdb)
    objects, is_wide = draw_brightness(light_curves, settings, colours, colour_scatter_mag, variety_rng)
    return Population(objects.placed(states, epoch_mjd_tdb, h_mag), elements, mag, n_drawn, is_wide)
