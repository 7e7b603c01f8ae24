"""The ways in which a station's efficiency may vary, each as a term for `fitting.py`.

Some follow a pattern in the clutter, and need only a few coefficients. The rest are smooth functions of the sky, the
camera, the time and the rate. Those rest on the calibrators alone, and catch what the clutter does not share.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from pysso.calibration.sensitivity.clutter import ClutterMaps, field_area
from pysso.calibration.sensitivity.fitting import SurveyPoints, Term
from pysso.calibration.sensitivity.visits import FitVisits, hat_weights
from pysso.observing.sensitivity import FAINT_KNOTS_MAG, RATE_KNOTS_DEG_DAY, interpolate_maps, nearest_cells
from pysso.runtime.types import Floats, Ints

# The plateau is a free function of the clutter's density. It is expected to fall only where that is nearly 0.
_DENSITY_KNOTS = np.array([0.0, 0.15, 0.35, 0.6, 1.0, 1.8])
_HOLE_LOG_PLATEAU = np.log([0.01, 0.08, 0.35, 1, 1, 1])
_DENSITY_WIDTHS = np.array([1.0, 0.4, 0.12, 0.2, 0.01, 0.2])
# Chance takes a density to a half, but hardly ever to this. So a map has holes if this fraction of it is as low.
_HOLE_DENSITY, _MIN_HOLE_FRACTION = 0.25, 0.001
_MAX_SKY_CENTRES, _N_BROAD_CENTRES, _MAX_TIME_KNOTS, _NIGHTS_A_CENTRE = 36, 6, 16, 60
_SMOOTH_WIDTHS = {"plateau": 0.2, "depth": 0.15}

Columns = Callable[[SurveyPoints], Floats]


def marginal_terms(scale: float = 1.0) -> list[Term]:
    """Return terms for the trials whose calibrator has only three other nights, with priors this much wider than usual.

    The pilot loses some tracks of three nights, so a fourth night is seen to miss too seldom. These absorb that bias.
    """

    def columns(points: SurveyPoints) -> Floats:
        return points.is_marginal[:, None].astype(float)

    return [
        Term("marginal plateau", "plateau", "trial", columns, np.zeros(1), np.array([0.03 * scale]), False),
        Term("marginal depth", "depth", "trial", columns, np.zeros(1), np.array([0.05 * scale]), False),
    ]


def _faint_ramps(points: SurveyPoints) -> Floats:
    """Return a column for each step between `FAINT_KNOTS_MAG`, which rises from 0 to 1 over that step."""
    return np.asarray(hat_weights(points.past_limit_mag, FAINT_KNOTS_MAG)[:, :0:-1].cumsum(axis=1))


FAINT_TERM = Term("faint sources", "plateau", "magnitude", _faint_ramps, np.zeros(2), np.array([0.12, 0.2]))
"""A loss that sets in far above the limit. Without it, that would be taken for a limit that is too shallow."""


def _bumps(points: Floats, centres: Floats, width: float) -> Floats:
    """Return Gaussian weights, shaped (point, centre), which add up to 1 among the centres and fade far from them."""
    weights = points @ (centres.T / width**2)
    weights -= np.sum(centres**2, axis=1) / (2 * width**2)
    weights -= np.einsum("nk,nk->n", points, points)[:, None] / (2 * width**2)
    np.exp(weights, out=weights)
    weights /= (weights @ np.ones(len(centres)) + 1e-3)[:, None]
    return np.asarray(weights)


def _spread_centres(points: Floats, count: int) -> tuple[Floats, float]:
    """Choose points, each the farthest from those before it. Return them, and how far any point is from the nearest."""
    chosen, distances = [0], np.linalg.norm(points - points[0], axis=1)
    for _ in range(count - 1):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return points[chosen], max(float(distances.max()), 1e-6)


def _smooth_pair(
    name: str, varies_with: Literal["exposure", "position", "rate"], columns: Columns, scales: Floats
) -> list[Term]:
    """Return a term in the plateau and one in the depth, with the same columns. `scales` widens each column's prior."""
    kinds: tuple[Literal["plateau", "depth"], ...] = ("plateau", "depth")
    return [
        Term(f"{kind} {name}", kind, varies_with, columns, 0 * scales, _SMOOTH_WIDTHS[kind] * scales) for kind in kinds
    ]


