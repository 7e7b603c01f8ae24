"""`compare` and `estimate` on a selection function whose yield is a closed form."""

import numpy as np
import pytest

from pysso.estimation.compare import MARGINAL_AXES, compare_prediction
from pysso.estimation.comparison import ComparisonQuestion
from pysso.estimation.estimate import estimate_population
from pysso.estimation.fitting.grids import H_MAG
from pysso.estimation.fitting.sample import build_sample
from pysso.estimation.models import KneeLaw
from pysso.estimation.prediction import predict_discoveries
from pysso.estimation.simulation import ModelOrbits
from pysso.selection.interface import elements_and_magnitudes

RATE = 0.6 * np.log(10)
SINGLE = KneeLaw(0.6, 0.6, 7, 11)

pytestmark = pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")


def equal_orbits(states):
    return ModelOrbits(states, np.ones(len(states)), np.arange(len(states)))


def test_any_selection_function_gives_its_closed_form_through_both_commands(sky):
    survey, orbits, rng, n = sky.survey(0.1, -0.05, error=0.03), sky.orbits(), np.random.default_rng(0), 60_000
    # The integral of an exponential in H times a logistic in magnitude. No orbit is seen as faint as the law's limit.
    dimming_mag, softness = (
        sky.select(survey, orbits.states, 0.0).mag,
        np.pi * RATE * 0.15 / np.sin(np.pi * RATE * 0.15),
    )
    fraction = 0.5 * softness * np.mean(np.exp(RATE * (22 - dimming_mag - SINGLE.h_max_mag)))

    prediction, expected = predict_discoveries(survey, orbits, SINGLE, {}, rng), sky.expected([survey])
    assert prediction.fraction == pytest.approx(fraction, rel=0.004)
    assert prediction.selection_error == pytest.approx(0.03 * prediction.fraction, rel=1e-3)
    density = RATE * np.exp(RATE * (H_MAG - SINGLE.h_max_mag))
    # The table spreads its trials evenly in H, five to an orbit, so it is the noisier.
    assert density @ expected.counted[:, 0] == pytest.approx(fraction, rel=0.02)

    states, h_mag = sky.states(n, rng), SINGLE.draw(n, rng)
    measured_h_mag = rng.normal(h_mag - 0.05, 0.1)
    found = rng.random(n) < sky.select(survey, states, h_mag).probability
    rows = np.flatnonzero(found & sky.select(survey, states, measured_h_mag).in_zone)
    observed = elements_and_magnitudes(states[rows], survey.selection.epoch_mjd_tdb, measured_h_mag[rows])
    question = ComparisonQuestion("circles", "everything", survey.selection.name, "exact")
    compared = compare_prediction(observed, rows, prediction, rng, question, [MARGINAL_AXES], 100)
    assert compared.size.median == pytest.approx(len(rows) / fraction, rel=0.01)
    assert compared.size.low < n < compared.size.high
    # The eccentricities of circular orbits are only rounding errors.
    assert [test.axes for test in compared.tests if test.rejected and test.axes != "e"] == []

    sample = build_sample(survey, states[rows], measured_h_mag[rows], np.zeros(len(rows)), expected.trials)
    fitted = estimate_population(None, sample, expected, ["single"], (-2, 8), 0)
    for name, truth in (("number", n * SINGLE.share_brighter(8)), ("slope", 0.6)):
        assert fitted["single", name].low_95 < truth < fitted["single", name].high_95


@pytest.mark.parametrize("has_own_h", [False, True])
def test_objects_scatter_in_from_beyond_a_models_faintest_h(sky, has_own_h):
    survey, rng = sky.survey(0.2, -0.1, depth_mag=26, fraction=0.5), np.random.default_rng(0)
    law, orbits = KneeLaw(0.6, 0.6, 7, 4.0), equal_orbits(sky.states(100_000, rng))
    magnitudes = law.draw(100_000, rng) if has_own_h else law
    prediction = predict_discoveries(survey, orbits, magnitudes, {}, rng, h_max_mag=4.0)
    assert prediction.fraction == pytest.approx(0.5 * np.exp(0.1 * RATE + (0.2 * RATE) ** 2 / 2), rel=0.02)
    assert prediction.objects["h_mag"].max() <= 4


def test_with_no_errors_of_h_the_fraction_is_the_mean_probability_in_the_zone(sky):
    survey, rng = sky.survey(0.0), np.random.default_rng(0)
    states, h_mag = sky.states(5000, rng), SINGLE.draw(5000, rng)
    prediction = predict_discoveries(survey, equal_orbits(states), h_mag, {}, rng, h_max_mag=h_mag.max())
    selected = sky.select(survey, states, h_mag)
    assert prediction.fraction == pytest.approx(np.mean(selected.probability * selected.in_zone))


@pytest.mark.parametrize("region", [{}, {"a_au": (10, 40), "h_mag": (6, 8.5), "mag": (21, 99)}])
def test_drawing_only_the_visible_part_of_a_law_gives_the_plain_fraction(sky, region):
    survey, rng, law = sky.survey(lat_deg=8), np.random.default_rng(10), KneeLaw(h_max_mag=9)
    orbits = equal_orbits(sky.states(1500, rng))
    clones = orbits.take(np.arange(1500).repeat(150))
    quick = predict_discoveries(survey, orbits, law, region, rng)
    plain = predict_discoveries(survey, clones, law.draw(225_000, rng), region, rng, h_max_mag=9)
    assert quick.fraction == pytest.approx(plain.fraction, rel=0.03)
    assert quick.sampling_error == pytest.approx(plain.sampling_error, rel=0.15)
    means = [np.average(p.objects["h_mag"], weights=p.weights) for p in (quick, plain)]
    assert means[0] == pytest.approx(means[1], abs=0.03)
