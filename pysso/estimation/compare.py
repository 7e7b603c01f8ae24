"""Test what a model predicts against the real discoveries (Kurlander et al. 2024, section 4.4)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.estimation.comparison import ALPHA, MAX_TESTED, Comparison, ComparisonQuestion, ModelTest
from pysso.estimation.prediction import ModelPrediction
from pysso.estimation.regions import axis_name
from pysso.runtime.types import Ints
from pysso.selection.interface import Columns
from pysso.stats import joint_test, marginal_tests, population_size
from pysso.stats.marginal import effective_size

MARGINAL_AXES = ("a_au", "e", "i_deg", "h_mag")
UNBOUND_AXES = ("q_au", "v_inf_km_s", "i_deg", "h_mag")
"""The axes that take the place of `MARGINAL_AXES` for interstellar objects, whose a and e have long tails."""

_MIN_OBJECTS_TO_TEST = 3
_MAX_LISTED_OBJECTS = 20_000


def axis_sets(sets: Iterable[str | Sequence[str]]) -> list[tuple[str, ...]]:
    """Return the column names for each set of axes, which is given as a sequence or as text such as `a,e,H`."""
    return [tuple(dict.fromkeys(map(axis_name, axes.split(",") if isinstance(axes, str) else axes))) for axes in sets]


def compare_prediction(
    observed: Columns,
    discovery_ids: Ints,
    prediction: ModelPrediction,
    rng: np.random.Generator,
    question: ComparisonQuestion,
    axes: Iterable[Sequence[str]],
    draws: int,
    marginal_axes: Sequence[str] = MARGINAL_AXES,
) -> Comparison:
    """Estimate the population's size, and test the discoveries' distribution against the predicted one.

    `observed` has the counted discoveries' elements and measured magnitudes. Each of `marginal_axes` gets a
    Kolmogorov–Smirnov test, and each set of `axes` a Kullback–Leibler test of `draws` draws. The tests take a random
    `MAX_TESTED` of the discoveries, if there are more.
    """
    found, fraction = len(discovery_ids), min(prediction.fraction, 1.0)
    error = math.hypot(prediction.selection_error, prediction.sampling_error, prediction.calibration_error or 0.0)
    size, wide = (population_size(found, fraction, question.method, fraction_error=e) for e in (0.0, error))
    if prediction.sampling_error > 0.5 * fraction / math.sqrt(max(found, 4)):
        warn(
            f"the model's finite size leaves the fraction uncertain by {prediction.sampling_error / fraction:.0%}; "
            "give it more orbits, or see --random-angles, --samples and --class-samples"
        )

    # Rejection sampling by weight leaves an unweighted sample of what would have been found.
    weights, families = prediction.weights, prediction.families
    kept = np.flatnonzero(rng.random(len(weights)) * weights.max() < weights)
    tests = []
    if found < _MIN_OBJECTS_TO_TEST:
        warn(f"{found} real discoveries are in the zone, too few to test the model's shape")
    elif (n_orbits := effective_size(np.ones(len(kept)), families[kept])) < _MIN_OBJECTS_TO_TEST:
        warn(f"the survey would find only {n_orbits:.0f} distinct orbits of the model, too few to test its shape")
    else:
        tested = rng.permutation(found)[:MAX_TESTED] if found > MAX_TESTED else np.arange(found)
        sample = {name: observed[name][tested] for name in marginal_axes}
        marginals = marginal_tests(sample, prediction.objects, weights=weights, orbit_ids=families, alpha=ALPHA)
        tests += [ModelTest("ks", name, *ks, ks.rejected) for name, ks in marginals.items()]
        for names in axes:
            kl = joint_test(
                np.column_stack([observed[name][tested] for name in names]),
                np.column_stack([prediction.objects[name][kept] for name in names]),
                draws=draws,
                seed=int(rng.integers(2**63)),
                orbit_ids=families[kept],
            )
            tests.append(ModelTest("kl", ",".join(names), *kl, ALPHA, kl.p_value < ALPHA))

    listed = rng.permutation(kept)[:_MAX_LISTED_OBJECTS]
    objects = {"discovery_id": pa.concat_arrays([pa.array(discovery_ids), pa.nulls(len(listed), pa.int64())])}
    objects |= {name: np.append(observed[name], prediction.objects[name][listed]) for name in MARGINAL_AXES}
    wide = wide._replace(median=size.median)
    result = Comparison(question, found, fraction, error, size, wide, tuple(tests), pa.table(objects))
    return replace(result, calibration_error=prediction.calibration_error)
