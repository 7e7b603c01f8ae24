import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import ks_2samp, kstest

from pysso.errors import InputError, PyssoWarning
from pysso.stats import joint_test, marginal_tests


def cloned(rng, n_orbits, n_clones):
    return np.column_stack([rng.normal(size=(n_orbits, 3)).repeat(n_clones, 0), rng.normal(size=n_orbits * n_clones)])


def unevenly_cloned(rng):
    return cloned(rng, 600, 20)[rng.random(12_000) < (rng.random(600) ** 3).repeat(20)]


def test_the_divergence_of_shifted_normals_is_one_half():
    rng = np.random.default_rng(0)
    result = joint_test(rng.normal(1, 1, 10_000), rng.normal(0, 1, 50_000), draws=99)
    assert result.divergence == pytest.approx(0.5, abs=0.06)
    assert result.p_value == 0.01


@pytest.mark.parametrize(("n", "m"), [(30, 500), (60, 5)])
def test_the_divergence_is_the_estimator_by_brute_force(n, m):
    rng = np.random.default_rng(1)
    observed, model = rng.normal(size=(n, 3)) * [1, 50, 0.01], rng.normal(size=(m, 3)) * [1, 40, 0.02]
    x, y = observed / np.ptp(model, axis=0), model / np.ptp(model, axis=0)
    r, s = np.sort(cdist(x, x))[:, 1], cdist(x, y).min(axis=1)
    expected = 3 * np.mean(np.log(s / r)) + np.log(m / (n - 1))
    assert joint_test(observed, model, draws=10).divergence == pytest.approx(expected)


@pytest.mark.parametrize(
    "make_model",
    [
        lambda rng: rng.normal(size=(2_000, 4)),
        lambda rng: rng.normal(size=(60, 2)),
        lambda rng: cloned(rng, 300, 10),
        lambda rng: cloned(rng, 300, 10)[:, :3],
        unevenly_cloned,
    ],
    ids=["plain", "small", "clones", "repeats", "uneven clones"],
)
def test_p_values_are_uniform_under_the_model(make_model):
    rng, p_values = np.random.default_rng(2), []
    for seed in range(150):
        model = make_model(rng)
        p_values.append(joint_test(rng.normal(size=(30, model.shape[1])), model, draws=150, seed=seed).p_value)
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_a_sample_of_the_models_own_rows_is_not_its_own_neighbour():
    rng = np.random.default_rng(3)
    model = rng.normal(size=(1_000, 3))
    samples = [rng.choice(model, 30, replace=False) for _ in range(300)]
    p_values = [joint_test(sample, model, draws=150, seed=seed).p_value for seed, sample in enumerate(samples)]
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_a_wrong_correlation_is_seen_only_jointly():
    rng = np.random.default_rng(4)
    model, observed = cloned(rng, 2_000, 10), rng.normal(size=(100, 4))
    observed[:, 3] = 0.99 * observed[:, 0] + 0.14 * observed[:, 3]
    marginals = marginal_tests(dict(zip("aeiH", observed.T, strict=True)), dict(zip("aeiH", model.T, strict=True)))
    assert not any(test.rejected for test in marginals.values())
    assert joint_test(observed, model, draws=999).p_value < 0.005


def test_named_clones_give_the_divergence_of_found_ones():
    rng = np.random.default_rng(5)
    model, observed = cloned(rng, 300, 5), rng.normal(size=(20, 4))
    named = joint_test(observed, model, draws=50, orbit_ids=np.arange(300).repeat(5))
    assert named.divergence == pytest.approx(joint_test(observed, model, draws=50).divergence)


def test_a_repeat_in_the_sample_is_left_out():
    rng = np.random.default_rng(6)
    model, observed = rng.normal(size=(300, 2)), rng.normal(size=(20, 2))
    with pytest.warns(PyssoWarning, match="1 of the sample"):
        assert joint_test(observed[[0, *range(20)]], model, draws=50) == joint_test(observed, model, draws=50)


@pytest.mark.parametrize(
    ("observed", "model"),
    [([1.0], [1, 2, 3]), ([1, np.nan], [1, 2, 3]), ([[1, 2], [3, 4]], [1, 2, 3]), ([1, 2], [5, 5, 5])],
)
def test_bad_samples_are_refused(observed, model):
    with pytest.raises(InputError):
        joint_test(observed, model)


def test_ks_agrees_with_scipy_and_weights_act_as_repeats():
    rng = np.random.default_rng(7)
    observed, model, repeats = rng.normal(0.3, 1, 44), rng.normal(size=5_000), rng.integers(1, 4, 5_000)
    expected = ks_2samp(observed, model, method="asymp")
    tests = marginal_tests({"a": observed, "e": observed}, {"a": model, "e": model})
    assert tests["a"] == pytest.approx((expected.statistic, expected.pvalue, 0.025))
    weighted = marginal_tests({"a": observed}, {"a": model}, weights=repeats)
    repeated = marginal_tests({"a": observed}, {"a": model.repeat(repeats)}, orbit_ids=np.arange(5_000).repeat(repeats))
    assert weighted["a"] == pytest.approx(repeated["a"])
