"""Turns the tracks' visits into trials of the efficiency that the injection and the selection function use.

Each trial has the plateau and the limit at its own position and rate, and a magnitude that is predicted from its
track's other nights, with that object's own colours and scatter.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.calibration.sensitivity.magnitudes import CalibratorMagnitudes
from pysso.calibration.sensitivity.visits import DepthCurves, FitVisits
from pysso.checks.visits import TrackVisits, rank_within
from pysso.observing.cameras import Circle, FocalPlane
from pysso.observing.colours import typical_colours_mag
from pysso.observing.crossings import rates_deg_day
from pysso.observing.exposures import exposures_from
from pysso.observing.logistic import SCALE_PER_WIDTH, blurred_scale_mag, logistic_fractions
from pysso.observing.sensitivity import Sensitivity
from pysso.observing.trail_lengths import trails_at_unit_rate
from pysso.observing.trailing import trailing_losses_mag
from pysso.runtime.arrow import floats
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings
from pysso.sky.seasons import season_years
from pysso.sky.vectors import normalised

_BRIGHT_MARGIN_MAG, _FAINT_MARGIN_MAG, _HOPELESS_MAG = 0.4, 1.0, 2.0
_MAX_VARIANCE_MAG2, _MAX_VISITS = 0.3, 60_000
_SHIFTS_MAG, _ROUNDS = np.linspace(-1.5, 1.0, 26), 3
# The pilot tests a night only if the same season has this many others with a tracklet.
_PILOT_NIGHTS = 3


class EfficiencyTrials(NamedTuple):
    """The visits that can test a depth: the track was found without them, and predicts their positions well."""

    track: Ints
    object_night: Ints
    night: Ints
    exposure: Ints
    is_real: Bools
    hit: Bools
    past_limit_mag: Floats
    plateau: Floats
    """The probability of detecting a bright source there, by the values in use."""
    variance_mag2: Floats
    """That of the predicted magnitude."""
    scale_mag: Floats
    """That of the logistic curve in use."""
    is_inessential: Bools
    """Whether the track is a discovery, and its other nights are spread over enough seasons to make it one."""
    is_unfitted: Bools
    """Whether the calibration cannot have used the visit, since the rest of its season has too few tracklets."""

    def where(self, rows: Bools) -> "EfficiencyTrials":
        """Return the trials where `rows` is true."""
        return EfficiencyTrials._make(column[rows] for column in self)


def _seasonal_flags(visits: TrackVisits, mjd_tdb: Floats, tracks: pa.Table, settings: Settings) -> tuple[Bools, Bools]:
    """Return `is_inessential` and `is_unfitted` for every visit. Neither depends on what its own night detected."""
    years = season_years(mjd_tdb, visits.line_au)
    season = np.unique(visits.track * (np.ptp(years) + 1) + years - years.min(), return_inverse=True)[1]
    is_first = rank_within(visits.object_night) == 0
    has_tracklet = np.bincount(visits.object_night, visits.hit)[visits.object_night] >= 2
    n_in_season, track = (
        np.bincount(season, has_tracklet & is_first),
        visits.track[np.unique(season, return_index=True)[1]],
    )
    n_others = n_in_season[season] - has_tracklet

    def n_seasons_with(n_nights: int) -> Floats:
        """Return how many of each visit's track's seasons have so many tracklets, without the visit's own night."""
        count = np.bincount(track, n_in_season >= n_nights)[visits.track]
        return np.asarray(count - (n_in_season[season] >= n_nights) + (n_others >= n_nights))

    is_inessential = (n_seasons_with(settings.link.min_tracklets) > 0) & (
        n_seasons_with(1) >= settings.discoveries.min_oppositions
    )
    is_inessential = (is_inessential | settings.link.singles) & tracks["is_discovery"].to_numpy()[visits.track]
    return is_inessential, (n_others < _PILOT_NIGHTS) | (not settings.calibrate.enabled)


