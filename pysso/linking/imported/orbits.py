"""Finds and fits the orbit of each imported linkage, from its own detections alone."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pysso.linking.loading import observations_of
from pysso.linking.results import blank_orbits, orbit_table
from pysso.orbits.fit import with_variations
from pysso.orbits.nbody import planets_over
from pysso.orbits.solve import initial_orbit, solve, subset
from pysso.orbits.tables import fit_quality
from pysso.runtime.arrow import floats, ints, lists, nullable, rows_of
from pysso.runtime.types import Ints
from pysso.settings import Settings
from pysso.sky.constants import AU_KM, DAY_S

IMPORTED_EXCESS_AU_DAY = 100 * DAY_S / AU_KM
"""The speed at infinity that is allowed to an imported linkage which no bound orbit fits."""
_NIGHTS_FOR_AN_ORBIT = 3
_SPARE_CHI2 = 16.0


def fits_well_enough(chi2_nu: float, n_detections: float, max_chi2_nu: float) -> bool:
    """Return whether an imported linkage's fit passes the limit on χ²/ν, with one residual of 4σ to spare.

    The plain limit would reject a few per cent of the shortest true linkages by chance.
    """
    return chi2_nu < max_chi2_nu + _SPARE_CHI2 / max(2 * n_detections - 6, 1)


def _rows_by_linkage(linkages: pa.Table, observations: pa.Table) -> Iterator[Ints]:
    """Return the rows of each linkage's observations, in their own order. Both tables have an `imported_id`."""
    owner, wanted = ints(observations, "imported_id"), ints(linkages, "imported_id")
    order = np.argsort(owner, kind="stable")
    starts, ends = (np.searchsorted(owner[order], wanted, side) for side in ("left", "right"))
    return (order[start:end] for start, end in zip(starts, ends, strict=True))


def _night_counts(night: Ints) -> tuple[int, int]:
    """Return the numbers of nights with any of these detections, and with two or more."""
    repeats = np.unique(night, return_counts=True)[1]
    return len(repeats), int(np.sum(repeats > 1))


def starting_orbits(linkages: pa.Table, observations: pa.Table, settings: Settings) -> pa.Table:
    """Return each linkage's `n_tracklets`, and a rough `state` at `epoch_mjd_tdb`, which are null if there is none.

    `observations` holds the linkages' detections in time order. An orbit needs three distinct times.
    """
    observed, night, count = observations_of(observations, settings), ints(observations, "night"), len(linkages)
    states, epochs_tdb, n_tracklets = np.full((count, 6), np.nan), np.full(count, np.nan), np.zeros(count, np.int64)
    for k, rows in enumerate(_rows_by_linkage(linkages, observations)):
        own, n_tracklets[k] = subset(observed, rows), _night_counts(night[rows])[1]
        if len(np.unique(own.mjd_tdb)) >= 3 and (fit := initial_orbit(planets_over(observed.mjd_tdb), own)):
            states[k], epochs_tdb[k] = fit.state, fit.epoch_mjd_tdb
    return pa.table({"state": lists(states), "epoch_mjd_tdb": nullable(epochs_tdb), "n_tracklets": n_tracklets})


def fit_linkages(clusters: pa.Table, observations: pa.Table, settings: Settings) -> tuple[pa.Table, pa.Table]:
    """Fit each cluster from its starting orbit, and return its rows of `cluster_fits` and of `fit_detections`.

    Outliers are left out. But any two nights fit some orbit, so a linkage that is cut down to two is a `bad_fit`.
    """
    observed, night, cuts = observations_of(observations, settings), ints(observations, "night"), settings.fit
    starts = list(zip(rows_of(clusters, "state", 6), floats(clusters, "epoch_mjd_tdb").tolist(), strict=True))
    planets, orbits = planets_over(observed.mjd_tdb), blank_orbits(len(clusters))
    counts, passed, kept = np.zeros((len(clusters), 2), np.int64), np.zeros(len(clusters), bool), []
    for k, rows in enumerate(_rows_by_linkage(clusters, observations)):
        own, min_nights = subset(observed, rows), min(_night_counts(night[rows])[0], _NIGHTS_FOR_AN_ORBIT)
        for excess_au_day in (0.0, IMPORTED_EXCESS_AU_DAY):
            solution = solve(planets, own, cuts.clip_sigma, starts[k], excess_au_day)
            orbits.chi2_nu[k] = fit_quality(solution, own)["chi2_nu"]
            counts[k] = _night_counts(night[rows[solution.kept]])
            is_close = fits_well_enough(orbits.chi2_nu[k], solution.kept.sum(), cuts.max_chi2_nu)
            passed[k] = is_close and counts[k, 0] >= min_nights
            if passed[k]:
                break
        if fit := solution.fit:
            orbits.starts[k] = with_variations(fit.state, fit.origin_au, fit.root)
            orbits.epoch_mjd_tdb[k] = fit.epoch_mjd_tdb
        orbits.n_members[k] = solution.kept.sum()
        kept.append(rows[solution.kept])
    cluster_id, fits = ints(clusters, "cluster_id"), orbit_table(orbits)
    columns = {"cluster_id": cluster_id, "reason": pa.array(["bad_fit", None]).take(1 * passed)}
    columns |= {"n_detections": orbits.n_members, "n_nights": counts[:, 0], "n_tracklets": counts[:, 1]}
    members = {
        "cluster_id": cluster_id.repeat(orbits.n_members),
        "detection_id": ints(observations, "detection_id")[np.concatenate(kept)],
    }
    return pa.table(columns | dict(zip(fits.column_names, fits.columns, strict=True))), pa.table(members)
