"""Orbit fits for Arrow tables of astrometry that may hold many objects."""

import numpy as np
import pyarrow as pa

from pysso.errors import InputError, warn
from pysso.orbits import clocks
from pysso.orbits.elements import element_sigmas, elements_from_states
from pysso.orbits.fit import Observations, OrbitFit
from pysso.orbits.nbody import Planets, planets_over
from pysso.orbits.solve import Solution, chi2_each, constrains_distance, solve, state_and_root_at, subset
from pysso.orbits.weights import ErrorPriors, solve_estimating_errors
from pysso.runtime.arrow import floats, lists, nullable, stacked
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.stations import night_of, observer_positions_au
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import unit_vectors

DEFAULT_CLIP_SIGMA = 4.0

# A fit with a larger reduced chi-square has failed, since no plausible understatement of the errors explains it.
_FAILED_CHI2_NU = 100.0
# A fit is poor if its residuals are over twice the errors, by more than chance gives a few observations, or if it
# rejects over this share of the observations, and more than a few.
_POOR_CHI2_NU, _CHANCE_CHI2 = 4.0, 16.0
_POOR_REJECTED_SHARE, _FEW_REJECTED = 1 / 3, 4
_CLOCK_ROUNDS, _SETTLED_CLOCK_S = 6, 0.003


def observers_au(table: pa.Table) -> Floats:
    """Return the barycentric position of the observer in each row of a table of astrometry, shaped (row, 3)."""
    geocentric_km = None
    if "geocentric_x_km" in table.column_names:
        geocentric_km = stacked(table, *(f"geocentric_{axis}_km" for axis in "xyz"))
    mjd_utc, obs_code = floats(table, "mjd_utc"), table["obs_code"].to_pylist()
    return observer_positions_au(mjd_utc, obs_code, geocentric_km, measured_rotation=True)


def _observations(table: pa.Table) -> Observations:
    """Convert a table of astrometry to arrays for fitting. Raise `InputError` for an invalid position or error."""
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
    observer_au = observers_au(table)
    return Observations(utc_to_tdb(mjd_utc), observer_au, unit_vectors(ra_deg, dec_deg), sigma_arcsec * ARCSEC_RAD)


def orbit_columns(states: Floats, variations: Floats) -> dict[str, pa.Array]:
    """Return the columns that describe orbits: the elements, the errors of a, e and i, the state and its covariance.

    `states` are shaped (orbit, 6), and their 1σ `variations` are rows, shaped (orbit, 6, 6). NaN becomes null.
    """
    covariances = variations.transpose(0, 2, 1) @ variations
    sigmas = element_sigmas(states, covariances)
    columns = elements_from_states(states)._asdict()
    columns |= {"sigma_a_au": sigmas.a_au, "sigma_e": sigmas.e, "sigma_i_deg": sigmas.i_deg}
    return {name: nullable(values) for name, values in columns.items()} | {
        "state": lists(states),
        "covariance": lists(covariances),
    }


def fit_quality(solution: Solution, observed: Observations) -> dict[str, float]:
    """Return the reduced chi-square, the RMS residuals per coordinate and the arc length of the kept observations.

    The keys are the names of the columns. All but the arc are NaN if there is no fit.
    """
    kept, fit = solution.kept, solution.fit
    quality = dict.fromkeys(("chi2_nu", "rms_arcsec", "rms_ra_arcsec", "rms_dec_arcsec"), np.nan)
    if fit is not None:
        squares = np.mean((fit.residuals_rad[kept] / ARCSEC_RAD) ** 2, axis=0)
        chi2_nu = chi2_each(fit, observed)[kept].sum() / max(2 * kept.sum() - 6, 1)
        quality = dict(zip(quality, (chi2_nu, *np.sqrt([squares.mean(), *squares])), strict=True))
    return quality | {"arc_days": float(np.ptp(observed.mjd_tdb[kept]))}


def _station_nights(table: pa.Table) -> Ints:
    """Return a number for each observation, which those of one station on one night share."""
    codes = np.array(table["obs_code"].to_pylist(), str)
    stations, station = np.unique(codes, return_inverse=True)
    return night_of(floats(table, "mjd_utc"), codes) * len(stations) + station


def _solve_with_clocks(
    planets: Planets, given: Observations, station_night: Ints, assumed: ErrorPriors | None, clip_sigma: float
) -> tuple[Solution, Observations, Floats]:
    """Fit one object's orbit, with any errors that are `assumed`, and with its stations' clocks if it moves fast.

    Return the solution, the observations with their final errors and corrections, and the clocks' offsets in
    seconds, of which there are none for a slow object.
    """

    def solved(observed: Observations, earlier: OrbitFit | None = None) -> tuple[Solution, Observations]:
        """Return the solution for these observations, and the observations with the errors that it used."""
        start = None if earlier is None else (earlier.state, earlier.epoch_mjd_tdb)
        if assumed is None:
            return solve(planets, observed, clip_sigma, start), observed
        return solve_estimating_errors(planets, observed, assumed, clip_sigma, start)

    solution, observed = solved(given)
    found = clocks.find_clocks(solution.fit, given, station_night) if solution.fit and solution.status == "ok" else None
    if found is None:
        return solution, observed, np.empty(0)
    offsets_s = np.zeros(found.of_observation.max() + 1)
    for _ in range(_CLOCK_ROUNDS):
        if solution.fit is None:
            break
        applied_s, offsets_s = offsets_s, clocks.fit_offsets_s(found, solution.fit, observed, offsets_s)
        solution, observed = solved(found.corrected(given, offsets_s), solution.fit)
        if np.abs(offsets_s - applied_s).max() < _SETTLED_CLOCK_S:
            break
    if solution.fit is not None and solution.status == "ok":
        fit = clocks.with_clock_errors(found, solution.fit, observed, solution.kept)
        solution = Solution("ok" if constrains_distance(fit) else "unconstrained", fit, solution.kept)
    return solution, observed, offsets_s


