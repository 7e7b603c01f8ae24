"""Predictions from orbits: states at other times, and positions on the sky with their error ellipses."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from pysso.orbits.forces import N_NONGRAVITATIONAL, Nongravitational
from pysso.orbits.nbody import Planets, integrate_with, line_of_sight, move_state, planets_over, shift_rad
from pysso.orbits.photometry import dimming_mag
from pysso.runtime.arrow import nullable
from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.planets import SUN, body_state
from pysso.sky.stations import observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.triples import put, row
from pysso.sky.vectors import east_north, normalised, radec_deg


def _terms_of(nongravitational: Floats | None, n_orbits: int) -> Floats:
    """Return each orbit's row of non-gravitational terms, with zeros where there are none or they are NaN."""
    terms = np.zeros((n_orbits, N_NONGRAVITATIONAL))
    if nongravitational is not None:
        np.copyto(terms, nongravitational, where=~np.isnan(nongravitational))
    return terms


@kernel
def _terms_in(t: Floats) -> Nongravitational:
    """Return one orbit's row of non-gravitational terms as a named tuple."""
    return Nongravitational(t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], t[8])


@kernel
def _lines_of_sight(
    planets: Planets, terms: Floats, starts: Floats, epochs: Floats, mjd_tdb: Floats, observer_au: Floats
) -> Floats:
    """Compute the result of `lines_of_sight`, given times and observers that have a row for each orbit."""
    lines = np.full((*mjd_tdb.shape, starts.shape[1], 3), np.nan)
    for orbit in range(len(starts)):
        first, last = mjd_tdb[orbit].min(), mjd_tdb[orbit].max()
        trajectory = integrate_with(planets, _terms_in(terms[orbit]), starts[orbit], epochs[orbit], first, last)
        for k in range(mjd_tdb.shape[1]):
            seen = line_of_sight(trajectory, mjd_tdb[orbit, k], row(observer_au[orbit], k))
            put(lines[orbit, k], 0, seen.line_au)
            for variation in range(starts.shape[1] - 1):
                put(lines[orbit, k], variation + 1, shift_rad(trajectory, seen, variation))
    return lines


def lines_of_sight(
    starts: Floats, epochs_mjd_tdb: Floats, mjd_tdb: Floats, observer_au: Floats, nongravitational: Floats | None = None
) -> Floats:
    """Return the astrometric line of sight to each orbit at each time, shaped (orbit, time, 1 + variations, 3).

    `starts` holds each orbit's state and any variations, shaped (orbit, 1 + variations, 6). The times are shaped
    (time,) or (orbit, time), and the observers' barycentric positions have a further axis of 3. In the result, row 0
    is the vector from the observer to the object, in au. Each other row is the change in its direction under one
    variation, in radians. `nongravitational` is as for `propagate`.
    """
    shape = (len(starts), mjd_tdb.shape[-1])
    if not all(shape):
        return np.empty((*shape, starts.shape[1], 3))
    arrays = (starts, epochs_mjd_tdb, np.broadcast_to(mjd_tdb, shape), np.broadcast_to(observer_au, (*shape, 3)))
    planets, terms = planets_over(epochs_mjd_tdb, mjd_tdb), _terms_of(nongravitational, len(starts))
    return _lines_of_sight(planets, terms, *(np.array(x, dtype=float, order="C") for x in arrays))


def propagate(
    states: Floats, epochs_mjd_tdb: ArrayLike, mjd_tdb: float, nongravitational: Floats | None = None
) -> Floats:
    """Return barycentric states, shaped (orbit, 6), integrated from their epochs to one time.

    `nongravitational` has each orbit's terms, shaped (orbit, N_NONGRAVITATIONAL), as `read_orbits` gives them. A row
    of zeros or of NaN means gravity alone. A state is NaN if the object hits the Sun, a planet or the Moon on the way.
    """
    epochs, moved = np.array(np.broadcast_to(epochs_mjd_tdb, len(states)), float), np.array(states, float, order="C")
    _propagate(planets_over(epochs, mjd_tdb), _terms_of(nongravitational, len(states)), moved, epochs, float(mjd_tdb))
    return moved


