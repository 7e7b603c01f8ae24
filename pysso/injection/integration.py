"""Integrates many massless objects under the Sun and eight planets, with REBOUND's Wisdom-Holman integrator.

That does not resolve encounters with the inner planets, so objects that may have one are left to `near_paths.py`.
"""

import math

import numpy as np
import rebound

from pysso.injection.near_paths import near_paths
from pysso.orbits.elements import elements_from_states
from pysso.orbits.paths import LEAST_INTERVALS, Segments, fit_segments, join_segments
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings.population import EphemerisSettings
from pysso.sky.constants import GM_AU3_DAY2, GM_SUN_AU3_DAY2
from pysso.sky.planets import body_state

_BODIES = tuple(GM_AU3_DAY2)
_GIANTS = (5, 6, 7, 8)
_BEYOND_MARS_AU = 1.8
_NEAR_Q_AU = 1.2
_MAX_SAMPLED_POSITIONS = 2_000_000


def _planet_states(mjd_tdb: float) -> Floats:
    """Return the barycentric states of the Sun and planets, shaped (body, 6), in au and au/day."""
    return np.array([body_state(body, mjd_tdb) for body in _BODIES])


def _simulation(states: Floats, epoch_mjd_tdb: float, step_days: float) -> rebound.Simulation:
    """Return a WHFast simulation of the Sun and planets at the epoch, with `states` as test particles."""
    simulation = rebound.Simulation()
    for body in _BODIES:
        simulation.add(m=GM_AU3_DAY2[body])
    massless = rebound.Particle()
    for _ in range(len(states)):
        simulation.add(massless)
    simulation.set_serialized_particle_data(xyzvxvyvz=np.vstack([_planet_states(epoch_mjd_tdb), states]))
    simulation.N_active = len(_BODIES)
    simulation.integrator = "whfast"
    simulation.integrator.safe_mode = 0
    simulation.integrator.keep_unsynchronized = 1
    simulation.dt = step_days
    return simulation


def _positions_after_steps(
    states: Floats, epoch_mjd_tdb: float, step_days: float, steps: Ints
) -> tuple[Floats, Floats]:
    """Return the times and positions after rising numbers of steps, which are negative before the epoch."""
    positions_au = np.empty((len(steps), len(_BODIES) + len(states), 3))
    positions_au[steps == 0] = np.vstack([_planet_states(epoch_mjd_tdb), states])[:, :3]
    for sign in (1, -1):
        rows = np.flatnonzero(sign * steps > 0)[::sign]
        simulation = _simulation(states, epoch_mjd_tdb, sign * step_days)
        for row, n_steps in zip(rows, np.diff(sign * steps[rows], prepend=0).tolist(), strict=True):
            simulation.steps(n_steps)
            simulation.serialize_particle_data(xyz=positions_au[row])
    return epoch_mjd_tdb + step_days * steps, positions_au


