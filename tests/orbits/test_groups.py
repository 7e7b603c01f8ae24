"""The groups, against the classes that JPL and the MPC give to real objects."""

import gzip
import json

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import norm

from pysso.orbits.elements import states_from_elements, states_from_pericentre
from pysso.orbits.groups import GROUPS, group_numbers, with_groups
from pysso.runtime.arrow import lists
from pysso.sky.constants import GM_SUN_AU3_DAY2, MJD_ZERO_JD
from pysso.sky.planets import SUN, body_state

EPOCH = 59_800.0
JPL_CLASSES = {
    "AMO": {"amor"},
    "MCA": {"mars_crosser"},
    "IMB": {"hungaria", "main_belt"},
    "MBA": {"main_belt"},
    "OMB": {"main_belt", "hilda"},
    "TJN": {"jupiter_trojan"},
    "AST": {"comet_like"},
}


def groups_of(elements, epochs):
    states = states_from_elements(*np.array(elements, float).T, GM_SUN_AU3_DAY2) + body_state(SUN, epochs)
    return np.array(GROUPS)[group_numbers(states, epochs)]


def test_the_groups_lie_within_jpls_classes(reference_data):
    file = json.loads((reference_data / "orbits/jpl_bright_2022.json").read_text())
    rows = [dict(zip(file["fields"], row, strict=True)) for row in file["data"]]
    rows = [row for row in rows if row["ma"] is not None]
    elements = [[row[name] for name in ("a", "e", "i", "om", "w", "ma")] for row in rows]
    groups = groups_of(elements, np.array([row["epoch_mjd"] for row in rows], float))
    classes = np.array([row["class"] for row in rows])
    for name, allowed in JPL_CLASSES.items():
        assert set(groups[classes == name]) <= allowed, name
    assert set(groups[np.isin(classes, ["CEN", "TNO"])]) == {"centaur", "tno", "comet_like"}
    by_number = {row["full_name"].split()[0]: group for row, group in zip(rows, groups, strict=True)}
    namesakes = {"434": "hungaria", "153": "hilda", "624": "jupiter_trojan", "2060": "centaur", "65": "main_belt"}
    assert {number: by_number[number] for number in namesakes} == namesakes


def test_near_earth_objects_have_the_mpcs_types(reference_data):
    rows = json.loads(gzip.decompress((reference_data / "orbits/mpc_nea_2026.json.gz").read_bytes()))
    rows = [row for row in rows if row["Orbit_type"] != "Distant Object"]
    elements = [[row[name] for name in ("a", "e", "i", "Node", "Peri", "M")] for row in rows]
    groups = groups_of(elements, np.array([row["Epoch"] for row in rows]) - MJD_ZERO_JD)
    q_au, far_au = (np.array([row[f"{name}helion_dist"] for row in rows]) for name in ("Peri", "Ap"))
    # The MPC divides at 1 au, where JPL divides at the Earth's own perihelion and aphelion.
    is_agreed = ~((q_au >= 1) & (q_au < 1.017) | (far_au >= 0.983) & (far_au < 1) | (q_au >= 1.3))
    assert is_agreed.sum() > 35_000
    assert (groups == [row["Orbit_type"].lower() for row in rows])[is_agreed].all()


def test_the_limits_hold_about_the_sun_wherever_the_barycentre_is():
    rng = np.random.default_rng(0)
    for q_au, group in ((1.299, "amor"), (1.301, "mars_crosser")):
        elements = np.column_stack([np.tile([2.0, 1 - q_au / 2, 5], (200, 1)), rng.uniform(0, 360, (200, 3))])
        assert set(groups_of(elements, rng.uniform(50_000, 62_000, 200))) == {group}


def test_a_comet_that_is_barely_unbound_is_not_interstellar():
    # These are the q and e of 1I/'Oumuamua, 2I/Borisov and the comet C/1980 E1, which Jupiter threw out.
    states = states_from_pericentre([0.256, 2.007, 3.364], [1.201, 3.357, 1.057], 40, 0, 0, 50, GM_SUN_AU3_DAY2)
    numbers = group_numbers(states + body_state(SUN, EPOCH), EPOCH)
    assert [GROUPS[number] for number in numbers] == ["interstellar", "interstellar", "comet_like"]


def test_a_parabola_is_a_comet_however_its_energy_is_rounded():
    states = states_from_pericentre(np.linspace(0.3, 4, 200), 1.0, 40, 0, 0, 50, GM_SUN_AU3_DAY2)
    assert {GROUPS[number] for number in group_numbers(states + body_state(SUN, EPOCH), EPOCH)} == {"comet_like"}


@pytest.mark.parametrize("sigmas", [0.3, 1.0, 5.0])
def test_the_probability_is_that_of_the_errors_and_an_unknown_orbit_has_none(sigmas):
    def state(a_au):
        return states_from_elements(a_au, 0.2, 5, 10, 20, 30, GM_SUN_AU3_DAY2)[0] + body_state(SUN, EPOCH)

    best, step = state(1 + 0.001 * sigmas), state(1.001) - state(1.0)
    columns = {
        "state": lists(np.tile(best, (2, 1))),
        "covariance": lists(np.tile(np.outer(step, step).ravel(), (2, 1))),
    }
    known, unknown = with_groups(
        pa.table(columns | {"epoch_mjd_tdb": [EPOCH] * 2, "class": ["inner", "unknown"]})
    ).to_pylist()
    assert known["orbit_group"] == "apollo"
    assert known["p_orbit_group"] == pytest.approx(norm.cdf(sigmas), abs=0.02)
    assert (unknown["orbit_group"], unknown["p_orbit_group"]) == (None, None)
