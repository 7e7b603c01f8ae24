import io
import zipfile

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pysso.errors import InputError
from pysso.observing.objects import make_objects
from pysso.orbits.kepler import advance_states
from pysso.selection.calibrated import fit_calibrated
from pysso.selection.function import SelectionFunction
from pysso.selection.interface import elements_and_magnitudes, select_objects
from pysso.selection.marginals import PARAMETERS, marginalise
from pysso.sky.constants import GM_TOTAL_AU3_DAY2


def test_calibrated_beats_nearest_out_of_sample(fitted):
    brier = np.mean((fitted.out_of_sample - fitted.discovered) ** 2)
    assert brier < 0.6 * np.mean(fitted.function.nearest.neighbour_discovered != fitted.discovered)


def test_probabilities_are_calibrated_on_new_objects(toy, fitted):
    rng = np.random.default_rng(5)
    states, h_mag = toy.draw(8000, rng)
    found, probability = toy.discovers(states, h_mag, rng), fitted.function.select(states, h_mag).probability
    for low, high in [(0, 0.02), (0.02, 0.3), (0.3, 0.6), (0.6, 0.85), (0.85, 1)]:
        rows = (probability >= low) & (probability < high)
        assert found[rows].mean() == pytest.approx(probability[rows].mean(), abs=0.002 if low == 0 else 0.06)


def test_validation_never_uses_an_objects_own_outcome(toy):
    states, h_mag = toy.draw(300, np.random.default_rng(6), mag=(20, 21))
    discovered = toy.discovers(states, h_mag, np.random.default_rng(6))
    flipped, row = discovered.copy(), np.argmax(discovered)
    flipped[row] = False
    first, second = (
        fit_calibrated(toy.objects(states, h_mag), outcomes, toy.coverage, None, 4, np.random.default_rng(0))[1]
        for outcomes in (discovered, flipped)
    )
    assert first[row] == second[row]
    assert (first != second).any()


def test_the_ensembles_scatter_is_the_error_of_a_sum(toy):
    rng, sums, errors = np.random.default_rng(7), [], []
    (states, h_mag), model = toy.draw(600, rng), toy.draw(1000, rng)
    for _ in range(12):
        fit, _ = fit_calibrated(
            toy.objects(states, h_mag), toy.discovers(states, h_mag, rng), toy.coverage, None, 4, rng
        )
        totals = fit.members(toy.objects(*model)).sum(axis=1)
        sums.append(totals.mean())
        errors.append(totals.std())
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) / np.std(sums, ddof=1) < 1.7


def test_marginals_agree_within_their_errors(fitted):
    columns, rng = (
        elements_and_magnitudes(fitted.states, fitted.function.epoch_mjd_tdb, fitted.h_mag),
        np.random.default_rng(0),
    )
    columns = {name: columns[name] for name in PARAMETERS}
    marginals, bootstraps = marginalise(columns, fitted.discovered, {"calibrated": fitted.out_of_sample}, 10, 40, rng)
    counts = {name: marginals[name].to_numpy() for name in marginals.column_names}
    assert (counts["n_discovered"][-10:] == np.histogram(columns["mag"], 10, weights=1 * fitted.discovered)[0]).all()
    assert np.mean(((counts["n_calibrated"] - counts["n_discovered"]) / counts["sigma_calibrated"]) ** 2) < 1.5
    resampled = bootstraps["n_injected"].to_numpy().reshape(40, 7, 10)
    assert (resampled.sum(axis=2) == 4000).all()
    assert resampled[:, 6].std(axis=0).mean() == pytest.approx(np.sqrt(4000 * 0.1 * 0.9), rel=0.2)


def test_nearest_is_the_papers_classifier(toy, fitted):
    states, h_mag = toy.draw(200, np.random.default_rng(8))
    selected = fitted.function.select(states, h_mag, "nearest")
    injected = np.column_stack(
        [fitted.states, elements_and_magnitudes(fitted.states, fitted.function.epoch_mjd_tdb, fitted.h_mag)["mag"]]
    )
    scale = injected.std(axis=0)
    distances = cdist(np.column_stack([states, selected.mag]) / scale, injected / scale)
    assert (selected.probability == fitted.discovered[distances.argmin(axis=1)]).all()
    others = cdist(injected[:200] / scale, injected / scale).argsort(axis=1)[:, 1]
    assert (fitted.function.nearest.neighbour_discovered[:200] == fitted.discovered[others]).all()


def test_bright_objects_are_flagged_but_keep_their_probability(toy, fitted):
    states, h_mag = toy.draw(300, np.random.default_rng(9), mag=(20.1, 20.2))
    inside, bright, faint = (fitted.function.select(states, h_mag + shift) for shift in (0, -6, 5))
    assert inside.in_zone.all()
    assert not (bright.in_zone | faint.in_zone).any()
    assert bright.probability.sum() == pytest.approx(inside.probability.sum(), rel=0.05)
    assert faint.probability.max() == 0


def test_orbits_at_another_epoch_are_brought_to_the_midpoint(toy, fitted):
    later = advance_states(fitted.states[:50], np.full(50, 4000.0), GM_TOTAL_AU3_DAY2)
    assert fitted.function.at_midpoint(later, np.full(50, toy.epoch + 4000)) == pytest.approx(fitted.states[:50])


@pytest.mark.parametrize("model", ["calibrated", "nearest"])
def test_the_file_gives_the_same_answers(fitted, model):
    content = fitted.function.to_bytes()
    again = SelectionFunction.from_bytes(content, "file")
    assert again.to_bytes() == content
    expected, found = (f.select(fitted.states[:300], fitted.h_mag[:300], model) for f in (fitted.function, again))
    np.testing.assert_array_equal(expected, found)
    assert len(again.select(np.empty((0, 6)), np.empty(0), model).probability) == 0


def test_a_damaged_or_foreign_file_is_refused(fitted):
    content, foreign, pickled = fitted.function.to_bytes(), io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(foreign, "w") as archive:
        archive.writestr("notes.txt", "hello")
    np.savez(pickled, header=np.array([{"format": 1}]))
    middle = len(content) // 2
    changed = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    for bad in (content[:middle], changed, foreign.getvalue(), pickled.getvalue()):
        with pytest.raises(InputError, match="not a pysso selection file"):
            SelectionFunction.from_bytes(bad, "file")


@pytest.mark.parametrize("model", ["calibrated", "nearest"])
def test_each_function_takes_objects_at_any_epoch_and_rules_out_only_the_hopeless(toy, fitted, model):
    states, h_mag, selection = fitted.states[:300], fitted.h_mag[:300], fitted.function.choose(model)
    later = make_objects(advance_states(states, np.full(300, 4000.0), GM_TOTAL_AU3_DAY2), toy.epoch + 4000, h_mag)
    probability = select_objects(selection, later).probability
    assert probability == pytest.approx(fitted.function.select(states, h_mag, model).probability, abs=1e-5)
    assert selection.could_find(later)[probability > 0].all()
