"""Fit orbits, with their errors, to linkages that another program made."""

import numpy as np
import pyarrow as pa

from pysso.linking.heliolinc.balls import StateClusters
from pysso.linking.heliolinc.cluster_orbits import fit_clusters
from pysso.linking.heliolinc.linkrefine import cluster_tables
from pysso.linking.heliolinc.states import heliocentric_tracklets
from pysso.runtime.arrow import floats, ints, rows_by_id, rows_of, stacked


def fit_imported(
    linkages: pa.Table, tracklets: pa.Table, exposures: pa.Table, min_tracklets: int
) -> tuple[pa.Table, pa.Table, pa.Array]:
    """Fit an orbit to each imported linkage that has enough tracklets. Judging the fit is left to the next stage.

    Returns the two tables of `cluster_tables`, and for each linkage the reason why it made no cluster, or null.
    `tracklets` has each linkage's, one a night, in time order.
    """
    owner = rows_by_id(ints(tracklets, "imported_id"), ints(linkages, "imported_id"))
    sizes, unknown = np.bincount(owner, minlength=len(linkages)), np.full(len(linkages), np.nan)
    every = StateClusters(
        sizes,
        ints(linkages, "imported_id"),
        unknown,
        unknown,
        rows_of(linkages, "state", 6),
        stacked(linkages, "r_au", "r_rate_au_day", "r_acceleration"),
        floats(linkages, "epoch_mjd_tdb"),
        np.argsort(owner, kind="stable"),
    )
    has_enough = sizes >= min_tracklets
    tried = np.flatnonzero(has_enough & np.isfinite(every.reference_tdb))
    orbits = fit_clusters(heliocentric_tracklets(tracklets, exposures), every.take(tried))
    fitted = np.isfinite(orbits.chi2) & np.isfinite(orbits.starts).all(axis=(1, 2))
    outcome = has_enough.astype(np.int64)
    outcome[tried] = 1 + fitted
    reason = pa.array(["too_few_tracklets", "no_orbit", None]).take(outcome)
    return *cluster_tables(every.take(tried[fitted]), orbits.starts[fitted], tracklets), reason
