"""One orbit, in each layout in which the MPC, Rubin and JPL publish known objects."""

import csv
import io
import json

import numpy as np
import pyarrow as pa
import pytest
import rebound

from pysso.errors import InputError, PyssoWarning
from pysso.formats.orbits.reading import read_orbits
from pysso.formats.orbits.states import COORDINATES
from pysso.runtime.arrow import rows_of, stacked
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state
from pysso.sky.vectors import ecliptic_to_icrs

pytestmark = pytest.mark.filterwarnings("error::pysso.errors.PyssoWarning")

A, E, INC, NODE, PERI, MEAN, EPOCH, JD = 18.0, 0.3, 12.3456, 40.0, 20.0, 10.0, 57000.0, 2400000.5
Q, PASSAGE = A * (1 - E), EPOCH - np.radians(MEAN) * np.sqrt(A**3 / GM_SUN_AU3_DAY2)


def ecliptic_state():
    simulation = rebound.Simulation()
    simulation.add(m=GM_SUN_AU3_DAY2)
    angles = np.radians([INC, NODE, PERI, MEAN])
    simulation.add(a=A, e=E, **dict(zip(("inc", "Omega", "omega", "M"), angles, strict=True)))
    return np.array([*simulation.particles[1].xyz, *simulation.particles[1].vxyz])


STATE = ecliptic_state()
RUBIN = {"ssObjectId": -(9 * 10**18), "mpcH": 7.5, "epoch": EPOCH, "q": Q, "e": E, "incl": INC, "node": NODE}
RUBIN |= {"peri": PERI}
MPC_ORBITS = {"id": 7, "unpacked_primary_provisional_designation": "2014 XZ99", "a": None, "q": Q, "e": E, "i": INC}
MPC_ORBITS |= {"mpc_orb_jsonb": json.dumps({"CAR": {"coefficient_values": [1, 2]}}), "node": NODE, "argperi": PERI}
MPC_ORBITS |= {"peri_time": PASSAGE, "mean_anomaly": None, "epoch_mjd": EPOCH, "h": 7.5, "g": 0.25, "nopp": 4}
SBDB = {"spkid": 3000001, "full_name": "       (2014 XZ99)", "pdes": "2014 XZ99", "name": None, "prefix": None}
SBDB |= {"H": 7.5, "epoch": EPOCH + JD, "epoch_cal": "2014-12-09.0", "equinox": "J2000", "e": E, "a": A, "q": Q}
SBDB |= {"i": INC, "om": NODE, "w": PERI, "ma": MEAN, "tp": PASSAGE + JD}
MPC_ORB = {
    "CAR": {"coefficient_names": [*COORDINATES, "yarkovsky"], "coefficient_values": [*STATE, 1e-3]},
    "COM": {
        "coefficient_names": ["q", "e", "i", "node", "argperi", "peri_time"],
        "coefficient_values": [Q, E, INC, NODE, PERI, PASSAGE],
    },
    "epoch_data": {"epoch": EPOCH, "timeform": "MJD", "timesystem": "TDT"},
    "system_data": {"refsys": "Ecliptic", "refframe": "ICRF"},
    "magnitude_data": {"H": 7.5, "G": 0.15},
    "designation_data": {"permid": None, "unpacked_primary_provisional_designation": "2014 XZ99"},
}


def as_csv(*rows):
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def without(row, *keys):
    return {key: value for key, value in row.items() if key not in keys}


