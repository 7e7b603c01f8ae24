"""`compare` and `estimate` on asteroids and interstellar objects, through selections that are closed forms."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.integrate import quad
from scipy.special import expit

from pysso import InputError, KneeLaw, PyssoWarning
from pysso.api.populations import estimating
from pysso.api.populations.comparing import compare_model
from pysso.api.populations.estimating import FitOptions, estimate_from
from pysso.api.populations.reading import PopulationRequest, read_model
from pysso.api.populations.sources import SurveyData
from pysso.estimation.interstellar import draw_stream
from pysso.estimation.magnitudes import MagErrors
from pysso.estimation.surveys import SurveyResponse
from pysso.observing.objects import make_objects
from pysso.orbits.elements import elements_from_states, states_from_elements
from pysso.orbits.groups import heliocentric
from pysso.orbits.kepler import advance_states
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.runtime.arrow import lists
from pysso.selection.interface import select_objects
from pysso.settings import Settings
from pysso.sky.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state
from pysso.sky.vectors import normalised, unit_vectors

EPOCH = 60_400.0
SPEED_KM_S = 12.0
STREAM = pa.table({"U": [SPEED_KM_S, 0.0], "V": [0.0, -SPEED_KM_S], "W": [0.0, 0.0]})

pytestmark = pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")


def is_within(states, radius_au):
    return np.linalg.norm(heliocentric(states, EPOCH)[:, :3], axis=1) < radius_au


class Sphere:
    """Finds every object within a distance of the Sun at one moment, down to a magnitude.

    Its zone of magnitudes is far too narrow, since that of a survey for near objects says nothing of the midpoint.
    """

    name, is_classifier, uses_own_brightness = "sphere", False, True
    epoch_mjd_tdb, reference_band, follows_near = EPOCH, "r", True

    def __init__(self, radius_au, depth_mag=60.0):
        self._radius_au, self._depth_mag = radius_au, depth_mag
        self.zone, self.colours_mag = {"mag": (depth_mag - 1, depth_mag + 1)}, {"r": 0.0, "V": 0.0}

    def holds_for(self, objects):
        return np.ones(objects.size, bool)

    def recalibrated(self):
        return []

    def could_find(self, objects):
        mag = objects.h_mag + geocentric_dimming_mag(objects.states, EPOCH)
        return is_within(objects.states, self._radius_au) & (mag < self._depth_mag + 1.5)

    def ensemble(self, objects):
        mag = objects.h_mag + geocentric_dimming_mag(objects.states, EPOCH)
        return (expit((self._depth_mag - mag) / 0.15) * self.could_find(objects))[None]


def survey_data(selection, states=None, h_mag=(), doubtful=False):
    states, n = np.zeros((0, 6)) if states is None else states, len(h_mag)
    columns = {"discovery_id": np.arange(n), "state": lists(states), "measured_h_mag": np.array(h_mag, float)}
    columns |= {"is_doubtful": np.full(n, doubtful), "is_rejected": np.zeros(n, bool), "p_real": np.ones(n)}
    columns |= {"has_catalogue_h": np.zeros(n, bool), "covariance": lists(np.zeros((n, 36)))}
    return SurveyData("mock", selection, pa.table(columns), MagErrors.constant(0.01), Settings())


def asked(population=None, samples=200_000, random_angles=False, **limits):
    return PopulationRequest(population, None, limits, None, False, random_angles, samples, {})


def compare(data, model, request, law=None):
    return compare_model([data], model, request, law, None, "exact", 30)


@pytest.fixture
def estimate(monkeypatch):
    monkeypatch.setattr(estimating, "read_sources", lambda sources, _: sources)
    return lambda data, model, request, h_mag=None: estimate_from(
        [data], model, request, FitOptions(("single",), h_mag, False)
    )[0]


def focused_volume_au3(radius_au, speed_km_s):
    """By Liouville's theorem, the mean density is raised by the ratio of the speed to that at infinity."""
    escape = 2 * GM_SUN_AU3_DAY2 / (speed_km_s * DAY_S / AU_KM) ** 2
    return quad(lambda r: 4 * np.pi * r * r * np.sqrt(1 + escape / r), 0, radius_au)[0]


