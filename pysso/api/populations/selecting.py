"""Applies a selection function to a user's table of orbits."""

from typing import Any

import numpy as np
import pyarrow as pa

from pysso.errors import InputError, warn
from pysso.formats.orbits.batches import read_orbit_batches
from pysso.formats.orbits.brightness import in_reference_band, objects_from
from pysso.formats.tables.containers import TableLike
from pysso.runtime.arrow import nullable
from pysso.runtime.blas import one_blas_thread
from pysso.selection.interface import SurveySelection, n_extrapolated, select_objects, warn_if_brightness_is_unused
from pysso.settings import Settings


@one_blas_thread()
def select_orbits(selection: SurveySelection, orbits: TableLike, reading: dict[str, Any]) -> pa.Table:
    """Return the table of `pysso.select` for a user's orbits. `reading` holds the orbit reader's options."""
    parts, n_own, n_outside = [], 0, 0
    for batch in read_orbit_batches(orbits, **reading):
        table = in_band_of(selection, batch.orbits)
        has_h = table["h_mag"].is_valid().to_numpy()
        objects = objects_from(table.filter(has_h))
        selected = select_objects(selection, objects)
        n_own, n_outside = (
            n_own + int(objects.has_own_brightness.sum()),
            n_outside + n_extrapolated(selection, selected),
        )
        answers = pa.table(selected._asdict() | {"sigma_probability": nullable(selected.sigma_probability)})
        answers = answers.take(pa.array(np.cumsum(has_h) - 1, mask=~has_h))
        parts.append(answers.add_column(0, "object_id", table["object_id"]))
    result = pa.concat_tables(with_one_type_of_id(parts))
    if (n_without_h := result["probability"].null_count) == len(result) > 0:
        raise missing_h_error(n_without_h, len(result), result["object_id"][0])
    if n_without_h:
        warn(f"{n_without_h:,} of {len(result):,} orbits have no H, so their probabilities are left empty")
    warn_if_brightness_is_unused(selection, n_own)
    if n_outside:
        warn(
            f"{n_outside:,} of {len(result):,} objects are brighter than the selection function's zone, or have "
            "orbits, colours or light curves outside it, so their probabilities are extrapolated; see in_zone"
        )
    return result


def with_one_type_of_id(parts: list[pa.Table]) -> list[pa.Table]:
    """Return tables whose first column is `object_id`, with text in all of them unless all have integers."""
    if len({part["object_id"].type for part in parts}) == 1:
        return parts
    return [part.set_column(0, "object_id", part["object_id"].cast(pa.string())) for part in parts]


def in_band_of(selection: SurveySelection, orbits: pa.Table) -> pa.Table:
    """Return the orbits of `read_orbits` with H converted to the selection function's reference band."""
    bands = Settings(reference_band=selection.reference_band, colours_mag=selection.colours_mag)
    return in_reference_band(orbits, bands)


def missing_h_error(n_without_h: int, n_orbits: int, first_id: object) -> InputError:
    """Return the error, for the caller to raise, that counts the orbits without H and names the first."""
    return InputError(
        f"{n_without_h:,} of {n_orbits:,} orbits have no H, the first being {first_id}; "
        "give each an h_mag, or name Sorcha's file of H with --physical"
    )