def sample_positions(
    states: Floats, epoch_mjd_tdb: float, span_mjd_tdb: tuple[float, float], step_days: float, stride: int
) -> tuple[Floats, Floats]:
    """Integrate barycentric states, shaped (object, 6), and return times and positions that cover the span.

    The times are `stride` steps apart. The positions are in au, shaped (time, body, 3), with the Sun and planets before
    the objects.
    """
    before = max(math.ceil((epoch_mjd_tdb - span_mjd_tdb[0]) / (step_days * stride)), LEAST_INTERVALS // 2)
    after = max(math.ceil((span_mjd_tdb[1] - epoch_mjd_tdb) / (step_days * stride)), LEAST_INTERVALS // 2)
    return _positions_after_steps(states, epoch_mjd_tdb, step_days, stride * np.arange(-before, after + 1))


def _refit_rough_segments(segments: Segments, states: Floats, epoch_mjd_tdb: float, max_error_au: float) -> Segments:
    """Return the segments, with each that exceeds the error bound fitted again to every step of its integration."""
    parts = [segments.take(np.flatnonzero(segments.error_au <= max_error_au))]
    for row in np.flatnonzero(~(segments.error_au <= max_error_au)):
        owner, step_days = segments.owner[row], segments.step_days[row]
        first, last = (
            round((x[row] - epoch_mjd_tdb) / step_days) for x in (segments.start_mjd_tdb, segments.end_mjd_tdb)
        )
        times, positions_au = _positions_after_steps(
            states[[owner]], epoch_mjd_tdb, step_days, np.arange(first, last + 1)
        )
        finer, _ = fit_segments(times, positions_au[:, len(_BODIES) :], max_error_au, step_days)
        parts.append(finer._replace(owner=finer.owner + owner))
    return join_segments(parts)


def _have_encounters(planets_au: Floats, objects_au: Floats, hill_radii: float) -> Bools:
    """Return whether each object comes within `hill_radii` of a giant planet, or in among the terrestrial planets."""
    r2_au2 = np.einsum("tnk,tnk->tn", objects_au, objects_au)
    close = r2_au2.min(axis=0) < _BEYOND_MARS_AU**2
    for body in _GIANTS:
        planet_au = planets_au[:, _BODIES.index(body)]
        planet_r_au = np.linalg.norm(planet_au, axis=1, keepdims=True)
        hill_au = planet_r_au * (GM_AU3_DAY2[body] / (3 * GM_SUN_AU3_DAY2)) ** (1 / 3)
        apart_au2 = r2_au2 - 2 * (objects_au @ planet_au[:, :, None])[..., 0] + planet_r_au**2
        close |= (apart_au2 < (hill_radii * hill_au) ** 2).any(axis=0)
    return np.asarray(close)


def integrate_paths(
    states: Floats, epoch_mjd_tdb: float, span_mjd_tdb: tuple[float, float], settings: EphemerisSettings,
    are_all_near: bool = False,
) -> Segments:  # fmt: skip
    """Integrate barycentric states, shaped (object, 6), and return their paths over the span as Chebyshev segments.

    Each segment's owner is a row of `states`. Those that come within 1.2 au of the Sun are given to `near_paths`, and
    so are the rest if `are_all_near`.
    """
    is_near, parts = are_all_near | (elements_from_states(states).q_au < _NEAR_Q_AU), []
    if len(rows := np.flatnonzero(is_near)):
        near = near_paths(states[rows], epoch_mjd_tdb, span_mjd_tdb, settings.max_error_au)
        parts.append(near._replace(owner=rows[near.owner]))
    if len(rows := np.flatnonzero(~is_near)):
        outer = _outer_paths(states[rows], epoch_mjd_tdb, span_mjd_tdb, settings)
        parts.append(outer._replace(owner=rows[outer.owner]))
    return join_segments(parts)


def _outer_paths(
    states: Floats, epoch_mjd_tdb: float, span_mjd_tdb: tuple[float, float], settings: EphemerisSettings
) -> Segments:
    """Return the paths of `integrate_paths` from REBOUND.

    Most objects are done at the first attempt. One that meets a planet, or whose path bends too sharply for its
    samples, is integrated again more finely. Only one that all but hits a planet can keep a segment above the error
    bound.
    """
    coarse, fine = settings.step_days, min(settings.encounter_step_days, settings.step_days)
    attempts = [(coarse, 8), (coarse, 1), (fine, 20), (fine, 2), (fine / 20, 5)]
    span_days = max(span_mjd_tdb[1], epoch_mjd_tdb) - min(span_mjd_tdb[0], epoch_mjd_tdb)
    first_attempt, parts = np.zeros(len(states), dtype=np.int64), []
    for attempt, (step_days, stride) in enumerate(attempts):
        due = np.flatnonzero(first_attempt == attempt)
        batch = math.ceil(_MAX_SAMPLED_POSITIONS / (span_days / (step_days * stride) + LEAST_INTERVALS))
        for start in range(0, len(due), batch):
            rows = due[start : start + batch]
            times, positions_au = sample_positions(states[rows], epoch_mjd_tdb, span_mjd_tdb, step_days, stride)
            planets_au, objects_au = positions_au[:, : len(_BODIES)], positions_au[:, len(_BODIES) :].copy()
            segments, unresolved = fit_segments(times, objects_au, settings.max_error_au, step_days)
            first_attempt[rows[unresolved]] = min(attempt + 1, len(attempts) - 1)
            if step_days > fine:
                close = _have_encounters(planets_au, objects_au, settings.encounter_hill_radii)
                first_attempt[rows[close]] = attempts.index((fine, 20))
            segments = segments._replace(owner=rows[segments.owner])
            parts.append(segments.take(np.flatnonzero(first_attempt[segments.owner] == attempt)))
    return _refit_rough_segments(join_segments(parts), states, epoch_mjd_tdb, settings.max_error_au)