LAYOUTS = {
    "DP1": as_csv(RUBIN | {"mpcDesignation": "K14X99Z", "t_p": PASSAGE}),
    "DP0.3": as_csv(RUBIN | {"mpcDesignation": "2014 XZ99", "mpcNumber": None, "mpcG": 0.15, "tperi": PASSAGE}),
    "pasted from a page": as_csv(RUBIN | {"mpcDesignation": "2014\N{NO-BREAK SPACE}XZ99", "t_p": PASSAGE}),
    "mpc_orbits": as_csv(MPC_ORBITS),
    "part of mpc_orbits": as_csv(
        without(MPC_ORBITS, "mpc_orb_jsonb", "unpacked_primary_provisional_designation") | {"designation": "2014 XZ99"}
    ),
    "SBDB": as_csv(SBDB),
    "SBDB by passage": as_csv(without(SBDB, "pdes", "a", "ma", "epoch") | {"epoch.mjd": EPOCH}),
    "SBDB query": json.dumps({"signature": {}, "fields": list(SBDB), "data": [list(SBDB.values())], "count": 1}),
    "SBDB object": json.dumps(
        {
            "object": {"des": "2014 XZ99", "fullname": "(2014 XZ99)", "prefix": None},
            "orbit": {
                "epoch": str(EPOCH + JD),
                "elements": [{"name": key, "value": str(SBDB[key])} for key in ("e", "a", "i", "om", "w", "ma")],
            },
            "phys_par": [{"name": "H", "value": "7.5"}],
        }
    ),
    "mpc_orb": json.dumps(MPC_ORB, indent=2),
    "mpc_orb from the service": json.dumps([{"mpc_orb": [MPC_ORB]}, 200]),
    "mpc_orb as elements": json.dumps([without(MPC_ORB, "CAR")]),
    "mpc_orb, equatorial and by JD": json.dumps(
        MPC_ORB
        | {"CAR": {"coefficient_names": COORDINATES, "coefficient_values": list(ecliptic_to_icrs(STATE))}}
        | {"system_data": {"refplane": "Equatorial"}, "epoch_data": {"epoch": EPOCH + JD, "timeform": "JD"}}
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_catalogue_is_heliocentric_and_named(write, layout):
    orbits = read_orbits(write("known", LAYOUTS[layout]))
    assert stacked(orbits, *COORDINATES)[0] == pytest.approx(ecliptic_to_icrs(STATE) + body_state(SUN, EPOCH), abs=1e-9)
    row = orbits.select(["object_id", "provisional", "number", "h_mag", "h_band"]).to_pylist()[0]
    assert list(row.values()) == ["2014 XZ99", "2014 XZ99", None, 7.5, "V"]


def test_the_mpcs_slope_oppositions_and_covariance(write):
    orbits = read_orbits(write("o.csv", as_csv(MPC_ORBITS)))
    assert (orbits["slope_g"][0].as_py(), orbits["n_oppositions"][0].as_py()) == (0.25, 4)
    upper = {f"cov{i}{j}": 4.0 * (i == j == 2) for i in range(7) for j in range(i, 7)}
    orbits = read_orbits(write("o.json", json.dumps(MPC_ORB | {"CAR": MPC_ORB["CAR"] | {"covariance": upper}})))
    pole = ecliptic_to_icrs(np.array([0, 0, 2.0, 0, 0, 0]))
    assert rows_of(orbits, "covariance", 36)[0] == pytest.approx(np.outer(pole, pole).ravel())


@pytest.mark.parametrize(
    ("full_name", "pdes", "prefix", "number", "provisional"),
    [
        ("  2060 Chiron (1977 UB)", "2060", None, "2060", "1977 UB"),
        ("471513 (2012 CE17)", "471513", None, "471513", "2012 CE17"),
        ("     1 Ceres (A801 AA)", "1", None, "1", "A801 AA"),
        ("       (2040 P-L)", "2040 P-L", None, None, "2040 P-L"),
        ("   29P/Schwassmann-Wachmann 1", "29P", "P", "29P", None),
        ("   73P/Schwassmann-Wachmann 3-B", "73P-B", "P", "73P-B", None),
        ("     C/2014 UN271 (Bernardinelli-Bernstein)", "2014 UN271", "C", None, "C/2014 UN271"),
    ],
)
def test_jpls_names(full_name, pdes, prefix, number, provisional):
    row = SBDB | {"full_name": full_name, "pdes": pdes, "prefix": prefix}
    for dropped in ((), ("pdes", "prefix")):
        orbits = read_orbits(pa.Table.from_pylist([without(row, *dropped)]))
        assert (orbits["number"][0].as_py(), orbits["provisional"][0].as_py()) == (number, provisional)
    assert read_orbits(pa.Table.from_pylist([without(row, "full_name")]))["object_id"][0].as_py() == (
        number or provisional
    )


def test_rubins_numbered_objects(write):
    rows = [RUBIN | {"t_p": PASSAGE, "mpcDesignation": name} for name in ("02060", "~0000", "j0001", None)]
    orbits = read_orbits(write("o.csv", as_csv(*rows)))
    assert orbits["object_id"].to_pylist() == ["2060", "620000", "450001", str(RUBIN["ssObjectId"])]
    assert orbits["number"].to_pylist() == ["2060", "620000", "450001", None]


def test_a_catalogues_unusable_rows_are_counted(write):
    rows = [SBDB | {"e": None}, SBDB | {"ma": None, "tp": None}, SBDB | {"epoch": 1667909.5}, SBDB]
    rows.append(SBDB | {"full_name": "C/2000 A1 (X)", "e": 1, "a": None, "ma": None})
    with pytest.warns(PyssoWarning) as said:
        orbits = read_orbits(write("o.csv", as_csv(*rows)))
    assert orbits["object_id"].to_pylist() == ["2014 XZ99", "C/2000 A1"]
    assert [str(warning.message).partition(": ")[2] for warning in said] == [
        "left out 2 rows that lack part of their orbit, the first being row 1",
        "left out 1 orbits whose epochs are before 1900, the first being row 3",
    ]
    with pytest.raises(InputError, match="column 'e': an empty value"):
        read_orbits(write("o.csv", as_csv(rows[0])))


def test_what_would_move_an_orbit_is_named(write):
    with pytest.raises(InputError, match="'B1950' is not J2000"):
        read_orbits(write("o.csv", as_csv(SBDB, SBDB | {"equinox": "B1950"})))
    with pytest.warns(PyssoWarning, match="full precision"):
        read_orbits(write("o.csv", as_csv(SBDB | {"i": 12.35})))
    with pytest.warns(PyssoWarning, match="laid out as JPL's"):
        read_orbits(write("o.csv", as_csv(without(SBDB, "pdes", "spkid", "full_name") | {"name": "x"})))
    with pytest.warns(PyssoWarning, match="so H is taken as in V"):
        read_orbits(write("o.csv", as_csv(without(SBDB, "pdes", "spkid", "full_name"))), origin="heliocentric")


@pytest.mark.parametrize("axis", [" " * 11, "*" * 11])
def test_mpcorbs_missing_axis_comes_from_the_mean_motion(write, axis):
    line = (
        "K14X99Z  9.50  0.15 K14C9  10.00000   20.00000   40.00000   12.34560  0.3000000  0.01290611 {}  2 MPO000000\n"
    )
    cut_short, neither = line[:91].replace("99Z", "98Z"), line.replace("0.01290611", " " * 10).format(axis)
    with pytest.warns(PyssoWarning) as said:
        orbits = read_orbits(write("MPCORB.DAT", line.format(axis) + neither + cut_short + "\n"))
    assert ["mean motion" in str(said[0].message), "left out 1 rows" in str(said[1].message)] == [True, True]
    expected = ecliptic_to_icrs(STATE) + body_state(SUN, EPOCH)
    assert stacked(orbits, *COORDINATES) == pytest.approx(np.array([expected] * 2), abs=1e-5)
