"""The SQL functions `fit_orbit` and `ephemeris`."""

from typing import Any

import duckdb
from duckdb.func import FunctionNullHandling, PythonUDFType

_FIT_NUMBERS = "epoch_mjd_tdb a_au e i_deg node_deg peri_deg mean_anomaly_deg q_au sigma_a_au sigma_e sigma_i_deg"
_FIT = {"status": "VARCHAR", "state": "DOUBLE[]", "covariance": "DOUBLE[]", "n_detections": "BIGINT"}
_FIT |= dict.fromkeys([*_FIT_NUMBERS.split(), "chi2_nu", "rms_arcsec"], "DOUBLE")
_POSITION = {"ra": "DOUBLE", "dec": "DOUBLE", "delta_au": "DOUBLE"}


def register(connection: duckdb.DuckDBPyConnection) -> None:
    """Add `fit_orbit` and `ephemeris` to a connection."""
    for name, function, parameters, fields in (
        ("fit_orbit", _fit_orbit, [*["DOUBLE[]"] * 4, "VARCHAR[]"], _FIT),
        ("ephemeris", _ephemeris, ["DOUBLE[]", "DOUBLE", "DOUBLE", "VARCHAR"], _POSITION),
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
    import pyarrow.compute as pc

    from pysso.orbits.prediction import lines_of_sight
    from pysso.sky.stations import observer_positions_au
    from pysso.sky.timescales import utc_to_tdb
    from pysso.sky.vectors import radec_deg

    values = np.asarray(pc.list_flatten(state), dtype=float)
    if (np.asarray(pc.list_value_length(state)) != 6).any() or not np.isfinite(values).all():
        raise ValueError("ephemeris needs a state of six numbers: barycentric ICRS, in au and au/day")
    times = np.asarray(mjd_utc)
    observer_au = observer_positions_au(times, obs_code.to_pylist(), measured_rotation=True)[:, None]
    lines_au = lines_of_sight(
        values.reshape(-1, 1, 6), np.asarray(epoch_mjd_tdb), utc_to_tdb(times)[:, None], observer_au
    )
    line_au = lines_au[:, 0, 0]
    return pa.table([*radec_deg(line_au), np.linalg.norm(line_au, axis=1)], names=list(_POSITION)).to_struct_array()
