"""The non-gravitational terms of each catalogue that gives them."""

import json

import pyarrow as pa
import pytest

from pysso.errors import InputError, PyssoWarning
from pysso.formats.orbits import batches
from pysso.formats.orbits.reading import read_orbits
from pysso.orbits.forces import Nongravitational

pytestmark = pytest.mark.filterwarnings("error::pysso.errors.PyssoWarning", "ignore:.*rounded to so few digits")

JPL = {"epoch": 2459800.5, "e": 0.5, "a": 3.0, "i": 5.0, "om": 10.0, "w": 20.0, "ma": 30.0}
ICE = {"alpha": 0.1112620426, "r0_au": 2.808, "m": 2.15, "n": 5.093, "k": 4.6142}
INVERSE_SQUARE = {"alpha": 1, "r0_au": 1, "m": 2, "n": 5.093, "k": 0}
OEF = "format = 'OEF2.0'\nrectype = 'ML'\nEND_OF_HEADER\n99942\n KEP 0.92 0.19 3.3 204 126 30\n MJD 59800 TDT\n"


def force(a1=0.0, a2=0.0, a3=0.0, law=INVERSE_SQUARE, delay_days=0.0):
    return pytest.approx(list(Nongravitational(a1, a2, a3, **law, delay_days=delay_days)), rel=1e-3, abs=0)


def terms_of(orbits):
    return read_orbits(orbits)["nongravitational"].to_pylist()


def jpl_table(*rows):
    blank = dict.fromkeys(key for row in rows for key in row)
    return pa.Table.from_pylist([blank | JPL | row for row in rows])


def test_a_query_of_jpl_gives_comets_the_law_of_ice_and_asteroids_the_inverse_square(monkeypatch):
    table = jpl_table(
        {"full_name": "   67P/Churyumov-Gerasimenko", "A1": 1e-9, "A2": -4e-11, "A3": 2e-10, "DT": 45.7},
        {"full_name": "     C/1995 O1 (Hale-Bopp)", "A1": 1e-8},
        {"full_name": "   73P/Schwassmann-Wachmann 3-C", "A1": 1e-8},
        {"full_name": " 99942 Apophis (2004 MN4)", "A1": 5e-13, "A2": -2.9e-14},
        {"full_name": "     1 Ceres (A801 AA)"},
        {"full_name": "     2 Pallas (A802 FA)", "A2": 0.0},
    )
    comets = [force(1e-9, -4e-11, 2e-10, ICE, 45.7), force(1e-8, law=ICE), force(1e-8, law=ICE)]
    expected = [*comets, force(5e-13, -2.9e-14), None, None]
    assert terms_of(table) == expected
    monkeypatch.setattr(batches, "BATCH_ROWS", 2)
    parts = [batch.orbits for batch in batches.read_orbit_batches(table)]
    assert len(parts) == 3
    assert pa.concat_tables(parts)["nongravitational"].to_pylist() == expected


def test_a_stated_law_wins_and_an_area_to_mass_ratio_is_a_radial_force(write):
    stated = {"A2": "1e-12", "ALN": "1.", "NK": "0.", "NM": "2.", "R0": "1.", "AMRAT": "2.64e-6", "RHO": "1190"}
    orbit = {"epoch": JPL["epoch"], "elements": [{"name": k, "value": v} for k, v in JPL.items() if k != "epoch"]}
    orbit["model_pars"] = [{"name": name, "value": value} for name, value in stated.items()]
    answer = {"object": {"des": "1995 O1", "prefix": "C"}, "orbit": orbit}
    assert terms_of(write("sbdb.json", json.dumps(answer))) == [force(5.98e-13, 1e-12)]


def mpc_orbit(number, model, **terms):
    names, numbers = ["x", "y", "z", "vx", "vy", "vz", *terms], [1.0, 0, 0, 0, 0.017, 0, *terms.values()]
    return {
        "CAR": {"coefficient_names": names, "coefficient_values": numbers},
        "epoch_data": {"epoch": 59800.0},
        "designation_data": {"permid": number},
        "non_grav_booleans": {"non_grav_model": {model: True}},
    }


def test_the_mpc_has_its_own_units(write):
    orbits = [mpc_orbit("1", "none"), mpc_orbit("2", "yarkovsky", yarkovski=-2.9e-4, srp=2.64e-3)]
    orbits += [mpc_orbit("3", "yc", A1=2.5e-10, A2=8e-12), mpc_orbit("4", "yabushita", A1=1e-9)]
    with pytest.warns(PyssoWarning, match="Yabushita"):
        terms = terms_of(write("mpc.json", json.dumps(orbits)))
    assert terms == [None, force(5.98e-13, -2.9e-14), force(2.5e-10, 8e-12, law=ICE), None]


def test_orbfit_gives_a_yarkovsky_term(write):
    assert terms_of(write("a.ke1", OEF + " LSP 1 2 7 2\n NGR 0.0E+00 -2.9E-04\n")) == [force(0, -2.9e-14)]
    with pytest.warns(PyssoWarning, match="model of '99942' is not read"):
        assert terms_of(write("b.ke1", OEF + " LSP 2 4 8 1 2\n NGR 1.0 2.0 0.0 0.0\n")) == [None]


def test_horizons_gives_the_terms_in_its_header(write):
    text = f"""Target body name: 1P/Halley
Center body name: Sun (10)
Output units    : AU-D
Reference frame : ICRF
Comet non-gravitational force model (AMRAT=m^2/kg;A1-A3=au/d^2;DT=days;R0=au):
   AMRAT=  0.                                      DT=  0.
   A1= 4.887055233121E-10  A2= 1.554720290005E-10  A3= 0.
 Standard model:
   ALN=  .1112620426   NK=  4.6142   NM=  2.15     NN=  5.093    R0=  2.808
{"*" * 20}
JDTDB, Calendar Date (TDB), X, Y, Z, VX, VY, VZ,
{"*" * 20}
$$SOE
2459800.5, A.D. 2022-Aug-09, 1.0, 0.0, 0.0, 0.0, 0.02, 0.0,
$$EOE
"""
    assert terms_of(write("halley.txt", text)) == [force(4.887e-10, 1.555e-10, law=ICE)]


def test_terms_that_cannot_be_right_are_not_used():
    with pytest.warns(PyssoWarning, match=r"1 orbits have non-gravitational terms too large .* row 2"):
        terms = terms_of(jpl_table({"pdes": "1", "A2": 1e-14}, {"pdes": "2", "A2": 0.3}))
    assert terms == [force(0, 1e-14), None]
    with pytest.raises(InputError, match=r"column 'R0': 0\.0 is outside"):
        read_orbits(jpl_table({"pdes": "1", "A2": 1e-14, "R0": 0.0}))
    own = {"object_id": "a", "epoch_mjd_tdb": 59800.0, "x": 1.0, "y": 0.0, "z": 0.0, "vx": 0.0, "vy": 0.017, "vz": 0.0}
    assert terms_of(pa.Table.from_pylist([own | {"yarkovsky": 1}])) == [None]