def rate_terms(rate_bias_mag: Floats) -> list[Term]:
    """Return the terms that vary with the rate. What a source's measured flux loses, its depth is expected to lose."""
    plateau, depth = _smooth_pair(
        "with rate", "rate", lambda at: hat_weights(at.rate_deg_day, RATE_KNOTS_DEG_DAY), np.ones(len(rate_bias_mag))
    )
    return [plateau, depth._replace(prior_mean=-rate_bias_mag)]


def smooth_terms(points: SurveyPoints, n_object_nights: int, night_mjd: Ints) -> list[Term]:
    """Return the terms over the sky, the camera and time, with as much detail as the number of calibrators allows.

    `points` are the calibrators' trials, and `night_mjd` is each exposure's night.
    """
    count = min(n_object_nights // _NIGHTS_A_CENTRE, _MAX_SKY_CENTRES)
    if count < 3:
        return []
    # A poor part of the sky has few calibrators. Broad bumps let it lean on its neighbours, and not on the whole
    # survey.
    grids = [_spread_centres(points.directions, size) for size in (count, _N_BROAD_CENTRES)]
    sky_scales = np.repeat([0.7, 1.5], [count, _N_BROAD_CENTRES])
    camera = np.array([(x, y) for x in (-0.7, 0, 0.7) for y in (-0.7, 0, 0.7)])
    nights = np.unique(night_mjd[points.exposure]).astype(float)
    times = np.unique(nights[np.linspace(0, len(nights) - 1, min(count, _MAX_TIME_KNOTS)).round().astype(int)])

    def over_sky(at: SurveyPoints) -> Floats:
        return np.hstack([_bumps(at.directions, centres, 0.7 * spacing) for centres, spacing in grids])

    def with_time(at: SurveyPoints) -> Floats:
        return hat_weights(night_mjd[at.exposure].astype(float), times)

    return [
        *_smooth_pair("over the sky", "position", over_sky, sky_scales),
        *_smooth_pair("across the camera", "position", lambda at: _bumps(at.xy, camera, 0.35), np.ones(len(camera))),
        *_smooth_pair("with time", "exposure", with_time, np.ones(len(times))),
    ]


def _has_holes(density: Floats) -> bool:
    """Return whether maps of density are nearly empty in more of their whole cells than chance would leave so."""
    return bool(np.mean(density[..., field_area(density.shape[-1]) > 0.75] < _HOLE_DENSITY) > _MIN_HOLE_FRACTION)


def _undithered_fraction(visits: FitVisits, side: int) -> float:
    """Return the fraction of an object's pairs of visits in a night that lie within half a cell of a map's `side`."""
    steps = np.linalg.norm(np.diff(visits.xy, axis=0), axis=1)[np.diff(visits.object_nights()) == 0]
    return float(np.mean(steps < 1 / side)) if len(steps) else 0.0


def clutter_terms(maps: ClutterMaps, visits: FitVisits) -> list[Term]:
    """Return the terms that follow the patterns in the clutter.

    A cell of the camera that is partly dead has a gap in it. Unless the survey dithers, which the `visits` show, an
    object in that cell is in the gap all night or not at all.
    """

    def by_density(
        name: str, varies_with: Literal["exposure", "position", "camera"], density: Columns, expects_holes: bool
    ) -> Term:
        prior_mean = _HOLE_LOG_PLATEAU * expects_holes
        return Term(
            name,
            "plateau",
            varies_with,
            lambda at: hat_weights(density(at), _DENSITY_KNOTS),
            prior_mean,
            _DENSITY_WIDTHS,
        )

    def by_depth(name: str, depth_mag: Columns) -> Term:
        return Term(name, "depth", "position", lambda at: depth_mag(at)[:, None], np.array([0.8]), np.array([0.4]))

    def of_own(each: Floats) -> Columns:
        return lambda at: interpolate_maps(each, at.exposure, at.xy)

    gaps = by_density(
        "gaps", "camera", lambda at: nearest_cells(maps.camera_density, at.xy), _has_holes(maps.camera_density)
    )
    return [
        by_density("empty exposures", "exposure", lambda at: maps.exposure_density[at.exposure], True),
        by_density("holes in a pointing", "position", of_own(maps.repeated_density), _has_holes(maps.repeated_density)),
        by_density("holes in an exposure", "position", of_own(maps.own_density), False),
        by_depth("vignetting", lambda at: interpolate_maps(maps.camera_depth_mag[None], 0 * at.exposure, at.xy)),
        by_depth("depth within an exposure", of_own(maps.own_depth_mag)),
        gaps._replace(nightly_power=_undithered_fraction(visits, len(maps.camera_density))),
    ]
