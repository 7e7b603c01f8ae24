"""Fit an orbit to each named object in some astrometry, with no search, as `pysso fit` does."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError, warn
from pysso.formats.detections.astrometry import read_astrometry
from pysso.formats.detections.mapping import ReadOptions
from pysso.formats.tables.containers import TableLike
from pysso.formats.tables.table import quoted
from pysso.formats.times import read_times
from pysso.observing.colours import typical_colours_mag
from pysso.observing.crossings import orbit_lines_of_sight
from pysso.observing.exposures import bands_of
from pysso.orbits import tables
from pysso.orbits.photometry import dimming_mag
from pysso.orbits.weights import expected_errors
from pysso.runtime.arrow import floats, nullable, rows_of
from pysso.runtime.types import Bools, FilePath, Floats, Ints
from pysso.settings import Settings
from pysso.sky.planets import SUN, body_state
from pysso.sky.timescales import utc_to_tdb

_SIGMA_COLUMNS = ("sigma_ra_arcsec", "sigma_dec_arcsec")

_FIRST_COLUMNS = "object_id status epoch_mjd_tdb a_au e i_deg sigma_a_au sigma_e sigma_i_deg rms_arcsec n_detections"


def fit_orbits(
    astrometry: TableLike,
    epoch_mjd_tdb: float | None = None,
    *,
    sigma_arcsec: float | None = None,
    clip_sigma: float = tables.DEFAULT_CLIP_SIGMA,
    layout: str | None = None,
    columns: FilePath | None = None,
    mapping: Mapping[str, str] | None = None,
    values: Mapping[str, object] | None = None,
    time_scale: str | None = None,
    time_at: str | None = None,
    encoding: str | None = None,
) -> pa.Table:
    """Fit a barycentric orbit to the astrometry of each object, under the Sun, the planets and the Moon.

    Parameters
    ----------
    astrometry : path, table or list
        MPC 80-column or ADES astrometry, or any table of objects' names, times, positions and stations.
    epoch_mjd_tdb : float, optional
        The epoch of the orbits. By default each object gets a time amid its best-sampled weeks.
    sigma_arcsec : float, optional
        The error of the positions that state none. By default it starts from the scheme of Vereš et al. (2017), by
        era, station and technique, and is adjusted to the residuals.
    clip_sigma : float
        Observations are rejected as outliers if their residuals exceed this many standard errors.
    layout : str, optional
        The input's format, such as `ades` or `mpc80`. By default it is recognised from the content.
    columns : str or path-like, optional
        heliolinx's file of column numbers.
    mapping : mapping of str to str, optional
        For a field of pysso's, the column to read it from, as `COLUMN` or `COLUMN:UNIT`; or `none` to omit it.
    values : mapping, optional
        For a field that has no column, one value for all rows, such as `{"obs_code": "F51"}`.
    time_scale : {"utc", "tai", "tt", "tdb"}, optional
        The scale of the times, if their column's name does not state it.
    time_at : {"start", "middle", "end"}, optional
        The moment of the exposure to which the times refer, if their column's name does not state it.
    encoding : str, optional
        The encoding of a text file that is not Unicode.

    Returns
    -------
    pyarrow.Table
        A row for each object. The orbit's columns are null if the fit failed or not even the distance is known.

        - `object_id`: the object's number, designation or name.
        - `status`: `ok`; `poor` if the residuals are over twice the stated or published errors, or a third of the
          observations are rejected; `unconstrained` if the arc is too short to fix the orbit; or `failed`.
        - `epoch_mjd_tdb`: the orbit's epoch.
        - `a_au`, `e`, `i_deg`, `node_deg`, `peri_deg`, `mean_anomaly_deg`, `q_au`: barycentric elements on the
          J2000 ecliptic, in au and degrees.
        - `sigma_a_au`, `sigma_e`, `sigma_i_deg`: their 1σ errors.
        - `rms_arcsec`, `rms_ra_arcsec`, `rms_dec_arcsec`, `chi2_nu`: the rms residuals and reduced χ² of the
          observations that were kept.
        - `n_detections`, `n_rejected`, `arc_days`: the numbers kept and rejected, and the span of those kept.
        - `assumed_sigma_arcsec`: the median error given to the positions that state none.
        - `max_clock_offset_s`: the largest correction to a station's clock, which the residuals include. It is null
          unless the object moved faster than 0.1″ a second.
        - `h_mag`: the median absolute magnitude in r, for G = 0.15 and typical colours. A magnitude whose band has
          no typical colour counts, as r, only if the object has no other; either way there is a warning.
        - `state`, `covariance`: the barycentric ICRS state vector in au and au/day, and its 6×6 covariance as 36
          values.

    Raises
    ------
    InputError
        If the astrometry cannot be read, or `sigma_arcsec` or `clip_sigma` is not positive.

    Examples
    --------
    >>> orbits = pysso.fit_orbits("astrometry.obs", 57388.5)
    >>> orbits.select(["object_id", "a_au", "sigma_a_au", "rms_arcsec"])
    """
    for name, value in (("--sigma", sigma_arcsec), ("--clip-sigma", clip_sigma)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} must be above 0, not {value}")
    if epoch_mjd_tdb is not None:
        epoch_mjd_tdb = float(read_times(epoch_mjd_tdb, "--epoch")[0])
    options = ReadOptions(layout, columns, mapping or {}, values or {}, time_scale, time_at, encoding)
    observed = read_astrometry(astrometry, options)
    unstated = np.isnan(floats(observed, _SIGMA_COLUMNS[0])) | np.isnan(floats(observed, _SIGMA_COLUMNS[1]))
    if sigma_arcsec is None:
        assumed = expected_errors(observed, unstated)
        fits = tables.fit_objects(
            _fill_missing_errors(observed, assumed.sigma_arcsec), epoch_mjd_tdb, clip_sigma, assumed
        )
    else:
        fits = tables.fit_objects(
            _fill_missing_errors(observed, np.full(len(observed), sigma_arcsec)), epoch_mjd_tdb, clip_sigma
        )
        given = pc.is_in(fits["object_id"], observed["object_id"].filter(unstated).combine_chunks())
        fits = fits.append_column("assumed_sigma_arcsec", pc.if_else(given, float(sigma_arcsec), None))
    fits = fits.append_column("h_mag", nullable(_absolute_magnitudes(fits, observed)))
    first, last = _FIRST_COLUMNS.split(), ["max_clock_offset_s", "state", "covariance"]
    return fits.select(first + [name for name in fits.column_names if name not in first + last] + last)


def _fill_missing_errors(observed: pa.Table, sigma_arcsec: Floats) -> pa.Table:
    """Return the observations with their missing errors in RA and Dec filled from `sigma_arcsec`, one value a row."""
    for name in _SIGMA_COLUMNS:
        filled = pc.coalesce(observed[name], pa.array(sigma_arcsec))
        observed = observed.set_column(observed.column_names.index(name), name, filled)
    return observed


def _counts_towards_h(observed: pa.Table, orbit_row: Ints) -> Bools:
    """Return which magnitudes are in a band with a typical colour, or are of an object that has none in such a band."""
    bands, settings = bands_of(observed), Settings()
    is_known = np.isin(bands, list(settings.colours_mag))
    counts = is_known | ~np.isin(orbit_row, orbit_row[is_known])
    as_reference = f"are all that their objects have, so H is computed as if they were in {settings.reference_band}"
    for rows, fate in ((~counts, "are left out of H"), (counts & ~is_known, as_reference)):
        if rows.any():
            names = ", ".join(quoted(band) if band else "none" for band in np.unique(bands[rows])[:8].tolist())
            warn(f"{rows.sum():,} magnitudes have no band with a known colour ({names}), and {fate}")
    return np.asarray(counts)


def _absolute_magnitudes(fits: pa.Table, observed: pa.Table) -> Floats:
    """Return each fitted object's median H in the default reference band, assuming typical colours.

    It is NaN for an object with no orbit or no magnitudes.
    """
    states, epochs = rows_of(fits, "state", 6), floats(fits, "epoch_mjd_tdb")
    orbit_row = np.asarray(pc.index_in(observed["object_id"], fits["object_id"].combine_chunks()))
    usable = np.flatnonzero(np.isfinite(floats(observed, "mag")) & np.isfinite(epochs[orbit_row]))
    usable = usable[_counts_towards_h(observed.take(usable), orbit_row[usable])]
    rows = usable[np.argsort(orbit_row[usable], kind="stable")]
    observed, orbit_row = observed.take(rows), orbit_row[rows]

    mjd_tdb, observer_au = utc_to_tdb(floats(observed, "mjd_utc")), tables.observers_au(observed)
    line_au = orbit_lines_of_sight(states[:, None], epochs, orbit_row, mjd_tdb, observer_au)[:, 0]
    each_h_mag = floats(observed, "mag") - typical_colours_mag(bands_of(observed), Settings())
    each_h_mag -= dimming_mag(line_au + observer_au - body_state(SUN, mjd_tdb)[:, :3], line_au)

    h_mag, (fitted, starts) = np.full(len(fits), np.nan), np.unique(orbit_row, return_index=True)
    h_mag[fitted] = [np.median(own) for own in np.split(each_h_mag, starts)[1:]]
    return h_mag