def _judged_status(solution: Solution, chi2_nu: float, expected_rad: Floats, offsets_s: Floats) -> str:
    """Return a solution's status, changed to failed or poor if its residuals are too large.

    `expected_rad` has the stated or published errors, shaped (n, 2). Estimated ones would excuse any residuals,
    and so would the clocks' offsets, which therefore count as residuals too.
    """
    if chi2_nu > _FAILED_CHI2_NU:
        return "failed"
    if solution.fit is None or solution.status != "ok":
        return solution.status
    chi2 = np.sum((solution.fit.residuals_rad / expected_rad)[solution.kept] ** 2)
    chi2 += np.sum((offsets_s / clocks.PRIOR_SIGMA_S) ** 2)
    is_scattered = chi2 > _POOR_CHI2_NU * (2 * solution.kept.sum() - 6) + _CHANCE_CHI2
    is_partial = np.sum(~solution.kept) > max(_POOR_REJECTED_SHARE * len(solution.kept), _FEW_REJECTED)
    return "poor" if is_scattered or is_partial else "ok"


def _orbit_at(planets: Planets, fit: OrbitFit, mjd_tdb: float | None) -> tuple[float, Floats, Floats]:
    """Return an epoch with a fit's state and variations at it. That is `mjd_tdb`, if the orbit lasts until then."""
    epoch_mjd_tdb = fit.epoch_mjd_tdb if mjd_tdb is None else mjd_tdb
    state, variations = state_and_root_at(planets, fit, epoch_mjd_tdb)
    if mjd_tdb is not None and np.isnan(state).any():
        return _orbit_at(planets, fit, None)
    return epoch_mjd_tdb, state, variations


def fit_objects(
    observations: pa.Table,
    epoch_mjd_tdb: float | None = None,
    clip_sigma: float = DEFAULT_CLIP_SIGMA,
    assumed: ErrorPriors | None = None,
) -> pa.Table:
    """Fit an orbit to each `object_id`, and return a table with a row for each, in order of first appearance.

    `observations` has `object_id, mjd_utc, ra, dec, obs_code`, and either `sigma_arcsec` or both `sigma_ra_arcsec` and
    `sigma_dec_arcsec`. It may give the observer's position in `geocentric_x_km`, `geocentric_y_km` and
    `geocentric_z_km`. The default epoch is a time in each object's best-sampled weeks. The orbit's columns are null
    if the fit failed or does not constrain the distance. `assumed` marks the observations whose errors are to be
    estimated from the residuals, and adds the column `assumed_sigma_arcsec`, each object's median of those errors.
    Their errors in `observations` must then be the expected ones.
    """
    objects = observations["object_id"].combine_chunks().dictionary_encode(null_encoding="encode")
    object_index, count = objects.indices.to_numpy(), len(objects.dictionary)
    everything, station_night = _observations(observations), _station_nights(observations)
    order = np.lexsort((everything.direction[:, 2], everything.mjd_tdb, object_index))
    starts = np.searchsorted(object_index[order], np.arange(count + 1))
    states, variations, epochs = np.full((count, 6), np.nan), np.full((count, 6, 6), np.nan), np.full(count, np.nan)
    statuses, qualities, n_kept = [], [], np.zeros(count, dtype=np.int64)
    assumed_arcsec, clock_offsets_s = np.full(count, np.nan), np.full(count, np.nan)
    for k in range(count):
        rows = order[starts[k] : starts[k + 1]]
        given = subset(everything, rows)
        planets = planets_over(given.mjd_tdb, given.mjd_tdb if epoch_mjd_tdb is None else epoch_mjd_tdb)
        priors = assumed.take(rows) if assumed is not None and (assumed.group[rows] >= 0).any() else None
        solution, observed, offsets_s = _solve_with_clocks(planets, given, station_night[rows], priors, clip_sigma)
        if len(offsets_s):
            clock_offsets_s[k] = np.abs(offsets_s).max()
        if priors is not None:
            assumed_arcsec[k] = np.median(observed.sigma_rad[priors.group >= 0]) / ARCSEC_RAD
        qualities.append(fit_quality(solution, observed))
        statuses.append(_judged_status(solution, qualities[-1]["chi2_nu"], given.sigma_rad, offsets_s))
        n_kept[k] = solution.kept.sum()
        if solution.fit is not None and statuses[-1] != "failed" and constrains_distance(solution.fit):
            epochs[k], states[k], variations[k] = _orbit_at(planets, solution.fit, epoch_mjd_tdb)
    if epoch_mjd_tdb is not None and (is_lost := np.isfinite(epochs) & (epochs != epoch_mjd_tdb)).any():
        warn(
            f"{is_lost.sum():,} orbits end in an impact before the epoch that was asked for, so they have their own "
            f"epochs, the first being {objects.dictionary[int(np.argmax(is_lost))].as_py()!r}"
        )
    names = ("chi2_nu", "rms_arcsec", "rms_ra_arcsec", "rms_dec_arcsec", "arc_days")
    return pa.table(
        {"object_id": objects.dictionary, "status": pa.array(statuses, pa.string()), "epoch_mjd_tdb": nullable(epochs)}
        | orbit_columns(states, variations)
        | {name: nullable(np.array([quality[name] for quality in qualities], dtype=float)) for name in names}
        | {"n_detections": n_kept, "n_rejected": np.diff(starts) - n_kept}
        | {"max_clock_offset_s": nullable(clock_offsets_s)}
        | ({} if assumed is None else {"assumed_sigma_arcsec": nullable(assumed_arcsec)})
    )