def _predict_magnitudes(visits: FitVisits, curves: DepthCurves, hidden_fraction: float) -> tuple[Floats, Floats]:
    """Return each visit's magnitude as its track's other nights predict it, and the variance of that.

    Misses say that an object is faint, so under too deep a limit it would seem fainter than it is, and hide the fault.
    The predictions therefore use the curves that the trials themselves prefer.
    """
    magnitudes, fitted, trial = CalibratorMagnitudes(visits), curves, visits.is_trial
    for _ in range(_ROUNDS):
        mag, variance_mag2 = magnitudes.predict(fitted, hidden_fraction)
        scale_mag = blurred_scale_mag(curves.scale_mag, variance_mag2)[trial]
        past_mag = (mag - curves.half_mag)[trial] - _SHIFTS_MAG[:, None]
        expected = curves.plateau[trial] * logistic_fractions(past_mag, scale_mag)
        overlap, size = expected @ visits.hit[trial], np.sum(expected**2, axis=1) + 1e-9
        best = np.argmax(overlap**2 / size) if trial.any() else np.argmin(np.abs(_SHIFTS_MAG))
        ratio = np.clip(overlap[best] / size[best], 0.1, 2)
        last, fitted = (
            fitted,
            curves._replace(plateau=curves.plateau * ratio, half_mag=curves.half_mag + _SHIFTS_MAG[best]),
        )
        if (
            abs(fitted.half_mag[0] - last.half_mag[0]) < 0.05
            and abs(fitted.plateau.sum() / last.plateau.sum() - 1) < 0.05
        ):
            break
    return mag, variance_mag2


def trials_of(
    visits: TrackVisits, settled: Bools, tracks: pa.Table, exposures: pa.Table, maps: Sensitivity, settings: Settings
) -> EfficiencyTrials:
    """Return the visits that are fair trials of the efficiency. `settled` says whether each is predicted well."""
    at, is_real = visits.exposure, tracks["is_real"].to_numpy()[visits.track]
    pointings, directions = exposures_from(exposures, 0.0), normalised(visits.line_au)
    rate_deg_day = rates_deg_day(visits.line_au, visits.velocity_au_day, pointings, at)
    local = maps.at(at, FocalPlane(Circle()).project(pointings, at, directions), rate_deg_day)
    limit_mag = floats(exposures, "limit_mag")[at] + local.extra_depth_mag
    limit_mag -= trailing_losses_mag(trails_at_unit_rate(exposures, settings)[at] * rate_deg_day)
    throughput = local.throughput * maps.faint_factors(at, visits.mag - limit_mag)
    plateau = np.minimum(floats(exposures, "plateau")[at] * throughput, 1)
    curves = DepthCurves(plateau, limit_mag, SCALE_PER_WIDTH * floats(exposures, "width_mag")[at])
    is_fair = visits.searched & settled & exposures["has_radius"].to_numpy()[at]
    every = FitVisits(
        source=visits.track,
        exposure=at,
        night=visits.night,
        band=np.unique(pointings.band, return_inverse=True)[1][at],
        hit=visits.hit,
        mag=visits.measured_mag - local.bias_mag,
        mag_err=np.nan_to_num(visits.mag_err, nan=settings.tracklets.default_mag_err),
        offset_mag=visits.dimming_mag + typical_colours_mag(pointings.band, settings)[at],
        false_match=np.zeros(len(at)),
        is_trial=is_fair & visits.is_redundant,
        is_marginal=np.zeros(len(at), bool),
        directions=directions,
        xy=directions[:, :2],
        rate_deg_day=rate_deg_day,
        past_limit_mag=visits.mag - limit_mag,
        catalogue_h_mag=np.full(len(at), np.nan),
        is_asteroid=np.zeros(len(at), bool),
    )
    mag, variance_mag2 = np.full((2, len(at)), np.nan)
    plateau = curves.plateau * (1 - local.hidden_fraction)
    is_usable = (visits.mag < curves.half_mag + _HOPELESS_MAG) & (is_fair | visits.hit)
    for rows in (is_usable & is_real, is_usable & ~is_real):
        rows &= visits.track % (1 + rows.sum() // _MAX_VISITS) == 0
        if rows.any():
            hidden_fraction = float(local.hidden_fraction[rows].min())
            usual = curves._replace(plateau=plateau / (1 - hidden_fraction)).take(rows)
            mag[rows], variance_mag2[rows] = _predict_magnitudes(every.take(rows), usual, hidden_fraction)

    flags = _seasonal_flags(visits, pointings.mjd_tdb[at], tracks, settings) if len(at) else (is_fair, is_fair)
    past_limit_mag = mag - curves.half_mag
    columns = (visits.track, visits.object_night, visits.night, at, is_real, visits.hit, past_limit_mag, plateau)
    in_range = (past_limit_mag < _FAINT_MARGIN_MAG) & ~(mag < floats(exposures, "bright_mag")[at] + _BRIGHT_MARGIN_MAG)
    trials = EfficiencyTrials(*columns, variance_mag2, curves.scale_mag, *flags)
    return trials.where(every.is_trial & in_range & (variance_mag2 < _MAX_VARIANCE_MAG2))
