"""Pair linkages that lie near each other in nine scaled orbital elements, and fit each pair as one orbit."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.spatial import cKDTree

from pysso.linking.heliolinc.retry import BAD_FIT, PASSED, REASONS, FitCuts, ObservationSets, fit_sets, fit_table
from pysso.linking.loading import observations_of
from pysso.linking.results import concatenated_ranges
from pysso.orbits.elements import elements_from_states
from pysso.orbits.kepler import advance_states
from pysso.orbits.nbody import planets_over
from pysso.runtime.arrow import floats, ints, rows_of, starts_of
from pysso.runtime.types import Floats, Ints
from pysso.settings import Settings
from pysso.sky.constants import GM_TOTAL_AU3_DAY2

_ERROR_DRAWS = 50_000
_PAIRS_PER_BATCH = 20_000


class LinkagePairs(NamedTuple):
    """The pairs of linkages that passed, their detections, and the counts of rejects by reason.

    `pairs` has each one's fit, `first_id` and `second_id`. `members` has `pair`, a row of `pairs`, and `detection_id`.
    """

    pairs: pa.Table
    members: pa.Table
    counts: dict[str, int]


class PairTrials(NamedTuple):
    """Pairs of linkages to fit together: their rows, shaped (pair, 2), how far apart they are, and the χ² allowed."""

    rows: Ints
    distance: Floats
    max_chi2: Floats


def pairing_coordinates(states: Floats, epochs_tdb: Floats, common_tdb: Floats | float) -> Floats:
    """Return the axes in which orbits are paired, shaped (orbit, 9): a, e, i, and the sine and cosine of ω, Ω and M.

    Mean anomalies compare only at one epoch, so each state is first carried along its conic to `common_tdb`.
    """
    orbit = elements_from_states(advance_states(states, common_tdb - epochs_tdb, GM_TOTAL_AU3_DAY2))
    angles = np.radians([orbit.peri_deg, orbit.node_deg, orbit.mean_anomaly_deg])
    return np.column_stack(
        [orbit.a_au, orbit.e, orbit.i_deg, *(f(angle) for angle in angles for f in (np.sin, np.cos))]
    )


def scales_from_covariances(linkages: pa.Table, common_tdb: float, fraction: float, seed: int) -> Floats:
    """Return a scale for each of the nine pairing axes: the range that holds a `fraction` of the linkages' errors.

    The errors are drawn from the covariances of all the fits, taken together.
    """
    states, epochs_tdb = rows_of(linkages, "state", 6), floats(linkages, "epoch_mjd_tdb")
    variations = rows_of(linkages, "variations", 36).reshape(-1, 6, 6)
    # Elements are far from linear in one season's errors, so the errors are drawn and not differentiated.
    rows = np.arange(_ERROR_DRAWS) * len(states) // _ERROR_DRAWS
    deviates = np.random.default_rng(seed).standard_normal((_ERROR_DRAWS, 6))
    drawn = states[rows] + np.einsum("nk,nkj->nj", deviates, variations[rows])
    errors = (
        pairing_coordinates(drawn, epochs_tdb[rows], common_tdb)
        - pairing_coordinates(states, epochs_tdb, common_tdb)[rows]
    )
    low, high = np.nanquantile(errors, [(1 - fraction) / 2, (1 + fraction) / 2], axis=0)
    return np.asarray(np.maximum(high - low, 1e-12))


def _joint_observations(pairs: Ints, starts: Ints, rows: Ints, night: Ints) -> ObservationSets:
    """Return the observations of each pair of linkages, without repeats.

    Linkage k has `rows[starts[k]:starts[k + 1]]`. A night counts as a tracklet, whichever linker made the linkages.
    """
    sizes = np.diff(starts)[pairs.ravel()]
    entries = concatenated_ranges(starts[pairs.ravel()], sizes)
    keys = np.unique(np.repeat(np.arange(pairs.size) // 2, sizes) * len(night) + rows[entries])
    pair, members = np.divmod(keys, len(night))
    return ObservationSets(starts_of(pair, np.arange(len(pairs))), members, night[members])


def pair_linkages(
    linkages: pa.Table, members: pa.Table, observations: pa.Table, common_tdb: float, scales: Floats, settings: Settings
) -> LinkagePairs:
    """Fit together every two linkages within `pairing.radius` in scaled elements, and return the pairs that pass.

    `linkages` and their `members` must be in order of `linkage_id`. `observations` holds each member once, in time
    order.
    """
    options = settings.pairing
    points = pairing_coordinates(rows_of(linkages, "state", 6), floats(linkages, "epoch_mjd_tdb"), common_tdb) / scales
    usable = np.flatnonzero(np.isfinite(points).all(axis=1))
    near = usable[cKDTree(points[usable]).query_pairs(options.radius, output_type="ndarray")]
    near = near[np.lexsort(near.T[::-1])]
    distance = np.linalg.norm(points[near[:, 0]] - points[near[:, 1]], axis=1)
    cuts = FitCuts(options.max_chi2_nu, options.min_tracklets, options.min_arc_days)
    trials = PairTrials(near, distance, np.full(len(near), np.inf))
    return fit_pairs(linkages, members, observations, trials, cuts, settings)


def fit_pairs(
    linkages: pa.Table, members: pa.Table, observations: pa.Table, trials: PairTrials, cuts: FitCuts, settings: Settings
) -> LinkagePairs:
    """Fit one orbit to each of the `trials`, and return the pairs that pass. The tables are as for `pair_linkages`."""
    ids, near = ints(linkages, "linkage_id"), trials.rows
    states, epochs_tdb = rows_of(linkages, "state", 6), floats(linkages, "epoch_mjd_tdb")
    observed, night = observations_of(observations, settings), ints(observations, "night")
    detection_ids, starts = ints(observations, "detection_id"), starts_of(ints(members, "linkage_id"), ids)
    by_id = np.argsort(detection_ids)
    rows = by_id[np.searchsorted(detection_ids[by_id], ints(members, "detection_id"))]
    first_tdb, last_tdb = (end.reduceat(observed.mjd_tdb[rows], starts[:-1]) for end in (np.minimum, np.maximum))
    long_enough = last_tdb[near].max(axis=1) - first_tdb[near].min(axis=1) >= cuts.min_arc_days
    counts, tried = Counter(short_arc=int((~long_enough).sum())), np.flatnonzero(long_enough)

    # The fit starts from the orbit whose velocity is better known.
    variations = rows_of(linkages, "variations", 36).reshape(-1, 6, 6)
    velocity_error = np.linalg.norm(variations[:, :, 3:], axis=(1, 2))
    planets = planets_over(observed.mjd_tdb, epochs_tdb)
    tables, listed, n_passed = [], [], 0
    for part in np.array_split(tried, len(tried) // _PAIRS_PER_BATCH + 1):
        batch = near[part]
        sets, leader = (
            _joint_observations(batch, starts, rows, night),
            batch[np.arange(len(batch)), velocity_error[batch].argmin(axis=1)],
        )
        fits = fit_sets(planets, observed, night, sets, states[leader], epochs_tdb[leader], cuts)
        is_too_poor = fits.chi2_nu * (2 * fits.n_detections - 6) > trials.max_chi2[part]
        fits.outcome[(fits.outcome == PASSED) & is_too_poor] = BAD_FIT
        passed, sizes = fits.outcome == PASSED, np.diff(sets.starts)
        counts.update({reason: int((fits.outcome == code).sum()) for code, reason in enumerate(REASONS) if reason})
        table = fit_table(fits, epochs_tdb[leader])
        table = table.append_column("first_id", [ids[batch[:, 0]]]).append_column("second_id", [ids[batch[:, 1]]])
        tables.append(table.append_column("distance", [trials.distance[part]]).filter(passed))
        kept, pair = fits.kept & np.repeat(passed, sizes), np.repeat(n_passed + np.cumsum(passed) - 1, sizes)
        listed.append(pa.table({"pair": pair[kept], "detection_id": detection_ids[sets.rows[kept]]}))
        n_passed += int(passed.sum())
    return LinkagePairs(pa.concat_tables(tables), pa.concat_tables(listed), dict(counts))
