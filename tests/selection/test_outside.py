"""The selection function of linkers that are nothing like pysso's, against the rule simulated by brute force."""

from dataclasses import replace

import numpy as np
import pytest

from pysso.selection.function import SelectionFunction
from pysso.selection.outside import fit_outside


def is_near_a_hypothesis(states):
    r_au = np.linalg.norm(states[:, :3], axis=1)
    is_slow = np.abs(np.sum(states[:, :3] * states[:, 3:], axis=1)) / r_au < 6e-4
    return is_slow & (np.abs(np.log(r_au[:, None] / [20, 45])) < 0.15).any(axis=1)


def test_a_linker_of_two_distances_and_low_radial_speeds_is_learned_whatever_pysso_would_search(toy, fitted):
    rng = np.random.default_rng(2)
    states, h_mag = toy.draw(7000, rng)
    is_seen, is_sought = (toy.tracklet_nights(states, h_mag, rng) >= 3).any(axis=1), is_near_a_hypothesis(states)
    found, narrow = is_seen & is_sought, toy.coverage_with(min_r_au=60.0, max_rate_rad_day=1e-6, max_gap_days=1e-4)
    fit, _ = fit_outside(toy.objects(states[:5000], h_mag[:5000]), found[:5000], narrow, None, 4, rng)
    function = SelectionFunction.from_bytes(replace(fitted.function, calibrated=fit).to_bytes(), "saved")
    predicted = function.select(states[5000:], h_mag[5000:]).probability
    found, is_sought = found[5000:], is_sought[5000:]
    assert predicted.sum() == pytest.approx(found.sum(), rel=0.1)
    assert predicted[~is_sought].sum() < 0.2 * found.sum()
    assert fit.coverage.rules.needs_tracklets
