"""Reads a survey's pointings as `pysso ingest` reads exposures, but with no store."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pysso.errors import InputError
from pysso.formats.detections.mapping import Plan, Reading, ReadOptions, plans
from pysso.formats.tables.containers import TableLike
from pysso.ingest import rubin_visits
from pysso.ingest.exposures import as_stored, read_exposure_table
from pysso.ingest.rows import rows_differ
from pysso.runtime.arrow import ints, nullable
from pysso.runtime.types import Floats
from pysso.sky.constants import DAY_S
from pysso.sky.stations import is_fixed, observer_positions_au

_STEP_DAYS = 0.02


class Pointings(NamedTuple):
    """A survey's planned exposures."""

    table: pa.Table
    """Rows like those of a store's `exposures`, in order of night, station and time."""
    name: str
    layouts: set[str]
    """The names of the layouts of the tables that they came from."""


def read_pointings(given: TableLike, options: ReadOptions) -> Pointings:
    """Read one table of exposures or several. Rubin's tables by visit and by detector are merged."""
    parts, names, layouts = [], [], set()
    rubin_parts: dict[bool, list[pa.Table]] = {False: [], True: []}
    for plan in plans({"exposures": given}, options):
        rows = _read_opsim(plan) if plan.layout.name == "opsim" else read_exposure_table(plan, lambda _: {})
        plan.warn_of_idle_values()
        names.append(plan.source.name)
        layouts.add(plan.layout.name)
        if plan.layout.name == "rubin":
            rubin_parts[rubin_visits.is_by_detector(plan, rows)].append(rubin_visits.with_camera_defaults(rows))
        else:
            parts.append(rows)
    if rubin := [*rubin_parts[False], *rubin_parts[True]]:
        visits, detectors = (pa.concat_tables([rubin[0][:0], *rubin_parts[by]]) for by in (False, True))
        parts.append(rubin_visits.merge_visits(visits, detectors, visits[:0])[0])
    if not sum(map(len, parts)):
        raise InputError(f"{' and '.join(names) or 'the list of pointings'} has no exposures")
    name = names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1)
    table = _without_repeats(as_stored(pa.concat_tables(parts), interpolated_observers_au), name)
    order = [(column, "ascending") for column in ("night", "obs_code", "mjd_tdb", "exposure_id")]
    ranked = pc.sort_indices(table, order).to_numpy()
    return Pointings(table if (ranked[1:] > ranked[:-1]).all() else table.take(ranked), name, layouts)


def _read_opsim(plan: Plan) -> pa.Table:
    """Read OpSim's visits, with the two columns that set the loss to trailing, unless the user has mapped others.

    Those are the seeing for which the depth was worked out, and the time for which the shutter is open. The length of
    the whole visit still places its midpoint.
    """
    find, mapped = plan.source.find, {key.removeprefix("exposures.") for key in plan.options.mapping}
    if "fwhm_arcsec" not in mapped and (seeing := find("seeingFwhmEff", "seeingFwhmEff_arcsec", "FWHMeff")):
        plan.readings["fwhm_arcsec"] = Reading(seeing, "arcsec")
    if "exposure_s" in mapped or not (open_s := find("visitExposureTime", "visitExpTime")):
        return read_exposure_table(plan, lambda _: {})
    return read_exposure_table(
        plan, lambda chunk: {"exposure_s": nullable(chunk.numbers(open_s, low=0, high=DAY_S))}, [open_s]
    )


def interpolated_observers_au(mjd_utc: Floats, obs_code: NDArray[np.str_], geocentric_km: Floats) -> Floats:
    """Return `observer_positions_au` to within 50 m, from far fewer times if a fixed station's exposures are dense."""
    observer_au, is_left = np.empty((len(mjd_utc), 3)), np.ones(len(mjd_utc), bool)
    for code in filter(is_fixed, np.unique(obs_code).tolist()):
        rows = np.flatnonzero((obs_code == code) & np.isnan(geocentric_km[:, 0]))
        step, x = np.divmod(mjd_utc[rows] / _STEP_DAYS, 1)
        if len(nodes := np.unique(np.unique(step)[:, None] + np.arange(-1, 3))) < len(rows):
            at_nodes_au, before = observer_positions_au(nodes * _STEP_DAYS, code), np.searchsorted(nodes, step - 1)
            # These are the weights of Lagrange's cubic through the two nodes on each side.
            weights = (
                -x * (x - 1) * (x - 2) / 6,
                (x * x - 1) * (x - 2) / 2,
                -x * (x + 1) * (x - 2) / 2,
                x * (x * x - 1) / 6,
            )
            observer_au[rows] = sum(weight[:, None] * at_nodes_au[before + k] for k, weight in enumerate(weights))
            is_left[rows] = False
    if is_left.any():
        observer_au[is_left] = observer_positions_au(mjd_utc[is_left], obs_code[is_left], geocentric_km[is_left])
    return observer_au


def _without_repeats(rows: pa.Table, name: str) -> pa.Table:
    """Return the first row of each exposure. Raise `InputError` if an id repeats with other values."""
    _, first, exposure = np.unique(ints(rows, "exposure_id"), return_index=True, return_inverse=True)
    if len(first) == len(rows):
        return rows
    if (differs := rows_differ(rows, rows.take(first[exposure]))).any():
        [row] = rows.filter(differs).slice(0, 1).to_pylist()
        raise InputError(
            f"{name}: the exposure {row['source_id'] or row['exposure_id']} is listed more than once, with different "
            "values; if the ids mean nothing, give --map exposure_id=auto"
        )
    return rows.take(first)
