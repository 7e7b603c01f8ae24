"""Orbit fits and predictions for tables of observations and orbits."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from pysso._arrow import floats, lists, nullable, stacked
from pysso._kernel import Floats, kernel
from pysso.errors import InputError
from pysso.orbits.elements import element_sigmas, elements_from_states
from pysso.orbits.fit import Observations
from pysso.orbits.nbody import Planets, integrate, planets_over, shift_rad, sight
from pysso.orbits.photometry import dimming_mag
from pysso.orbits.solve import Solution, chi2_each, knows_distance, solve, state_and_root_at, subset
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.planets import SUN, body_state
from pysso.sky.stations import observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.triples import put, row
from pysso.sky.vectors import east_north, normalised, radec_deg, unit_vectors

DEFAULT_CLIP_SIGMA = 4.0

# Past this chi-square per degree of freedom no understatement of the errors explains the misfit.
_FAILED_CHI2_NU = 100.0


def _observations(table: pa.Table) -> Observations:
    names = (
        ("sigma_ra_arcsec", "sigma_dec_arcsec") if "sigma_ra_arcsec" in table.column_names else ("sigma_arcsec",) * 2
    )
    mjd_utc, ra_deg, dec_deg = (floats(table, name) for name in ("mjd_utc", "ra", "dec"))
    sigma_arcsec = stacked(table, *names)
    checks = (
        ("ra", ra_deg, np.isfinite(ra_deg), "a number"),
        ("dec", dec_deg, np.abs(dec_deg) <= 90, "from -90 to 90"),
        ("sigma_arcsec", sigma_arcsec.min(axis=1), (sigma_arcsec > 0).all(axis=1), "above 0"),
    )
    for name, values, good, wanted in checks:
        if not good.all():
            bad = int(np.argmin(good))
            raise InputError(f"observation {bad + 1}: {name} is {values[bad]}, but must be {wanted}")
    geocentric_km = None
    if "geocentric_x_km" in table.column_names:
        geocentric_km = stacked(table, *(f"geocentric_{axis}_km" for axis in "xyz"))
    observer_au = observer_positions_au(mjd_utc, table["obs_code"].to_pylist(), geocentric_km)
    return Observations(utc_to_tdb(mjd_utc), observer_au, unit_vectors(ra_deg, dec_deg), sigma_arcsec * ARCSEC_RAD)


def orbit_columns(states: Floats, roots: Floats) -> dict[str, pa.Array]:
    """Elements, their errors, the state and its covariance, from states and their one-sigma variations."""
    covariances = roots.transpose(0, 2, 1) @ roots
    sigmas = element_sigmas(states, covariances)
    columns = elements_from_states(states)._asdict()
    columns |= {"sigma_a_au": sigmas.a_au, "sigma_e": sigmas.e, "sigma_i_deg": sigmas.i_deg}
    return {name: nullable(values) for name, values in columns.items()} | {
        "state": lists(states),
        "covariance": lists(covariances),
    }


def fit_quality(solution: Solution, observed: Observations) -> dict[str, float]:
    """The misfit and arc of the points that were kept."""
    kept, fit = solution.kept, solution.fit
    quality = dict.fromkeys(("chi2_nu", "rms_arcsec", "rms_ra_arcsec", "rms_dec_arcsec"), np.nan)
    if fit is not None:
        squares = np.mean((fit.residuals_rad[kept] / ARCSEC_RAD) ** 2, axis=0)
        chi2_nu = chi2_each(fit, observed)[kept].sum() / max(2 * kept.sum() - 6, 1)
        quality = dict(zip(quality, (chi2_nu, *np.sqrt([squares.mean(), *squares])), strict=True))
    return quality | {"arc_days": float(np.ptp(observed.mjd_tdb[kept]))}


def fit_objects(
    observations: pa.Table, epoch_mjd_tdb: float | None = None, clip_sigma: float = DEFAULT_CLIP_SIGMA
) -> pa.Table:
    """A row for each `object_id`, in order of first appearance.

    `observations` has `object_id, mjd_utc, ra, dec, obs_code`, and `sigma_arcsec` or both `sigma_ra_arcsec` and
    `sigma_dec_arcsec`; `geocentric_x_km` and its fellows may place an observer. The epoch is by default a time
    amid each object's best-sampled weeks. Where not even the distance is known, the orbit's columns are null.
    """
    objects = observations["object_id"].combine_chunks().dictionary_encode(null_encoding="encode")
    number, count = objects.indices.to_numpy(), len(objects.dictionary)
    everything = _observations(observations)
    order = np.lexsort((everything.direction[:, 2], everything.mjd_tdb, number))
    starts = np.searchsorted(number[order], np.arange(count + 1))
    states, roots, epochs = np.full((count, 6), np.nan), np.full((count, 6, 6), np.nan), np.full(count, np.nan)
    statuses, qualities, n_kept = [], [], np.zeros(count, dtype=np.int64)
    for k in range(count):
        observed = subset(everything, order[starts[k] : starts[k + 1]])
        planets = planets_over(observed.mjd_tdb, observed.mjd_tdb if epoch_mjd_tdb is None else epoch_mjd_tdb)
        solution = solve(planets, observed, clip_sigma)
        qualities.append(fit_quality(solution, observed))
        statuses.append("failed" if qualities[-1]["chi2_nu"] > _FAILED_CHI2_NU else solution.status)
        n_kept[k] = solution.kept.sum()
        if solution.fit is not None and statuses[-1] != "failed" and knows_distance(solution.fit):
            epochs[k] = solution.fit.epoch_mjd_tdb if epoch_mjd_tdb is None else epoch_mjd_tdb
            states[k], roots[k] = state_and_root_at(planets, solution.fit, epochs[k])
    names = ("chi2_nu", "rms_arcsec", "rms_ra_arcsec", "rms_dec_arcsec", "arc_days")
    return pa.table(
        {"object_id": objects.dictionary, "status": pa.array(statuses, pa.string()), "epoch_mjd_tdb": nullable(epochs)}
        | orbit_columns(states, roots)
        | {name: nullable(np.array([quality[name] for quality in qualities], dtype=float)) for name in names}
        | {"n_detections": n_kept, "n_rejected": np.diff(starts) - n_kept}
    )


@kernel
def _sights(planets: Planets, starts: Floats, epochs: Floats, mjd_tdb: Floats, observer_au: Floats) -> Floats:
    """For each orbit and time, the line of sight and below it the shift of its direction under each variation."""
    lines = np.full((*mjd_tdb.shape, starts.shape[1], 3), np.nan)
    for orbit in range(len(starts)):
        path = integrate(planets, starts[orbit], epochs[orbit], mjd_tdb[orbit].min(), mjd_tdb[orbit].max())
        for k in range(mjd_tdb.shape[1]):
            seen = sight(path, mjd_tdb[orbit, k], row(observer_au[orbit], k))
            put(lines[orbit, k], 0, seen.line_au)
            for variation in range(starts.shape[1] - 1):
                put(lines[orbit, k], variation + 1, shift_rad(path, seen, variation))
    return lines


def lines_of_sight(starts: Floats, epochs_mjd_tdb: Floats, mjd_tdb: Floats, observer_au: Floats) -> Floats:
    """`_sights` for times and observers that all orbits share, or that have a row for each orbit."""
    shape = (len(starts), mjd_tdb.shape[-1])
    if not all(shape):
        return np.empty((*shape, starts.shape[1], 3))
    arrays = (starts, epochs_mjd_tdb, np.broadcast_to(mjd_tdb, shape), np.broadcast_to(observer_au, (*shape, 3)))
    return _sights(planets_over(epochs_mjd_tdb, mjd_tdb), *(np.array(x, dtype=float, order="C") for x in arrays))


def propagate(states: Floats, epochs_mjd_tdb: ArrayLike, mjd_tdb: float) -> Floats:
    """Rows of barycentric states, moved to one time under the Sun and planets."""
    epochs = np.array(np.broadcast_to(epochs_mjd_tdb, len(states)), dtype=float)
    return _propagate(planets_over(epochs, mjd_tdb), np.array(states, dtype=float, order="C"), epochs, float(mjd_tdb))


@kernel
def _propagate(planets: Planets, states: Floats, epochs: Floats, mjd_tdb: float) -> Floats:
    for orbit, epoch in enumerate(epochs):
        nodes = integrate(planets, states[orbit : orbit + 1], epoch, mjd_tdb, mjd_tdb).nodes
        for axis in range(6):
            states[orbit, axis] = nodes[-1 if mjd_tdb > epoch else 0, 0, axis]
    return states


def _variations(covariances: Floats) -> Floats:
    """Rows whose outer products add up to each covariance; NaN where that is unknown."""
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
) -> pa.Table:
    """Astrometric places of every orbit at every time, by orbit and then time.

    `orbit` is the row of `states`. `dimming_mag` is apparent less absolute magnitude at G = 0.15. The one-sigma
    error ellipse, its angle counted from north through east, is null without a covariance.
    """
    times = np.atleast_1d(np.asarray(mjd_utc, dtype=float))
    mjd_tdb, observer_au = utc_to_tdb(times), observer_positions_au(times, obs_code, geocentric_km)
    starts = states[:, None] if covariances is None else np.hstack([states[:, None], _variations(covariances)])
    sights = lines_of_sight(starts, epochs_mjd_tdb, mjd_tdb, observer_au)
    line_au = sights[:, :, 0]
    from_sun_au = line_au + observer_au - body_state(SUN, mjd_tdb)[:, :3]
    east, north = (np.sum(sights[:, :, 1:] * axis[:, :, None], -1) for axis in east_north(normalised(line_au)))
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
