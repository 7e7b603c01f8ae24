import io
import itertools
import json

import numpy as np
import pytest

from pysso.observing.coverage import CoveredExposures, SearchRules, make_coverage
from pysso.observing.trailing import trailing_losses_mag
from pysso.orbits.photometry import dimming_mag
from pysso.selection.near_nights import NEAR_YIELD_LOGITS, end_near_season
from pysso.selection.opportunity import find_opportunities
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import angle_rad, east_north
from tests.fixtures import fortnight
from tests.fixtures.fortnight import EPOCH

N_RECORDS = len(NEAR_YIELD_LOGITS)


def record_of(days):
    """The record of a season's tracklet nights, counted from 1, or 0 if it has under three."""
    if len(days) < 3:
        return 0
    shortest = np.min(days[2:] - days[:-2])
    return 1 + 3 * np.sum(shortest <= np.array([60, 30, 16, 8])) + min(len(days) - 3, 2)


def record_probabilities(days, probability):
    totals = np.zeros(1 + N_RECORDS)
    for hits in map(np.array, itertools.product([False, True], repeat=len(days))):
        totals[record_of(days[hits])] += np.prod(np.where(hits, probability, 1 - probability))
    return totals


@pytest.mark.parametrize("seed", range(4))
def test_the_best_seasons_record_matches_every_outcome_counted(seed):
    rng, at_most, each = np.random.default_rng(seed), np.ones(1 + N_RECORDS), []
    for n_nights in (9, 2, 5):
        days, probability = np.sort(rng.choice(40 * (1 + seed), n_nights, False)).astype(float), rng.random(n_nights)
        end_near_season(at_most, days, probability)
        each.append(record_probabilities(days, probability).cumsum())
    assert at_most == pytest.approx(np.prod(each, axis=0))


def test_fast_objects_are_followed_through_each_exposure_with_their_trails():
    drawn, fields = fortnight.draw(400, ("near_earth", "interstellar"), seed=2), fortnight.exposures()
    states, h_mag, count = drawn.objects.states, drawn.objects.h_mag, len(fields.night)
    same = (np.full(count, value) for value in (np.cos(fields.radius_rad[0]), 0.9, 1.0, 24.0, 0.15, -np.inf, 0))
    axes = np.stack([*east_north(fields.centres), fields.centres], axis=1)
    exposures, trails = CoveredExposures(fields.mjd_tdb - EPOCH, axes, *same), np.linspace(0.5, 2, count)
    rules = SearchRules(np.ones((1, 1)), 1.0, 0.0, 0.125, np.radians(100), 0.1)
    coverage = make_coverage(
        exposures, fields.night, fields.observer_au, EPOCH, rules, unit_trail_fwhm=trails, seeks_near=True
    )
    found = find_opportunities(states, h_mag, coverage)

    lines_au = fortnight.lines_au(states)
    rate_deg_day = np.degrees(angle_rad(lines_au, fortnight.lines_au(states, 1e-3))) / 1e-3
    mag = h_mag[:, None] + dimming_mag(lines_au + body_state(EARTH, fields.mjd_tdb)[:, :3], lines_au)
    efficiency = 0.9 / (1 + np.exp(np.minimum((mag + trailing_losses_mag(trails * rate_deg_day) - 24) / 0.15, 50)))
    efficiency *= angle_rad(lines_au, fields.centres) < fields.radius_rad
    # Where the fields overlap, the function lets any two of a night's visits pair, so those objects are left out.
    pairs = efficiency.reshape(400, 7, 2, 2)
    is_apart = ~pairs.any(axis=3).all(axis=2).any(axis=1)
    nightly = pairs.prod(axis=3).sum(axis=2)
    expected = np.array([record_probabilities(np.unique(fields.night), each)[1:] for each in nightly[is_apart]])
    ours = np.zeros((400, N_RECORDS))
    ours[found.rows] = found.record_probabilities[:, -N_RECORDS:]
    assert expected.sum() > 30
    assert ours[is_apart].sum() == pytest.approx(expected.sum(), rel=0.01)
    assert np.quantile(np.abs(ours[is_apart] - expected).max(axis=1), 0.98) < 0.03
    assert found.record_probabilities.sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_a_function_of_distant_objects_keeps_the_format_that_earlier_releases_read(fitted):
    with np.load(io.BytesIO(fitted.function.to_bytes())) as archive:
        assert json.loads(str(archive["header"]))["format"] == "pysso selection function 3"
        assert not [name for name in archive if "trail" in name or "near_" in name or "in_field" in name]
