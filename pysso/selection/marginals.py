"""Counts the discovered objects, and their out-of-sample predictions, along each orbital element and the magnitude."""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from pysso.runtime.types import Bools, Floats

PARAMETERS = ("a_au", "e", "i_deg", "node_deg", "peri_deg", "mean_anomaly_deg", "mag")
PARAMETERS_OF_KINDS = ("q_au", "e", "i_deg", "field_delta_au", "field_rate_deg_day", "field_mag", "h_mag")
"""Those for objects that were drawn by `population.kinds`."""
LOGARITHMIC = ("a_au", "q_au", "field_delta_au", "field_rate_deg_day")
"""The parameters whose bins are even in the logarithm."""
_MAX_E = 2.0  # The last bin of the eccentricity holds all beyond this as well.


def marginalise(
    columns: dict[str, Floats],
    discovered: Bools,
    predictions: dict[str, Floats],
    n_bins: int,
    n_bootstraps: int,
    rng: np.random.Generator,
    weights: Floats | float = 1.0,
) -> tuple[pa.Table, pa.Table]:
    """Return the weighted counts in `n_bins` bins of each parameter, and those of each bootstrap resampling.

    `columns` holds the injected objects' parameters, and `predictions` their probabilities under each selection
    function.
    The two tables are the rows of `selection_marginals` and of `selection_bootstraps`.
    """
    n, bins, edges = len(discovered), [], []
    for index, (name, column) in enumerate(columns.items()):
        high = min(column.max(), column.min() + _MAX_E) if name == "e" else column.max()
        edges.append((np.geomspace if name in LOGARITHMIC else np.linspace)(column.min(), high, n_bins + 1))
        bins.append(index * n_bins + np.searchsorted(edges[-1][1:-1], column, "right"))
    objects = np.tile(np.arange(n), len(columns))
    in_bin = csr_array((np.ones(len(objects)), (np.concatenate(bins), objects)), shape=(len(columns) * n_bins, n))
    keys = {"parameter": np.repeat(list(columns), n_bins), "bin": np.tile(np.arange(n_bins), len(columns))}
    values = {"n_injected": np.ones(n), "n_discovered": discovered.astype(float)}
    values |= {f"n_{model}": probability for model, probability in predictions.items()}

    marginals = keys | {"low": np.array(edges)[:, :-1].ravel(), "high": np.array(edges)[:, 1:].ravel()}
    marginals |= {name: in_bin @ (weights * value) for name, value in values.items()}
    for model, probability in predictions.items():
        # The larger of the binomial and the observed variance is used. The observed one is the smaller only by luck,
        # as in a bin where a rare discovery happened not to occur.
        expected, seen = probability * (1 - probability), (probability - discovered) ** 2
        variance = np.maximum(in_bin @ (weights**2 * expected), in_bin @ (weights**2 * seen))
        marginals[f"sigma_{model}"] = np.sqrt(variance)

    bootstraps = []
    for bootstrap in range(n_bootstraps):
        repeats = np.bincount(rng.integers(n, size=n), minlength=n)
        counts = {name: in_bin @ (repeats * weights * value) for name, value in values.items()}
        bootstraps.append(pa.table({"bootstrap": np.full(in_bin.shape[0], bootstrap)} | keys | counts))
    return pa.table(marginals), pa.concat_tables(bootstraps)