def stream_within(radius_au, n, rng):
    orbits = draw_stream(np.tile([SPEED_KM_S, 0, 0], (100_000, 1)), np.arange(100_000), 100_000, EPOCH, rng)
    weights = orbits.weights * is_within(orbits.states, radius_au)
    return orbits.states[rng.choice(len(weights), n, replace=False, p=weights / weights.sum())]


@pytest.mark.parametrize("radius_au", [2.0, 30.0])
def test_the_density_is_the_number_found_over_the_focused_volume(radius_au):
    rng, law = np.random.default_rng(0), KneeLaw(0.5, 0.5, 10, 20)
    data = survey_data(Sphere(radius_au), stream_within(radius_au, 40, rng), law.draw(40, rng))
    result = compare(data, STREAM, asked(), law)
    assert result.density_au3.median == pytest.approx(40 / focused_volume_au3(radius_au, SPEED_KM_S), rel=0.03)
    assert [test.axes for test in result.tests][:4] == ["q_au", "v_inf_km_s", "i_deg", "h_mag"]
    row = {row["quantity"]: row for row in result.table().to_pylist()}
    assert row["density_au3"]["value"] == pytest.approx(40 / row["searched_au3"]["value"])
    assert "size" not in row


def test_a_stream_arrives_from_where_its_galactic_velocity_says():
    rng = np.random.default_rng(0)
    # The Galactic centre and the north Galactic pole.
    for velocity_km_s, towards in (([30.0, 0, 0], (266.405, -28.936)), ([0, 0, 30.0], (192.859, 27.128))):
        orbits = draw_stream(np.tile(velocity_km_s, (50, 1)), np.arange(50), 50, EPOCH, rng)
        long_ago = advance_states(heliocentric(orbits.states, EPOCH), np.full(50, -1e7), GM_SUN_AU3_DAY2)
        assert normalised(long_ago[:, 3:]) == pytest.approx(np.tile(unit_vectors(*towards), (50, 1)), abs=1e-4)
        assert np.linalg.norm(long_ago[:, 3:], axis=1) * AU_KM / DAY_S == pytest.approx(30, rel=1e-4)


def test_with_none_found_both_commands_give_poissons_upper_limit(estimate):
    data, limit_au3 = survey_data(Sphere(3.0)), -np.log(0.025) / focused_volume_au3(3.0, SPEED_KM_S)
    assert compare(data, STREAM, asked()).density_au3 == pytest.approx((0, 0, limit_au3), rel=0.03)
    row = estimate(data, STREAM, asked(H=(-np.inf, 22)))["single", "density_au3"]
    assert (row.status, row.h_mag) == ("upper_limit", 22)
    assert row.high_95 == pytest.approx(limit_au3, rel=0.06)


def test_a_fit_gives_the_density_and_the_slope(estimate):
    rng, law = np.random.default_rng(0), KneeLaw(0.5, 0.5, 10, 20)
    data = survey_data(Sphere(3.0), stream_within(3.0, 200, rng), law.quantile((np.arange(200) + 0.5) / 200))
    result = estimate(data, STREAM, asked(H=(-np.inf, 20)))
    for name, truth in (("density_au3", 200 / focused_volume_au3(3.0, SPEED_KM_S)), ("slope", 0.5)):
        assert result["single", name].value == pytest.approx(truth, rel=0.04)


def test_poor_orbits_are_not_counted_and_the_synthetic_ones_measure_that_loss():
    states = stream_within(3.0, 50, np.random.default_rng(0))
    data = survey_data(Sphere(3.0), states[:5], [15.0] * 5, doubtful=True)
    with pytest.warns(PyssoWarning, match="too few synthetic discoveries of the group interstellar"):
        plain = compare(data, None, asked("interstellar", 30_000))
    groups = pa.table({"state": lists(states), "orbit_group": ["interstellar"] * 25 + ["apollo"] * 10 + [None] * 15})
    halved = compare(data._replace(synthetic_groups=groups), None, asked("interstellar", 30_000))
    assert plain.found == 0
    assert halved.fraction == pytest.approx(plain.fraction / 2)


