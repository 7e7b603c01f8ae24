"""Corrects known orbits by their newly found detections, with the orbits as given for the prior."""

import numpy as np
import pyarrow as pa

from pysso.attribution.association import Association
from pysso.attribution.crossings import StartingOrbits, sky_positions
from pysso.observing.exposures import Exposures
from pysso.orbits.tables import orbit_columns
from pysso.runtime.arrow import ints, rows_of
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.vectors import east_north, normalised

_ROUNDS = 4
# A few nights cannot show how good the rest of an orbit is. So without a covariance, each of its errors is taken as at
# least this fraction of the one along its track, and this many arcseconds.
_MIN_WIDTH_FRACTION, _MIN_WIDTH_ARCSEC = 0.25, 0.5


def _orbit_table(
    epochs_mjd_tdb: Floats, counts: Ints, rms_arcsec: Floats, states: Floats, variations: Floats
) -> pa.Table:
    """Return the table of refitted orbits."""
    summary = {"epoch_mjd_tdb": epochs_mjd_tdb, "n_detections": counts, "rms_arcsec": rms_arcsec}
    return pa.table(summary | orbit_columns(states, variations))


def no_orbits() -> pa.Table:
    """Return a table with the columns of `refit_orbits`, and no rows."""
    return _orbit_table(np.empty(0), np.empty(0, np.int64), np.empty(0), np.empty((0, 6)), np.empty((0, 6, 6)))


def refit_orbits(
    orbits: StartingOrbits,
    has_covariance: Bools,
    found: Association,
    rows: Ints,
    candidates: pa.Table,
    seen: Exposures,
    directions: Floats,
) -> pa.Table:
    """Return a row for each of `orbits`, with its elements, state, covariance and residuals, by Gauss-Newton iteration.

    `rows` chooses among the detections that were `found` in `candidates`. Their objects, in rising order, are those of
    `orbits`. `seen` and `directions` give the exposure and the measured unit vector of each.
    """
    _, first, owner, counts = np.unique(ints(found.detections, "known_id")[rows], True, True, True)
    noise = rows_of(candidates, "covariance_arcsec2", 3)[found.candidate[rows]] * found.factor2[rows, None]
    weights = np.linalg.inv(noise[:, [0, 1, 1, 2]].reshape(-1, 2, 2))
    coefficients, widths = (column[found.crossing[rows[first]]] for column in (found.coefficients, found.widths))
    least = np.maximum(_MIN_WIDTH_FRACTION * widths[:, :1], _MIN_WIDTH_ARCSEC)
    widths, starts = np.where(has_covariance[:, None], widths, np.maximum(widths, least)), orbits.starts.copy()
    for _ in range(_ROUNDS):
        starts[:, 0] = orbits.starts[:, 0] + np.einsum("ni,nij->nj", coefficients, starts[:, 1:])
        line_au, partials = sky_positions(orbits._replace(starts=starts), owner, seen)
        residuals_arcsec = np.einsum("ank,nk->na", east_north(normalised(line_au)), directions) / ARCSEC_RAD
        weighted = partials.transpose(0, 2, 1) @ weights
        normal, pull = np.eye(6) / widths[:, None] ** 2, -coefficients / widths**2
        np.add.at(normal, owner, weighted @ partials)
        np.add.at(pull, owner, np.einsum("nia,na->ni", weighted, residuals_arcsec))
        coefficients = coefficients + np.linalg.solve(normal, pull[:, :, None])[:, :, 0]
    variations = np.linalg.solve(np.linalg.cholesky(normal), starts[:, 1:])
    rms_arcsec = np.sqrt(np.bincount(owner, np.mean(residuals_arcsec**2, axis=1), len(counts)) / counts)
    return _orbit_table(orbits.epoch_mjd_tdb, counts, rms_arcsec, starts[:, 0], variations)
