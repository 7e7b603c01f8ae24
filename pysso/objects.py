"""Orbits and predictions for named objects, with no search: what `pysso fit` and `pysso ephem` do."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso._arrow import floats, ints, nullable, rows_of, stacked
from pysso._kernel import Floats
from pysso.errors import InputError, PyssoWarning
from pysso.formats import designations, values
from pysso.formats.astrometry import read_astrometry
from pysso.formats.containers import TableLike, open_source
from pysso.formats.mapping import ReadOptions
from pysso.formats.orbits import read_orbits
from pysso.formats.states import COORDINATES, find_columns
from pysso.formats.table import quoted, source_of
from pysso.orbits import photometry, tables
from pysso.settings import Settings
from pysso.sky import planets, stations, timescales
from pysso.sky.vectors import unit_vectors

MAX_PREDICTIONS = 20_000_000

# Errors that a file does not state are estimated from the residuals. The usual value counts as one more point, so a
# short arc keeps it; the cap stops the points of different objects from passing for a poor fit.
_FIRST_SIGMA_ARCSEC, _USUAL_SIGMA_ARCSEC, _LARGEST_SIGMA_ARCSEC = 0.5, 0.2, 1.5
_AXES = ("sigma_ra_arcsec", "sigma_dec_arcsec")

_FIRST_COLUMNS = "object_id status epoch_mjd_tdb a_au e i_deg sigma_a_au sigma_e sigma_i_deg rms_arcsec n_detections"

Times = float | str | Sequence[float | str] | Floats


def fit_orbits(
    astrometry: TableLike,
    epoch_mjd_tdb: float | None = None,
    *,
    sigma_arcsec: float | None = None,
    clip_sigma: float = tables.DEFAULT_CLIP_SIGMA,
    options: ReadOptions | None = None,
) -> pa.Table:
    """A barycentric orbit for each object in 80-column or ADES astrometry, or in any table with such columns.

    `sigma_arcsec` is the error of the positions that state none; by default it is estimated from each object's
    residuals. Points beyond `clip_sigma` are rejected.
    """
    for name, value in (("--sigma", sigma_arcsec), ("--clip-sigma", clip_sigma)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} must be above 0, not {value}")
    if epoch_mjd_tdb is not None:
        epoch_mjd_tdb = float(read_times(epoch_mjd_tdb, "--epoch")[0])
    observed = read_astrometry(astrometry, options)
    owner = np.asarray(observed["object_id"].combine_chunks().dictionary_encode().indices, int)
    unstated = np.bincount(owner, np.isnan(stacked(observed, *_AXES)).any(axis=1)) > 0
    assumed = np.where(unstated, sigma_arcsec or _FIRST_SIGMA_ARCSEC, np.nan)
    for _ in range(2 if sigma_arcsec is None and unstated.any() else 0):
        fits = tables.fit_objects(_with_errors(observed, assumed[owner]), None, clip_sigma)
        n_values = 2 * ints(fits, "n_detections")
        squares = n_values * np.nan_to_num(floats(fits, "rms_arcsec")) ** 2 + 2 * _USUAL_SIGMA_ARCSEC**2
        estimate = np.minimum(np.sqrt(squares / (np.maximum(n_values - 6, 0) + 2)), _LARGEST_SIGMA_ARCSEC)
        assumed = np.where(unstated, estimate, np.nan)
    fits = tables.fit_objects(_with_errors(observed, assumed[owner]), epoch_mjd_tdb, clip_sigma)
    fits = fits.append_column("assumed_sigma_arcsec", nullable(assumed))
    fits = fits.append_column("h_mag", nullable(_absolute_magnitudes(fits, observed)))
    first, last = _FIRST_COLUMNS.split(), ["state", "covariance"]
    return fits.select(first + [name for name in fits.column_names if name not in first + last] + last)


def _with_errors(observed: pa.Table, sigma_arcsec: Floats) -> pa.Table:
    for name in _AXES:
        filled = pc.coalesce(observed[name], pa.array(sigma_arcsec))
        observed = observed.set_column(observed.column_names.index(name), name, filled)
    return observed


def _absolute_magnitudes(fits: pa.Table, observed: pa.Table) -> Floats:
    """The median H of each object in the default reference band, by typical colours."""
    settings, h_mag = Settings(), np.full(len(fits), np.nan)
    observed = observed.filter(observed["mag"].is_valid())
    bands = observed["band"].combine_chunks().dictionary_encode(null_encoding="encode")
    mag = (
        floats(observed, "mag")
        - np.array([settings.colour_mag(b) for b in bands.dictionary.to_pylist()])[bands.indices]
    )
    owner, mjd_utc = (
        np.asarray(pc.index_in(observed["object_id"], fits["object_id"].combine_chunks())),
        floats(observed, "mjd_utc"),
    )
    states, epochs = rows_of(fits, "state", 6), floats(fits, "epoch_mjd_tdb")
    for k in np.intersect1d(owner, np.flatnonzero(np.isfinite(epochs))):
        seen = tables.predict(states[k : k + 1], epochs[k : k + 1], mjd_utc[owner == k], "500")
        h_mag[k] = np.median(mag[owner == k] - floats(seen, "dimming_mag"))
    return h_mag


def read_times(times: Times, option: str = "--time") -> Floats:
    """MJD from MJD, JD or ISO times. A date alone is its midnight."""
    texts = [str(time) for time in np.atleast_1d(np.asarray(times, dtype=object))]
    texts = [f"{text}T00:00" if len(text) == 10 and text[4] == text[7] == "-" else text for text in texts]
    table = source_of("the times given", pa.table({option: pa.array(texts, pa.string())})).whole()
    mjd, _ = table.times_mjd(option)
    table.check(np.isfinite(mjd), option, "is not a time")
    planets.check_times(mjd)
    return mjd


def _is_store(orbits: TableLike) -> bool:
    if not isinstance(orbits, str | os.PathLike) or not Path(orbits).is_file():
        return False
    with Path(orbits).open("rb") as file:
        return file.read(12)[8:] == b"DUCK"


def _orbits_or_fits(orbits: TableLike, sigma_arcsec: float | None, options: ReadOptions | None) -> TableLike:
    if _is_store(orbits):
        from pysso.store import Store

        with Store(orbits) as store, store.read() as db:
            db.require_current("discoveries")
            return source_of(os.fspath(orbits), db.fetch("export/discovery_states"))
    source = open_source(orbits, options.encoding if options else None)
    is_astrometry = not ({"e", "vx"} & set(find_columns(source)) or source.find("state"))
    return (
        source_of(source.name, fit_orbits(source, sigma_arcsec=sigma_arcsec, options=options))
        if is_astrometry
        else source
    )


def _chosen(orbits: pa.Table, names: Sequence[str | int]) -> pa.Table:
    ids, wanted = orbits["object_id"].cast(pa.string()), np.zeros(len(orbits), bool)
    for name in map(str, names):
        spellings = pa.array([name, designations.unpacked(name.strip("()"))])
        found = values.flags(
            pc.or_(pc.is_in(ids, spellings), pc.is_in(orbits["provisional"], spellings)).combine_chunks()
        )
        if not found.any():
            raise InputError(f"there is no orbit for the object {quoted(name)}")
        wanted |= found
    return orbits.filter(wanted)


def predict_positions(
    orbits: TableLike,
    times: Times,
    obs_code: str = "500",
    *,
    objects: Sequence[str | int] = (),
    physical: TableLike = None,
    origin: str | None = None,
    frame: str | None = None,
    epoch_mjd_tdb: float | None = None,
    h_band: str | None = None,
    sigma_arcsec: float | None = None,
    options: ReadOptions | None = None,
) -> pa.Table:
    """Astrometric ICRS positions at UTC `times`, with one-sigma error ellipses where the orbits have covariances.

    `orbits` is a file or table of orbits; or astrometry, which is fitted first; or a store, for its discoveries.
    `mag` is in the band of H, which `band` names unless it is the reference band.
    """
    mjd_utc = read_times(times)
    observer_au = stations.observer_positions_au(mjd_utc, obs_code)
    source = _orbits_or_fits(orbits, sigma_arcsec, options)
    known = read_orbits(source, physical, origin=origin, frame=frame, epoch_mjd_tdb=epoch_mjd_tdb, h_band=h_band)
    known = _chosen(known, objects) if objects else known
    if len(known) * len(mjd_utc) > MAX_PREDICTIONS:
        raise InputError(f"{len(known):,} orbits at {len(mjd_utc):,} times pass the limit of {MAX_PREDICTIONS:,} rows")
    has_errors = known["covariance"].null_count < len(known)
    covariances = rows_of(known, "covariance", 36).reshape(-1, 6, 6) if has_errors else None
    seen = tables.predict(stacked(known, *COORDINATES), floats(known, "epoch_mjd_tdb"), mjd_utc, obs_code, covariances)
    if lost := seen["ra"].null_count:
        warnings.warn(
            f"{lost:,} positions are left empty: their orbits could not be integrated", PyssoWarning, stacklevel=2
        )

    each = known.select(["object_id", "h_mag", "h_band", "slope_g"]).take(ints(seen, "orbit"))
    line_au = unit_vectors(floats(seen, "ra"), floats(seen, "dec")) * floats(seen, "delta_au")[:, None]
    from_sun_au = observer_au - planets.body_state(planets.SUN, timescales.utc_to_tdb(mjd_utc))[:, :3]
    slope = np.nan_to_num(floats(each, "slope_g"), nan=photometry.DEFAULT_SLOPE)
    mag = floats(each, "h_mag") + photometry.dimming_mag(
        line_au + np.tile(from_sun_au, (len(known), 1)), line_au, slope
    )
    columns = {"object_id": each["object_id"], "obs_code": pa.repeat(obs_code, len(seen))}
    columns |= {name: seen[name] for name in seen.column_names if name not in ("orbit", "dimming_mag")}
    return pa.table(columns | {"mag": nullable(mag), "band": each["h_band"]})
