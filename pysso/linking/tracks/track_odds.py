"""Scores a track: the log odds that one object made its detections."""

import math

import numpy as np

from pysso.linking.catalogue import Records, observer_between, triple
from pysso.linking.evidence import (
    CROWD_RADIUS_RAD,
    LOG_TURN,
    NIGHT_VARIABILITY_MAG,
    fit_line,
    log_brightness,
    log_orbit_evidence,
    stationary_rate_density,
)
from pysso.linking.priors import PEAK_MOVERS, movers_density
from pysso.linking.season.distance_cells import bound_cells
from pysso.linking.tracks.growth import likeliest_fit
from pysso.linking.tracks.visits import GatherContext, local_clutter_sr, night_end, visit_observations
from pysso.orbits.fit import Observations, OrbitFit
from pysso.orbits.nbody import Planets
from pysso.runtime.kernel import kernel
from pysso.sky.triples import chord2, dot

# A track still counts as its object's if up to this fraction of its detections are unrelated.
_MAX_UNRELATED_FRACTION = 0.2
# This many nights give a near object's orbit, however close together they are. A further one that lies on it to
# arcseconds is then likelier to be badly measured than to be another source's.
_NIGHTS_FOR_A_NEAR_ORBIT = 5


@kernel
def _night_log_evidence(context: GatherContext, visits: Records) -> tuple[float, int]:
    """Return the negative log likelihood of a night's detections if the track's object did not make them.

    They would then be clutter, or the tracklet of another source. Also return their number, or 0 if they form no
    tracklet. Each visit's `local_clutter_sr` is set.
    """
    rows, total, count, first, last = context.detections.rows, 0.0, 0, -1, -1
    for visit in visits:
        if visit.detection >= 0:
            detection, n_own = rows[visit.detection], 0
            for other in visits:
                if other.detection >= 0:
                    apart2 = chord2(triple(rows[other.detection].direction), triple(detection.direction))
                    n_own += apart2 <= CROWD_RADIUS_RAD**2
            visit.clutter_sr = local_clutter_sr(context, visits, visit.detection, n_own)
            total -= LOG_TURN + math.log(visit.clutter_sr * detection.sigma_rad**2)
            first, last, count = first if count else visit.exposure, visit.exposure, count + 1
    exposure = context.exposures[first]
    if not context.exposures[last].mjd_tdb > exposure.mjd_tdb:
        return total, 0
    # They may also be the tracklet of a stationary source, an asteroid or another distant object.
    line = fit_line(context.exposures, rows, visits)
    observer = observer_between(exposure, context.exposures[last], line.mjd_tdb)
    speed2 = dot(line.rate, line.rate)
    sources = exposure.movers_sr * (movers_density(speed2) / PEAK_MOVERS if context.sought.is_near else 1.0)
    sources += exposure.still_sr * stationary_rate_density(speed2, line.sigma_rate)
    sources += (
        exposure.distant_sr * bound_cells(line.direction, line.rate, line.sigma_rate, *observer, context.edges)[2]
    )
    log_odds = math.log(sources) + line.log_likelihood
    log_odds += log_brightness(context.exposures, rows, visits, NIGHT_VARIABILITY_MAG)[0]
    return total - max(log_odds, 0.0) - math.log1p(math.exp(-abs(log_odds))), count


@kernel
def _track_log_likelihood(
    context: GatherContext, visits: Records, fit: OrbitFit, observed: Observations, variability_mag: float
) -> float:
    """Return the log likelihood of a track's positions, magnitudes and misses, if one object made its detections."""
    return (
        log_orbit_evidence(fit, observed, context.sought)
        + log_brightness(context.exposures, context.detections.rows, visits, variability_mag)[0]
    )


@kernel
def depends_on_night(context: GatherContext, visits: Records, night: int) -> bool:
    """Return whether a track depends on its tracklet of one night.

    It does if, were that tracklet another source's, too many of the track's detections would be unrelated or its
    distance would be wrong.
    """
    n_own, n_all, n_nights, latest = 0, 0, 0, -1
    first, last, first_other, last_other = np.inf, -np.inf, np.inf, -np.inf
    for visit in visits:
        if visit.detection >= 0:
            exposure = context.exposures[visit.exposure]
            n_all, n_nights, latest = n_all + 1, n_nights + (exposure.night != latest), exposure.night
            first, last = min(first, exposure.mjd_tdb), max(last, exposure.mjd_tdb)
            if exposure.night == night:
                n_own += 1
            else:
                first_other, last_other = min(first_other, exposure.mjd_tdb), max(last_other, exposure.mjd_tdb)
    sets_distance = n_nights <= 3 or last_other - first_other < (last - first) / 2
    if context.sought.is_near and n_nights > _NIGHTS_FOR_A_NEAR_ORBIT:
        return False
    return 1 < n_own < n_all and (sets_distance or n_own > _MAX_UNRELATED_FRACTION * n_all)


@kernel
def score_track(
    planets: Planets,
    context: GatherContext,
    visits: Records,
    fit: OrbitFit,
    observed: Observations,
    variability_mag: float,
) -> tuple[float, float, int]:
    """Return a track's log odds against clutter, its margin, and its number of tracklets.

    The margin is its log odds against a real object with one wrong night. That matters because an object that is seen
    on two nights scores well whichever third tracklet it is given.
    """
    whole, nights = _track_log_likelihood(context, visits, fit, observed, variability_mag), 0.0
    start, rivals, n_tracklets = 0, 1e-30, 0
    while start < len(visits):
        end = night_end(context.exposures, visits, start)
        evidence, count = _night_log_evidence(context, visits[start:end])
        nights, n_tracklets = nights + evidence, n_tracklets + (count > 0)
        if count and depends_on_night(context, visits, context.exposures[visits[start].exposure].night):
            held = np.empty(end - start, np.int64)
            for k in range(start, end):
                held[k - start], visits[k].detection = visits[k].detection, -1
            fewer = visit_observations(context, visits)[0]
            refit = likeliest_fit(planets, fewer, fit.state, fit.epoch_mjd_tdb, context.sought, np.inf)
            rivals += math.exp(
                min(_track_log_likelihood(context, visits, refit, fewer, variability_mag) - whole - evidence, 70.0)
            )
            for k in range(start, end):
                visits[k].detection = held[k - start]
        start = end
    return whole + nights if fit.converged else -np.inf, -math.log(rivals), n_tracklets
