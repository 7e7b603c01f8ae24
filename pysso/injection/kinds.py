"""Draws synthetic objects of every kind by how they look from a survey: in a field, at a distance and a magnitude.

An orbit that is drawn by its elements seldom crosses a small survey, and a near object's magnitude at the survey's
midpoint says little of the weeks in which it could be seen. So each object is put in one exposure, and integrated from
there to the midpoint. It is still chosen by nothing but its orbit and H, so a selection function needs no weights.
"""

import math
from typing import NamedTuple

import numpy as np

from pysso.errors import SettingsError
from pysso.injection.brightness import draw_brightness
from pysso.injection.measuring import displaced
from pysso.injection.population import InField, Population
from pysso.observing.brightness import dimming_along_mag
from pysso.observing.crossings import rates_deg_day
from pysso.observing.exposures import Exposures
from pysso.observing.variety import MeanColours
from pysso.orbits.elements import elements_from_states
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.orbits.prediction import propagate
from pysso.runtime.types import Floats
from pysso.settings.population import PopulationSettings
from pysso.sky.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state
from pysso.sky.vectors import ecliptic_to_icrs, normalised

Range = tuple[float, float]


class OrbitRanges(NamedTuple):
    """The ranges from which some objects are drawn. Both distances are drawn evenly in their logarithms."""

    q_au: Range
    delta_au: Range
    """The distance from the observer, in the field."""
    max_e: float = 1.0
    heading_sigma_deg: float = math.inf
    """The scatter of the direction of motion about the Sun, from the ecliptic's east."""
    excess_km_s: Range = (0.0, 0.0)
    """The speed at infinity of a hyperbolic orbit, which takes the place of the eccentricity."""


class Kind(NamedTuple):
    """One kind of object, with its share of a population that has every kind."""

    share: float
    usual: OrbitRanges
    whole: OrbitRanges
    """All that the kind covers. A few of its objects are drawn from these ranges."""


KINDS = {
    "near_earth": Kind(0.3, OrbitRanges((0.3, 1.3), (0.03, 2.5), 0.8, 18), OrbitRanges((0.05, 1.3), (0.01, 7))),
    "main_belt": Kind(0.22, OrbitRanges((1.6, 3.3), (0.8, 4), 0.35, 12), OrbitRanges((1.3, 3.3), (0.2, 7))),
    "trojan": Kind(0.1, OrbitRanges((3.3, 5.5), (2.2, 6.5), 0.3, 16), OrbitRanges((3.3, 5.5), (2.2, 7))),
    "distant": Kind(0.14, OrbitRanges((5.5, 50), (4.5, 80), 0.8, 25), OrbitRanges((0.05, 82), (4, 80))),
    "far": Kind(0.08, OrbitRanges((30, 250), (80, 250), 0.95, 25), OrbitRanges((0.05, 500), (80, 500))),
    "interstellar": Kind(
        0.16,
        OrbitRanges((0.3, 10), (0.5, 12), excess_km_s=(0, 100)),
        OrbitRanges((0.05, 100), (0.05, 100), excess_km_s=(0, 100)),
    ),
}
_WHOLE_FRACTION = 0.2
# Half of the objects at this rate are drawn again, since faster ones seldom stay for three nights.
_THINNED_DEG_DAY = 3.0
# Most magnitudes lie between these two, counted from the median depth. The fractions are of all that are brighter.
_BUSY_MAG, _BUSY_QUANTILES = np.array([-2.5, 0.4]), (0.12, 0.92)
_BATCH, _MAX_BARREN_BATCHES = 1000, 200
_POLE = ecliptic_to_icrs(np.array([0.0, 0.0, 1.0]))


def excess_eccentricity(q_au: Floats | float, excess_km_s: Floats | float) -> Floats:
    """Return the eccentricity of a hyperbola about the Sun, given its pericentre and its speed at infinity."""
    return np.asarray(1 + q_au * (excess_km_s * DAY_S / AU_KM) ** 2 / GM_SUN_AU3_DAY2)


def _log_between(limits: Range, uniform: Floats) -> Floats:
    """Scale uniform deviates to a range, evenly in the logarithm."""
    return np.asarray(limits[0] * (limits[1] / limits[0]) ** uniform)


