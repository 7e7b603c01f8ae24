"""Hide many Centaur populations in mock surveys, search blindly, and check `compare` on each. See docs/benchmarks.md.

Each survey holds several populations at once. Their objects are assigned at random after the search, which
is the same as having drawn each population apart.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import typer
from scipy.stats import kstest
from selection import owners_of_discoveries, print_validation

from pysso import PyssoWarning, Survey
from pysso.api.populations.sources import read_source
from pysso.demo.mock import MockSize, write_mock_survey
from pysso.demo.run import CENTAUR_POPULATION
from pysso.demo.schedule import Strip
from pysso.estimation.compare import MARGINAL_AXES, compare_prediction
from pysso.estimation.comparison import ComparisonQuestion
from pysso.estimation.models import KneeLaw, draw_centaur_states
from pysso.estimation.prediction import predict_discoveries
from pysso.estimation.regions import POPULATIONS
from pysso.estimation.simulation import ModelOrbits
from pysso.estimation.surveys import SurveyResponse
from pysso.orbits.elements import elements_from_states, states_from_elements
from pysso.runtime.arrow import floats

LAW = KneeLaw(h_max_mag=11.0)
# The brightest magnitude is left to the survey's depth.
INJECTED = CENTAUR_POPULATION | {"population.mag_min": None}


def with_tied_inclinations(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A wrong model with the right marginals: the same inclinations, given out nearly in order of eccentricity."""
    elements = elements_from_states(states)
    order = np.argsort(elements.e + rng.normal(0, 0.03, len(states)))
    i_deg = np.empty(len(states))
    i_deg[order] = np.sort(elements.i_deg)
    return states_from_elements(*elements._replace(i_deg=i_deg)[:6])


def search(folder: Path, n_hidden: int, n_injected: int, seed: int) -> tuple[Survey, dict[int, int]]:
    size = MockSize(Strip(rows=3, columns=8), 15, 25, n_hidden, LAW.h_max_mag)
    mock, store = write_mock_survey(folder, size, seed), folder / "survey.duckdb"
    survey = Survey.open(store) if store.exists() else Survey.create(store)
    survey.ingest(exposures=mock.exposures, efficiency=mock.efficiency, detections=mock.detections)
    survey.run(settings=mock.settings | INJECTED | {"seed": seed, "population.size": n_injected}, jobs=1)
    print_validation(survey)
    return survey, owners_of_discoveries(survey, mock.owners)


def compare_each(survey: Survey, owners: dict[int, int], populations: int, rng: np.random.Generator) -> dict[str, list]:
    """Each population's comparison with the right model and with the wrong one."""
    pooled = survey.compare(h_law=LAW, draws=1000).objects.drop_null()
    ids = pooled["discovery_id"].to_numpy()
    observed = {name: floats(pooled, name) for name in MARGINAL_AXES}
    # A false discovery stands for itself, and two discoveries of one object go to the same population.
    objects = np.unique([owners.get(key, -1 - row) for row, key in enumerate(ids)], return_inverse=True)[1]
    population = rng.integers(populations, size=len(ids))[objects]
    print(
        f"{len(ids):,} counted: {sum(key not in owners for key in ids)} false, {len(ids) - objects.max() - 1} repeats"
    )

    data = read_source(survey.path, False, None)
    response = SurveyResponse(data.name, data.selection, data.errors_or_default())
    states = draw_centaur_states(2_000_000, rng)
    results: dict[str, list] = {"right": [], "wrong": []}
    for name, model in (("right", states), ("wrong", with_tied_inclinations(states, rng))):
        orbits = ModelOrbits(model, np.ones(len(model)), np.arange(len(model)))
        prediction = predict_discoveries(response, orbits, LAW, POPULATIONS["centaur"], rng)
        question = ComparisonQuestion(name, "Centaurs", data.selection.name, "exact")
        for rows in population == np.arange(populations)[:, None]:
            own = {axis: values[rows] for axis, values in observed.items()}
            axes = MARGINAL_AXES, MARGINAL_AXES[:3]
            results[name].append(compare_prediction(own, ids[rows], prediction, rng, question, axes, 1000))
    return results


def main(
    surveys: int = 4, populations: int = 30, size: int = 20_000, injected: int = 4000, keep: Path | None = None
) -> None:
    """`populations` of `size` Centaurs are hidden in each of `surveys`."""
    warnings.simplefilter("ignore", PyssoWarning)
    right, wrong = [], []
    for seed in range(surveys):
        with tempfile.TemporaryDirectory() as scratch:
            survey, owners = search((keep or Path(scratch)) / str(seed), populations * size, injected, seed)
            results = compare_each(survey, owners, populations, np.random.default_rng(seed))
        right, wrong = right + results["right"], wrong + results["wrong"]
        ratio = np.mean([result.size.median for result in results["right"]]) / size
        error = right[-1].fraction_error / right[-1].fraction
        print(f"estimate over truth {ratio:.3f}; stated error of the fraction {error:.3f}")

    n, found = len(right), sum(result.found for result in right)
    ratio = np.mean([result.size.median for result in right]) / size
    print(f"\n{n} populations, {found / n:.1f} found in each; estimate over truth {ratio:.3f} ± {found**-0.5:.3f}")
    for name in ("size", "size_with_selection_error"):
        covered = sum(getattr(result, name).low <= size <= getattr(result, name).high for result in right)
        print(f"{name}: the 95% interval covers the truth in {covered} of {n}")
    print(f"{'test':22} {'right: p < 0.05':>16} {'uniformity p':>13} {'wrong: rejected':>16}")
    for index, test in enumerate(right[0].tests):
        p_values = np.array([result.tests[index].p_value for result in right])
        rejected = sum(result.tests[index].rejected for result in wrong)
        uniformity = kstest(p_values, "uniform").pvalue
        print(f"{test.test:2} {test.axes:19} {(p_values < 0.05).sum():16} {uniformity:13.2f} {rejected:16}")


if __name__ == "__main__":
    typer.run(main)
