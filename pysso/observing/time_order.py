"""The one order in which the search holds exposures."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Ints


def in_time_order(exposures: pa.Table) -> Ints:
    """Return the rows of a table of exposures in the order of their records: by night, time, pointing and id."""
    if (np.diff(ints(exposures, "night")) >= 0).all() and (np.diff(floats(exposures, "mjd_tdb")) > 0).all():
        return np.arange(len(exposures))
    keys = [(name, "ascending") for name in ("night", "mjd_tdb", "ra", "dec", "exposure_id")]
    return np.array(pc.sort_indices(exposures, keys), np.int64)
