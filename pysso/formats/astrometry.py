"""Measured positions of named objects, for fitting: 80-column, ADES, or any table with names, times and stations."""

import numpy as np
import pyarrow as pa

from pysso.formats import observations, values
from pysso.formats.containers import TableLike, open_sources
from pysso.formats.mapping import Plan, ReadOptions
from pysso.formats.observers import read_observers
from pysso.formats.table import UserTable


def _rows(plan: Plan, chunk: UserTable) -> pa.Table:
    measured = observations.read_measurements(plan, chunk)
    names = measured.get("object_name", pa.repeat("unnamed", len(chunk)))
    if names.null_count:
        chunk.check(values.flags(names.is_valid()), observations.name_columns(plan)[-1], "leaves a row with no object")
    mjd_utc = plan.mjd_utc(chunk)
    observers = read_observers(plan, chunk, mjd_utc)
    columns = {"object_id": names, "mjd_utc": mjd_utc, "obs_code": observers.obs_code}
    for name in ("ra", "dec", "sigma_arcsec", "mag", "mag_err"):
        columns[name] = measured.get(name, pa.nulls(len(chunk), pa.float64()))
    columns["band"] = observations.read_bands(plan, chunk)
    for axis, offsets_km in zip("xyz", observers.geocentric_km.T, strict=True):
        columns[f"geocentric_{axis}_km"] = observations.nullable(np.ascontiguousarray(offsets_km))
    return pa.table(columns)


def read_astrometry(tables: TableLike, options: ReadOptions | None = None) -> pa.Table:
    """A row an observation: `object_id, mjd_utc, obs_code, ra, dec, sigma_arcsec, mag, mag_err, band`, and
    `geocentric_x_km` to `geocentric_z_km` (ICRS) where the file gives the observer's position."""
    options = options or ReadOptions()
    parts = []
    for source in open_sources(tables, options.encoding):
        plan = Plan(source, "detections", options)
        plan.require("ra", "dec", "mjd_utc", "obs_code")
        if not (names := observations.name_columns(plan)) and not plan.has("object_name"):
            plan.warn("has no column of objects' names, so all rows are one object; see --map object_name=COLUMN")
        parts += [_rows(plan, chunk) for chunk in source.chunks(plan.columns() + names)]
    return pa.concat_tables(parts)
