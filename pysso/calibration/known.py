"""Makes calibrators of the known objects, as Jedicke & Herron (1997) did. They owe nothing to any linker."""

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Bools

_MIN_OTHER_DETECTIONS = 2
_AMPLE_TRIALS = 1000


def with_known_visits(visits: pa.Table, known: pa.Table) -> pa.Table:
    """Return the pilot's visits followed by the known objects', which are numbered after them and marked `is_known`."""
    source = ints(visits, "source").max(initial=0) + 1 + ints(known, "source")
    known = known.drop_columns("source").append_column("source", [source])
    known = known.append_column("n_other_nights", pa.repeat(pa.scalar(0, pa.int32()), len(known)))
    both = pa.concat_tables([visits, known], promote_options="permissive")
    return both.append_column("is_known", [np.arange(len(both)) >= len(visits)])


def are_known(visits: pa.Table) -> Bools:
    """Return whether each row of `with_known_visits` is of a known object."""
    return np.asarray(visits["is_known"].to_numpy(), bool)


def with_known_trials(visits: pa.Table) -> pa.Table:
    """Return one station's visits with `is_known_trial`, which marks the known objects' fair tests of the efficiency.

    A miss proves nothing if the orbit or H is wrong, so an object should have been detected on other nights. If too few
    were, as in a survey that seldom returns to a field, the catalogue's good orbits are taken on trust. An object
    that has neither a trial nor a detection is left out.
    """
    is_inside = are_known(visits) & ~np.isnan(floats(visits, "chance"))
    is_trial = is_inside & (ints(visits, "n_other_detections") >= _MIN_OTHER_DETECTIONS)
    if is_trial.sum() < _AMPLE_TRIALS:
        has_h = np.isfinite(floats(visits, "catalogue_h_mag"))
        is_trial |= is_inside & has_h & visits["has_good_orbit"].fill_null(False).to_numpy()
    source = ints(visits, "source")
    is_useful = np.isin(source, source[is_trial | visits["detection_id"].is_valid().to_numpy()])
    return visits.append_column("is_known_trial", [is_trial]).filter(is_useful | ~are_known(visits))
