"""The SQL functions `fit_orbit`, `ephemeris` and `error_ellipse`."""

from typing import Any

import duckdb
from duckdb.func import FunctionNullHandling, PythonUDFType

_FIT_NUMBERS = "epoch_mjd_tdb a_au e i_deg node_deg peri_deg mean_anomaly_deg q_au sigma_a_au sigma_e sigma_i_deg"
_FIT = {"status": "VARCHAR", "state": "DOUBLE[]", "covariance": "DOUBLE[]", "n_detections": "BIGINT"}
_FIT |= dict.fromkeys([*_FIT_NUMBERS.split(), "chi2_nu", "rms_arcsec"], "DOUBLE")
_POSITION = {"ra": "DOUBLE", "dec": "DOUBLE", "delta_au": "DOUBLE"}
_ELLIPSE = dict.fromkeys(["ra", "dec", "sigma_major_arcsec", "sigma_minor_arcsec", "position_angle_deg"], "DOUBLE")
_A_STATE = "a state of six numbers: barycentric ICRS, in au and au/day"
_CORRELATION_TOLERANCE = 1e-3  # A published covariance has been rounded.


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Add `fit_orbit`, `ephemeris` and `error_ellipse` to a connection."""
    for name, function, parameters, fields in (
        ("fit_orbit", _fit_orbit, [*["DOUBLE[]"] * 4, "VARCHAR[]"], _FIT),
        ("ephemeris", _ephemeris, ["DOUBLE[]", "DOUBLE", "DOUBLE", "VARCHAR"], _POSITION),
        ("error_ellipse", _error_ellipse, ["DOUBLE[]", "DOUBLE[]", "DOUBLE", "DOUBLE", "VARCHAR"], _ELLIPSE),
    ):
        struct = "STRUCT(" + ", ".join(f'"{field}" {kind}' for field, kind in fields.items()) + ")"
        connection.create_function(
            name,
            function,
            list(map(duckdb.sqltype, parameters)),
            struct,
            type=PythonUDFType.ARROW,
            null_handling=FunctionNullHandling.DEFAULT,
        )


def _fit_orbit(mjd_utc: Any, ra: Any, dec: Any, sigma_arcsec: Any, obs_code: Any) -> Any:
    """Fit an orbit to each row's lists of observations, and return the fits as an Arrow array of structs.

    Angles are in degrees. A null `sigma_arcsec` is replaced by the search's default.
    """
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    from pysso.orbits.tables import fit_objects
    from pysso.settings.search import TrackletSettings

    given = {"mjd_utc": mjd_utc, "ra": ra, "dec": dec, "sigma_arcsec": sigma_arcsec, "obs_code": obs_code}
    lengths = np.array([pc.list_value_length(column) for column in given.values()])
    if (lengths != lengths[0]).any() or not lengths.all():
        raise ValueError("fit_orbit needs five lists of the same length, which is not zero")
    columns = {name: pc.list_flatten(column) for name, column in given.items()}
    columns["sigma_arcsec"] = columns["sigma_arcsec"].fill_null(TrackletSettings().default_sigma_arcsec)
    fits = fit_objects(pa.table(columns | {"object_id": np.repeat(np.arange(len(ra)), lengths[0])}))
    return fits.select(list(_FIT)).to_struct_array()


def _ephemeris(state: Any, epoch_mjd_tdb: Any, mjd_utc: Any, obs_code: Any) -> Any:
    """Return the astrometric RA and Dec (degrees) and distance (au) of each row's orbit, at its time and station.

    The arguments and the result are Arrow arrays. `state` is barycentric ICRS, in au and au/day.
    """
    import numpy as np
    import pyarrow as pa

    from pysso.orbits.prediction import lines_of_sight
    from pysso.sky.stations import observer_positions_au
    from pysso.sky.timescales import utc_to_tdb
    from pysso.sky.vectors import radec_deg

    values = _finite_rows(state, 6, f"ephemeris needs {_A_STATE}")
    times = np.asarray(mjd_utc)
    observer_au = observer_positions_au(times, obs_code.to_pylist(), measured_rotation=True)[:, None]
    lines_au = lines_of_sight(
        values.reshape(-1, 1, 6), np.asarray(epoch_mjd_tdb), utc_to_tdb(times)[:, None], observer_au
    )
    line_au = lines_au[:, 0, 0]
    return pa.table([*radec_deg(line_au), np.linalg.norm(line_au, axis=1)], names=list(_POSITION)).to_struct_array()


def _error_ellipse(state: Any, covariance: Any, epoch_mjd_tdb: Any, mjd_utc: Any, obs_code: Any) -> Any:
    """Return the position of each row's orbit at its time and station, with its 1σ error ellipse, as `predict` does.

    The arguments and the result are Arrow arrays. `covariance` is that of `state`, as 36 numbers.
    """
    import numpy as np
    import pyarrow as pa

    from pysso.orbits.prediction import predict, variations_of

    states = _finite_rows(state, 6, f"error_ellipse needs {_A_STATE}")
    covariances = _finite_rows(covariance, 36, "error_ellipse needs a covariance of 36 numbers").reshape(-1, 6, 6)
    roots = variations_of(covariances)
    scales = np.linalg.norm(roots, axis=1)
    misfit = np.abs(roots.transpose(0, 2, 1) @ roots - covariances)
    if (misfit > _CORRELATION_TOLERANCE * scales[:, :, None] * scales[:, None, :] + 1e-200).any():
        raise ValueError("error_ellipse needs a covariance that is symmetric and gives no negative variance")
    epochs, times, codes = np.asarray(epoch_mjd_tdb), np.asarray(mjd_utc), np.array(obs_code.to_pylist())

    # `predict` takes every orbit to every time, so call it for each orbit or for each time, whichever are fewer.
    orbit = np.unique(np.column_stack([states, covariances.reshape(-1, 36), epochs]), return_inverse=True, axis=0)[1]
    moment = np.unique(np.rec.fromarrays([times, codes]), return_inverse=True)[1]
    by_orbit = orbit.max() <= moment.max()
    order = np.argsort(group := orbit.ravel() if by_orbit else moment, kind="stable")
    parts = []
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        own, when = (rows[:1], rows) if by_orbit else (rows, rows[:1])
        parts.append(predict(states[own], epochs[own], times[when], codes[when], covariances[own]))
    return pa.concat_tables(parts).select(list(_ELLIPSE)).take(np.argsort(order)).to_struct_array()


def _finite_rows(column: Any, width: int, complaint: str) -> Any:
    """Return an Arrow column of lists as an array shaped (row, width). Raise `ValueError` if a list is not such."""
    import numpy as np
    import pyarrow.compute as pc

    values = np.asarray(pc.list_flatten(column), dtype=float)
    if (np.asarray(pc.list_value_length(column)) != width).any() or not np.isfinite(values).all():
        raise ValueError(complaint)
    return values.reshape(-1, width)