@kernel
def _propagate(planets: Planets, terms: Floats, states: Floats, epochs: Floats, mjd_tdb: float) -> None:
    """Integrate each state from its epoch to one time, overwriting `states`."""
    for orbit, epoch in enumerate(epochs):
        move_state(planets, _terms_in(terms[orbit]), states[orbit], epoch, mjd_tdb)


def variations_of(covariances: Floats) -> Floats:
    """Return six independent 1σ variations for each covariance, as the rows of an array shaped (orbit, 6, 6).

    Their outer products add up to the covariance. They come from the eigenvectors of the correlation matrix, and are
    NaN for a covariance that is not finite.
    """
    known = np.isfinite(covariances).all(axis=(1, 2))
    scale = np.sqrt(np.maximum(np.diagonal(covariances[known], axis1=1, axis2=2), 1e-300))
    values, vectors = np.linalg.eigh(covariances[known] / scale[:, :, None] / scale[:, None, :])
    rows = np.full_like(covariances, np.nan)
    rows[known] = (scale[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]).transpose(0, 2, 1)
    return rows


def predict(
    states: Floats,
    epochs_mjd_tdb: Floats,
    mjd_utc: ArrayLike,
    obs_code: ArrayLike,
    covariances: Floats | None = None,
    geocentric_km: Floats | None = None,
    nongravitational: Floats | None = None,
) -> pa.Table:
    """Return an ephemeris: the astrometric position of every orbit at every time, sorted by orbit and then as the
    times.

    `states` are barycentric, shaped (orbit, 6), and `covariances` are shaped (orbit, 6, 6). The observer is given as
    for `observer_positions_au`. In the table, `orbit` is the row of `states`, `ra` and `dec` are in degrees, `r_au` and
    `delta_au` are the distances from the Sun and the observer, and `dimming_mag` is apparent minus absolute magnitude
    for G = 0.15. The 1σ error ellipse has its position angle from north through east, and is null without a covariance.
    `nongravitational` is as for `propagate`.
    """
    times = np.atleast_1d(np.asarray(mjd_utc, dtype=float))
    mjd_tdb = utc_to_tdb(times)
    observer_au = observer_positions_au(times, obs_code, geocentric_km, measured_rotation=True)
    starts = states[:, None] if covariances is None else np.hstack([states[:, None], variations_of(covariances)])
    lines = lines_of_sight(starts, epochs_mjd_tdb, mjd_tdb, observer_au, nongravitational)
    line_au = lines[:, :, 0]
    from_sun_au = line_au + observer_au - body_state(SUN, mjd_tdb)[:, :3]
    east, north = (np.sum(lines[:, :, 1:] * axis[:, :, None], -1) for axis in east_north(normalised(line_au)))
    ee, nn, en = (np.sum(a * b, axis=-1) for a, b in ((east, east), (north, north), (east, north)))
    mean, half_gap = (ee + nn) / 2 + (np.nan if covariances is None else 0), np.hypot((nn - ee) / 2, en)
    ra_deg, dec_deg = radec_deg(line_au)
    columns = {
        "mjd_utc": np.broadcast_to(times, ra_deg.shape),
        "ra": ra_deg,
        "dec": dec_deg,
        "r_au": np.linalg.norm(from_sun_au, axis=-1),
        "delta_au": np.linalg.norm(line_au, axis=-1),
        "dimming_mag": dimming_mag(from_sun_au, line_au),
        "sigma_major_arcsec": np.sqrt(mean + half_gap) / ARCSEC_RAD,
        "sigma_minor_arcsec": np.sqrt(np.maximum(mean - half_gap, 0)) / ARCSEC_RAD,
        "position_angle_deg": np.degrees(np.arctan2(2 * en, nn - ee) / 2) % 180 + 0 * mean,
    }
    orbit = np.repeat(np.arange(len(states)), len(times))
    return pa.table({"orbit": orbit} | {name: nullable(np.ravel(values)) for name, values in columns.items()})
