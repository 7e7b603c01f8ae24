"""The model of an orbit's error, against closed forms."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from pysso.attribution import errors
from pysso.attribution.chances import corrected_magnitudes
from pysso.orbits.elements import elements_from_states


@pytest.mark.parametrize("max_error_arcsec", [np.nan, 15.0, 1000.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_posterior_is_that_of_a_mixture_of_normal_distributions(seed, max_error_arcsec):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(10, 6))
    values = design @ (rng.normal(size=6) * [3, 0.1, 0.1, 0.1, 0.1, 0.1]) + rng.normal(size=10)
    posterior = errors.new_posterior()
    found = errors.solve_posterior(np.vstack([design.T @ design, values @ design]), max_error_arcsec, posterior)

    parts = slice(*errors.component_range(max_error_arcsec))
    prior = errors._WEIGHTS[parts] / errors._WEIGHTS[parts].sum()
    covariances = [design * widths**2 @ design.T + np.eye(10) for widths in errors.WIDTHS[parts]]
    each = np.log(prior) + [multivariate_normal(cov=covariance).logpdf(values) for covariance in covariances]
    assert found == pytest.approx(logsumexp(each) - multivariate_normal(cov=np.eye(10)).logpdf(values), abs=1e-6)
    assert posterior.weight[parts] == pytest.approx(np.exp(each - logsumexp(each)), abs=1e-6)
    mean = errors.WIDTHS[parts][-1] ** 2 * (design.T @ np.linalg.solve(covariances[-1], values))
    assert posterior.mean[parts][-1] == pytest.approx(mean, abs=1e-5)


def test_the_first_variation_moves_an_object_along_its_own_orbit_by_an_arcsecond():
    state = np.array([[2.0, 1.0, 0.3, -0.005, 0.0095, 0.002]])
    moved = state + errors.generic_variations(state)[:, 0]
    before, after = elements_from_states(state), elements_from_states(moved)
    assert np.hstack(after[:5]) == pytest.approx(np.hstack(before[:5]), rel=1e-7)
    assert np.degrees(np.linalg.norm((moved - state)[0, :3]) / np.linalg.norm(state[0, :3])) == pytest.approx(1 / 3600)


def test_an_objects_own_magnitudes_correct_its_h_or_stand_in_for_it():
    owner, h_mag = np.array([0, 0, 1, 1, 2, 3]), np.array([15, 15, np.nan, np.nan, 15, np.nan])
    measured_mag = np.array([21, np.nan, 21, np.nan, np.nan, np.nan])
    mag, _ = corrected_magnitudes(owner, h_mag, np.array([5.0, 6, 5, 6, 5, 5]), measured_mag)
    share = 0.35**2 / (0.35**2 + 0.2**2)
    assert mag == pytest.approx([20 + share, 21 + share, 21, 22, 20, np.nan], nan_ok=True)
