"""Reads a survey's pointings as `pysso ingest` reads exposures, but with no store."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.errors import InputError
from pysso.formats.detections.mapping import ReadOptions, plans
from pysso.formats.tables.containers import TableLike
from pysso.ingest import rubin_visits
from pysso.ingest.exposures import as_stored, read_exposure_table
from pysso.ingest.rows import rows_differ
from pysso.runtime.arrow import ints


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
        rows = read_exposure_table(plan)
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
    table = as_stored(_without_repeats(pa.concat_tables(parts), name))
    order = [(column, "ascending") for column in ("night", "obs_code", "mjd_tdb", "exposure_id")]
    return Pointings(table.sort_by(order), name, layouts)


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