@pytest.mark.parametrize(
    ("model", "request_", "message"),
    [
        (None, asked("main_belt"), "no stand-in for the population main_belt"),
        (STREAM, asked("neo"), "take no other --population"),
        (STREAM, asked(random_angles=True), "--random-angles"),
        (pa.table({"U": [0.0], "V": [0.0], "W": [0.0]}), asked(), "at rest"),
        (pa.table({"U": [1.0], "V": [None], "W": [3.0]}), asked(), "'V'"),
        (pa.table({"U (m/s)": [1.0], "V": [1.0], "W": [3.0]}), asked(), "give km/s"),
    ],
)
def test_a_model_that_does_not_suit_the_population_is_refused(model, request_, message):
    with pytest.raises(InputError, match=message):
        compare(survey_data(Sphere(3.0)), model, request_)


def belt_elements(n, rng):
    """Main-belt orbits, of which about a fifth cross that of Mars."""
    shapes = rng.uniform([2.2, 0, 0], [2.6, 0.38, 20], (n, 3)).T
    return [*shapes, *rng.uniform(0, 360, (3, n))]


def test_each_group_gets_its_own_number_however_many_were_found(estimate):
    rng, law, selection = np.random.default_rng(0), KneeLaw(0.4, 0.4, 10, 19), Sphere(9.0, 22.0)
    elements, h_mag = belt_elements(30_000, rng), law.draw(30_000, rng)
    states, q_au = (
        states_from_elements(*elements, GM_SUN_AU3_DAY2) + body_state(SUN, EPOCH),
        elements[0] * (1 - elements[1]),
    )
    selected = select_objects(selection, make_objects(states, EPOCH, h_mag))
    found = rng.random(len(h_mag)) < selected.probability
    data = survey_data(selection, states[found], h_mag[found])
    model = pa.table(dict(zip(("a", "e", "i", "node", "peri", "M"), belt_elements(20_000, rng), strict=True)))
    request = asked()._replace(reading={"origin": "heliocentric", "epoch_mjd_tdb": EPOCH - 1000})
    for name, is_member in (("main_belt", q_au >= 1.666), ("mars_crosser", q_au < 1.666)):
        result = compare(data, model, request._replace(population=name), law)
        assert result.found == (found & is_member).sum()
        assert result.size_with_selection_error.low < is_member.sum() < result.size_with_selection_error.high
        assert not any(test.rejected for test in result.tests)
        assert f"the group {name}" in result.question.region
    fitted = estimate(data, model, request._replace(population="main_belt", limits={"H": (-np.inf, 18.8)}), 17)
    assert fitted.found > 5000
    assert fitted["single", "number"].value == pytest.approx(np.sum((q_au >= 1.666) & (h_mag < 17)), rel=0.03)
    assert fitted["single", "slope"].low_95 < 0.4 < fitted["single", "slope"].high_95


def read(model, request):
    survey = SurveyResponse("mock", Sphere(9.0), MagErrors.constant(0.01))
    return read_model([survey], model, None, request, Settings(), np.random.default_rng(0))


@pytest.mark.parametrize(("name", "a_au", "p", "q"), [("jupiter_trojan", 5.2, 1, 1), ("hilda", 3.96, 2, 3)])
def test_random_angles_keep_the_resonance_with_jupiter(name, a_au, p, q):
    model = pa.table(
        {"a": [a_au], "e": [0.1], "i": [9.0], "node": [10.0], "peri": [20.0], "M": [40.0], "epoch": [EPOCH]}
    )
    drawn = read(model, asked(None, 500, True)._replace(reading={"origin": "heliocentric"}))
    own = elements_from_states(heliocentric(drawn.orbits.states, EPOCH), GM_SUN_AU3_DAY2)
    angle_deg = p * own.mean_anomaly_deg + q * (own.node_deg + own.peri_deg) - (p * 40 + q * 30)
    assert drawn.population == name
    assert np.cos(np.radians(angle_deg)) == pytest.approx(1)
    assert own.a_au == pytest.approx(a_au)
    assert np.histogram(own.mean_anomaly_deg, 4, (0, 360))[0].min() > 80


@pytest.mark.parametrize(("file", "name"), [("granvik", "neo"), ("mba", "main_belt"), ("trojan", "jupiter_trojan")])
def test_a_published_model_is_counted_as_its_own_population(reference_data, file, name):
    assert read(reference_data / f"models/{file}_5k.txt", asked()).population == name
