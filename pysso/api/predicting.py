"""Compute ephemerides from orbits, as `pysso ephem` does."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.fitting import fit_orbits
from pysso.errors import InputError, warn
from pysso.formats import designations
from pysso.formats.orbits.accuracy.gathering import warn_if_poorly_known
from pysso.formats.orbits.reading import holds_orbits, read_orbits
from pysso.formats.orbits.states import COORDINATES, ORBIT_COLUMNS_TEXT
from pysso.formats.tables import values
from pysso.formats.tables.containers import TableLike, open_source
from pysso.formats.tables.paths import is_duckdb
from pysso.formats.tables.table import MissingColumnError, quoted, source_of
from pysso.formats.times import Times, read_times
from pysso.orbits import photometry
from pysso.orbits.forces import N_NONGRAVITATIONAL
from pysso.orbits.prediction import predict
from pysso.runtime.arrow import floats, ints, nullable, rows_of, stacked
from pysso.sky import planets, stations, timescales
from pysso.sky.vectors import unit_vectors

MAX_PREDICTIONS = 20_000_000


def orbits_or_fits(orbits: TableLike, sigma_arcsec: float | None, encoding: str | None) -> TableLike:
    """Return a source of orbits for `read_orbits`, whichever of three kinds of input `orbits` is.

    A table of orbits is passed on, a store gives its real discoveries, and astrometry is fitted, with `sigma_arcsec`
    as the error of the positions that state none.
    """
    if isinstance(orbits, str | os.PathLike) and is_duckdb(Path(orbits)):
        from pysso.store import Store

        with Store(orbits) as store, store.read() as db:
            db.require_current("discoveries")
            return source_of(os.fspath(orbits), db.fetch("export/discovery_states"))
    source = open_source(orbits, encoding)
    if holds_orbits(source):
        return source
    try:
        return source_of(source.name, fit_orbits(source, sigma_arcsec=sigma_arcsec))
    except MissingColumnError as error:
        needs = f"It was taken for astrometry, since a table of orbits needs an epoch, with {ORBIT_COLUMNS_TEXT}"
        raise InputError(f"{error}. {needs}") from None


def named_orbits(orbits: pa.Table, names: Sequence[str | int]) -> pa.Table:
    """Return the orbits with these ids or designations, packed or not. Raise `InputError` if one is missing."""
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
    encoding: str | None = None,
) -> pa.Table:
    """Predict where objects appear on the sky, with their magnitudes and error ellipses.

    Parameters
    ----------
    orbits : path or table
        Orbits; or astrometry, which is fitted first; or a store, for its real discoveries.
    times : float, str or sequence of these
        UTC times, as MJD, JD or ISO strings.
    obs_code : str
        The MPC code of a station that is fixed on the Earth. The default is the geocentre.
    objects : sequence of str or int
        The ids or designations of the objects to predict. By default all are.
    physical : path or table, optional
        Sorcha's table of H and colours, if they are not with the orbits.
    origin : {"barycentric", "heliocentric"}, optional
        The orbits' origin, if the file does not state it.
    frame : {"icrs", "ecliptic"}, optional
        The orbits' frame, if the file does not state it.
    epoch_mjd_tdb : float, optional
        The orbits' epoch, if the file has none.
    h_band : str, optional
        The band of H, if the file does not state it.
    sigma_arcsec : float, optional
        For astrometry, the error of the positions that state none, as in `fit_orbits`.
    encoding : str, optional
        The encoding of a text file that is not Unicode.

    Returns
    -------
    pyarrow.Table
        A row for each object at each time, by object and then time.

        - `object_id`, `obs_code`, `mjd_utc`: the object, station and time.
        - `ra`, `dec`: the astrometric ICRS position in degrees, with light time and without aberration. It is null if
          the orbit could not be integrated, as after an impact.
        - `r_au`, `delta_au`: the distances from the Sun and from the observer.
        - `sigma_major_arcsec`, `sigma_minor_arcsec`, `position_angle_deg`: the semi-axes of the 1σ error ellipse,
          and its angle from north through east. They are null if the orbit has neither a covariance nor errors.
        - `mag`, `band`: the apparent magnitude by the H, G law, in the band of H. `band` is null for the reference
          band.

    Raises
    ------
    InputError
        If a file, time or station cannot be read, one of `objects` is missing, or the result would exceed 20 million
        rows.
    StoreError
        If `orbits` is a store whose discoveries are not current.

    Examples
    --------
    >>> orbits = pysso.fit_orbits("astrometry.obs")
    >>> pysso.predict_positions(orbits, ["2027-01-01", 61415.5], "568")
    """
    mjd_utc = read_times(times)
    observer_au = stations.observer_positions_au(mjd_utc, obs_code)
    source = orbits_or_fits(orbits, sigma_arcsec, encoding)
    physical = None if physical is None else open_source(physical, encoding)
    known = read_orbits(
        source, physical, origin=origin, frame=frame, epoch_mjd_tdb=epoch_mjd_tdb, h_band=h_band, are_measured=None
    )
    known = named_orbits(known, objects) if objects else known
    if len(known) * len(mjd_utc) > MAX_PREDICTIONS:
        raise InputError(f"{len(known):,} orbits at {len(mjd_utc):,} times pass the limit of {MAX_PREDICTIONS:,} rows")
    warn_if_poorly_known(known, "their positions may be degrees off")
    if n_impossible := pc.sum(known["has_impossible_covariance"]).as_py():
        warn(f"{n_impossible:,} covariances are not symmetric, or give a negative variance, so they are not used")
    has_errors = known["covariance"].null_count < len(known)
    covariances = rows_of(known, "covariance", 36).reshape(-1, 6, 6) if has_errors else None
    states, terms = stacked(known, *COORDINATES), rows_of(known, "nongravitational", N_NONGRAVITATIONAL)
    predicted = predict(states, floats(known, "epoch_mjd_tdb"), mjd_utc, obs_code, covariances, nongravitational=terms)
    if n_failed := predicted["ra"].null_count:
        warn(f"{n_failed:,} positions are left empty: their orbits could not be integrated, as after an impact")

    properties = known.select(["object_id", "h_mag", "h_band", "slope_g"]).take(ints(predicted, "orbit"))
    line_au = unit_vectors(floats(predicted, "ra"), floats(predicted, "dec")) * floats(predicted, "delta_au")[:, None]
    from_sun_au = observer_au - planets.body_state(planets.SUN, timescales.utc_to_tdb(mjd_utc))[:, :3]
    slope = np.nan_to_num(floats(properties, "slope_g"), nan=photometry.DEFAULT_SLOPE)
    mag = floats(properties, "h_mag") + photometry.dimming_mag(
        line_au + np.tile(from_sun_au, (len(known), 1)), line_au, slope
    )
    columns = {"object_id": properties["object_id"], "obs_code": pa.repeat(obs_code, len(predicted))}
    columns |= {name: predicted[name] for name in predicted.column_names if name not in ("orbit", "dimming_mag")}
    return pa.table(columns | {"mag": nullable(mag), "band": properties["h_band"]})
