"""Many massless objects at once under the Sun and eight planets, by REBOUND's Wisdom-Holman integrator."""

import math

import numpy as np
import rebound

from pysso._kernel import Bools, Floats
from pysso.debias.paths import LEAST_INTERVALS, Segments, fit_segments, join_segments
from pysso.settings.population import EphemerisSettings
from pysso.sky.constants import GM_AU3_DAY2, GM_SUN_AU3_DAY2
from pysso.sky.planets import body_state

_BODIES = tuple(GM_AU3_DAY2)
_GIANTS = (5, 6, 7, 8)
_BEYOND_MARS_AU = 1.8
_MAX_SAMPLED_POSITIONS = 2_000_000


def _planet_states(mjd_tdb: float) -> Floats:
    return np.array([body_state(body, mjd_tdb) for body in _BODIES])


def _simulation(states: Floats, epoch_mjd_tdb: float, step_days: float) -> rebound.Simulation:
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


def sample_positions(
    states: Floats, epoch_mjd_tdb: float, span_mjd_tdb: tuple[float, float], step_days: float, stride: int
) -> tuple[Floats, Floats]:
    """Times, `stride` steps apart, that cover the span, and positions shaped (time, planets then objects, axis)."""
    interval_days = step_days * stride
    before = max(math.ceil((epoch_mjd_tdb - span_mjd_tdb[0]) / interval_days), LEAST_INTERVALS // 2)
    after = max(math.ceil((span_mjd_tdb[1] - epoch_mjd_tdb) / interval_days), LEAST_INTERVALS // 2)
    positions_au = np.empty((before + after + 1, len(_BODIES) + len(states), 3))
    positions_au[before] = np.vstack([_planet_states(epoch_mjd_tdb), states])[:, :3]
    for sign, samples_au in ((1, positions_au[before + 1 :]), (-1, positions_au[before - 1 :: -1])):
        simulation = _simulation(states, epoch_mjd_tdb, sign * step_days)
        for sample_au in samples_au:
            simulation.steps(stride)
            simulation.serialize_particle_data(xyz=sample_au)
    return epoch_mjd_tdb + interval_days * np.arange(-before, after + 1), positions_au


def _encounters(planets_au: Floats, objects_au: Floats, hill_radii: float) -> Bools:
    """Which objects pass near a giant planet, or come in among the small ones."""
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
    states: Floats, epoch_mjd_tdb: float, span_mjd_tdb: tuple[float, float], settings: EphemerisSettings
) -> Segments:
    """Paths over the span, whose owners are the rows of `states`.

    Most objects are done at the first attempt. One that meets a planet, or whose path bends too sharply for its
    samples, is integrated again more finely. After the last attempt a piece is kept whatever its `error_au`.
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
            pieces, unresolved = fit_segments(times, objects_au, settings.max_error_au, step_days)
            first_attempt[rows[unresolved]] = min(attempt + 1, len(attempts) - 1)
            if step_days > fine:
                close = _encounters(planets_au, objects_au, settings.encounter_hill_radii)
                first_attempt[rows[close]] = attempts.index((fine, 20))
            pieces = pieces._replace(owner=rows[pieces.owner])
            parts.append(pieces.take(np.flatnonzero(first_attempt[pieces.owner] == attempt)))
    return join_segments(parts)