def _draw_batch(ranges: OrbitRanges, exposures: Exposures, rng: np.random.Generator) -> Floats:
    """Draw a batch of objects in random exposures, and return those whose orbit can pass where they were put.

    Each row has the barycentric state, its time, the distance, the rate, and the apparent minus absolute magnitude.
    """
    exposure = rng.integers(len(exposures.mjd_tdb), size=_BATCH)
    outwards, turn, distance, q, shape, heading, inbound, thinning = rng.random((8, _BATCH))
    offset, angle_rad = np.tan(exposures.radius_rad[exposure]) * np.sqrt(outwards), 2 * np.pi * turn
    direction = displaced(exposures.centres[exposure], offset * np.cos(angle_rad), offset * np.sin(angle_rad))
    delta_au, q_au = _log_between(ranges.delta_au, distance), _log_between(ranges.q_au, q)
    line_au, mjd_tdb = delta_au[:, None] * direction, exposures.mjd_tdb[exposure]
    sun = body_state(SUN, mjd_tdb)
    from_sun_au = exposures.observer_au[exposure] + line_au - sun[:, :3]
    r_au, radial = np.linalg.norm(from_sun_au, axis=1), normalised(from_sun_au)

    is_hyperbolic = ranges.excess_km_s[1] > 0
    e = (
        excess_eccentricity(q_au, np.interp(shape, (0, 1), ranges.excess_km_s))
        if is_hyperbolic
        else ranges.max_e * shape
    )
    across = np.sqrt(GM_SUN_AU3_DAY2 * q_au * (1 + e)) / r_au
    along2 = GM_SUN_AU3_DAY2 * (2 / r_au - (1 - e) / q_au) - across**2
    heading_rad = 2 * np.pi * heading
    if math.isfinite(ranges.heading_sigma_deg):
        heading_rad = rng.normal(0, math.radians(ranges.heading_sigma_deg), _BATCH)
    east = normalised(np.cross(_POLE, radial))
    forwards = np.cos(heading_rad)[:, None] * east + np.sin(heading_rad)[:, None] * np.cross(radial, east)
    along = np.copysign(np.sqrt(np.abs(along2)), inbound - 0.5)
    states = sun + np.hstack([from_sun_au, along[:, None] * radial + across[:, None] * forwards])

    seen = exposures.take(exposure), np.arange(_BATCH)
    rate_deg_day = rates_deg_day(line_au, states[:, 3:], *seen)
    rows = np.column_stack([states, mjd_tdb, delta_au, rate_deg_day, dimming_along_mag(line_au, *seen)])
    return np.asarray(rows[(along2 > 0) & (thinning * (1 + (rate_deg_day / _THINNED_DEG_DAY) ** 2) < 1)])


def _draw_orbits(
    name: str, ranges: OrbitRanges, size: int, exposures: Exposures, epoch_mjd_tdb: float, rng: np.random.Generator
) -> Floats:
    """Return `size` rows of `_draw_batch`, with the states integrated to the epoch."""
    rows, n_barren = np.empty((0, 10)), 0
    while len(rows) < size:
        batch = _draw_batch(ranges, exposures, rng)
        batch[:, :6] = propagate(batch[:, :6], batch[:, 6], epoch_mjd_tdb)
        rows, n_barren = np.vstack([rows, batch[np.isfinite(batch).all(axis=1)]]), n_barren + (not len(batch))
        if n_barren > _MAX_BARREN_BATCHES:
            raise SettingsError(f"hardly any {name} object can lie in these fields: leave it out of population.kinds")
    return rows[:size]


def draw_kinds(
    size: int,
    epoch_mjd_tdb: float,
    mag_range: tuple[float, float],
    median_depth_mag: float,
    settings: PopulationSettings,
    seed: np.random.SeedSequence,
    exposures: Exposures,
    colours: MeanColours | None = None,
    colour_scatter_mag: float = 0.0,
) -> Population:
    """Draw `size` objects of `settings.kinds`, each of which lies in one of the exposures at a magnitude in the range.

    The last two arguments are as for `draw_brightness`. With the same seed, a smaller draw is the start of a larger
    one.
    """
    groups = [
        (name, ranges, kind.share * fraction * (name in settings.kinds))
        for name, kind in KINDS.items()
        for ranges, fraction in ((kind.usual, 1 - _WHOLE_FRACTION), (kind.whole, _WHOLE_FRACTION))
    ]
    choice_rng, variety_rng, *orbit_rngs = (np.random.default_rng(child) for child in seed.spawn(2 + len(groups)))
    uniforms, shares = choice_rng.random((size, 4)), np.cumsum([share for _, _, share in groups])
    group, rows = np.searchsorted(shares, uniforms[:, 0] * shares[-1], "right"), np.empty((size, 10))
    for number, ((name, ranges, _), rng) in enumerate(zip(groups, orbit_rngs, strict=True)):
        rows[group == number] = _draw_orbits(name, ranges, np.sum(group == number), exposures, epoch_mjd_tdb, rng)
    states, (mjd_tdb, delta_au, rate_deg_day, dimming_mag) = rows[:, :6].copy(), rows[:, 6:].T.copy()

    # Limits that cut into the busy range leave nothing beyond it on their side.
    knots_mag = np.clip([mag_range[0], *(median_depth_mag + _BUSY_MAG), mag_range[1]], *mag_range)
    weights = np.append(0, np.cumsum(np.diff([0, *_BUSY_QUANTILES, 1]) * (np.diff(knots_mag) > 0)))
    field_mag = np.interp(uniforms[:, 1] * weights[-1], weights, knots_mag)
    h_mag, kind = field_mag - dimming_mag, np.array([name for name, _, _ in groups])[group]
    objects, is_wide = draw_brightness(uniforms[:, 2:], settings, colours, colour_scatter_mag, variety_rng)
    return Population(
        objects.placed(states, epoch_mjd_tdb, h_mag),
        elements_from_states(states),
        h_mag + geocentric_dimming_mag(states, epoch_mjd_tdb),
        size,
        is_wide,
        InField(kind, mjd_tdb, field_mag, delta_au, rate_deg_day),
    )
