"""Tables for journals: astropy reads the machine-readable ones back, and LaTeX compiles the others."""

import math
import re
import shutil
import subprocess

import numpy as np
import pyarrow as pa
import pytest
from astropy.io import ascii as astropy_ascii

from pysso.errors import InputError, PyssoWarning
from pysso.formats.journals.columns import ColumnLegend, TableLegend, written_columns
from pysso.formats.journals.latex import ROWS_PER_PAGE, escaped, latex_table
from pysso.formats.journals.mrt import mrt_table

AWKWARD = ["[x] 50% of $5 & #1 _a^b ~", r"*\input{x} {", 'Nesvorný Ω 陳 <a> | "q" -- !`', "two\nlines"]


def read_back(table, legend=None):
    text = mrt_table(table, legend or TableLegend(), "t.mrt")
    assert text.isascii()
    return astropy_ascii.read(text, format="mrt", guess=False)


def cells(**columns):
    return [column.cells for column in written_columns(pa.table(columns), TableLegend(), 4)]


def test_digits_follow_the_error_and_otherwise_the_kind_of_number():
    assert cells(a_au=[43.219876543, -0.00001, 1234.5, 2 / 3], sigma_a_au=[0.0041, 0.15, 31.0, None]) == [
        ["43.220", "0.00", "1234", "0.6667"],
        ["0.004", "0.15", "31", None],
    ]
    assert cells(x=[2 / 3, 234705.4, 1e-7 / 3, math.nan, 12.0]) == [["0.6667", "234705", "3.333e-08", None, "12"]]
    assert cells(rounded=[0.12345, 2.5], single=pa.array([0.1, 21.37], pa.float32())) == [
        ["0.12345", "2.50000"],
        ["0.10", "21.37"],
    ]
    assert cells(ra_deg=[100 / 3], mjd_utc=[57000 + 1 / 3]) == [["33.3333333"], ["57000.3333333"]]


@pytest.mark.parametrize("seed", range(5))
def test_every_number_comes_back_well_within_its_error(seed):
    rng = np.random.default_rng(seed)
    value, sigma = rng.normal(0, 10.0 ** rng.integers(-2, 6, 50)), 10 ** rng.uniform(-9, 3, 50)
    free, missing = rng.normal(0, 10.0 ** rng.integers(-12, 12, 50)), rng.random(50) < 0.2
    state, ids = rng.normal(0, [30, 30, 30, 1e-3, 1e-3, 1e-9], (50, 6)), rng.integers(-(2**62), 2**62, 50)
    columns = {"id": pa.array(ids, mask=missing), "state": pa.array(state.tolist()), "a_au": value}
    read = read_back(pa.table(columns | {"sigma_a_au": sigma, "v_km_s": pa.array(free, mask=missing)}))
    assert np.all(np.abs(read["a_au"] - value) <= sigma / 4)
    assert np.asarray(read["e_a_au"]) == pytest.approx(sigma, rel=0.25)
    assert read["v_km_s"].compressed() == pytest.approx(free[~missing], rel=6e-6, abs=0)
    assert read["id"].tolist() == columns["id"].to_pylist()
    assert np.array_equal(np.transpose([read[f"state_{k}"] for k in range(1, 7)]), state)
    assert [str(read[name].unit) for name in ("a_au", "e_a_au", "v_km_s")] == ["AU", "AU", "km / s"]


def test_text_lists_and_explanations_come_back():
    said = "A long explanation that goes on for 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 to 1 and more words."
    table = pa.table([AWKWARD, [[1], [], None, [2, 3]], [1, 2, 3, 4], [5, 6, 7, 8]], ["é x", "list", "n", "n"])
    read = read_back(table, TableLegend("Title\n------", "A note.", {"n": ColumnLegend(said)}))
    assert read.colnames == ["\\xe9_x", "list", "n", "n_4"]
    assert read["\\xe9_x"][2:].tolist() == ['Nesvorn\\xfd \\u03a9 \\u9673 <a> | "q" -- !`', "two\\nlines"]
    assert read["list"].tolist() == ["[1]", "[]", None, "[2, 3]"]
    assert read["n"].description == said


@pytest.mark.parametrize("values", [[1.5, None, 2.5], ["a", "-------", "b"]])
def test_no_row_is_lost_for_being_blank_or_like_a_rule(values):
    assert read_back(pa.table({"x": values}))["x"].tolist() == values


def test_a_table_may_have_no_rows_but_needs_columns():
    empty = pa.table({"a_au": pa.array([], pa.float64()), "name": pa.array([], pa.string())})
    assert re.search(r"AU +a_au .*\n.* A1 +--- +name", mrt_table(empty, TableLegend(), "t.mrt"))
    assert latex_table(empty, TableLegend()).count(r"\begin{table*}") == 1
    with pytest.raises(InputError, match="no columns"):
        latex_table(pa.table({}), TableLegend())


def test_errors_go_in_parentheses_only_where_the_table_would_be_too_wide():
    def table(n):
        pairs = ({f"x{k}": [168.91234567, 7.186192345], f"sigma_x{k}": [1.9, 0.000031]} for k in range(n))
        return pa.table({name: values for pair in pairs for name, values in pair.items()})

    assert r"$168.9 \pm 1.9$ \\" + "\n" + r"$7.18619 \pm 0.00003$" in latex_table(table(1), TableLegend())
    assert re.search(r"168.9\(19\).*7.18619\(3\).*Parentheses give", latex_table(table(8), TableLegend()), re.S)
    with pytest.warns(PyssoWarning, match="20 columns may be wider than a page"):
        latex_table(table(20), TableLegend())


def test_a_long_table_is_continued_with_every_row():
    with pytest.warns(PyssoWarning, match="500 rows fill 12 pages"):
        text = latex_table(pa.table({"n": range(500)}), TableLegend())
    assert re.findall(r"\$(\d+)\$", text) == list(map(str, range(500)))
    assert text.count("Continued.") == 500 // ROWS_PER_PAGE


def test_text_cannot_become_commands():
    assert escaped(r"\input{x} 5% $a_b$ ý") == r"$\backslash$input\{x\} 5\% \$a\_b\$ \'{y}"
    assert escaped("[1]\n\n陳 --") == "{[}1{]} (U+9673) -{}-"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_whatever_the_text(tmp_path):
    texts = AWKWARD + ["".join(map(chr, range(start, start + 8))) for start in range(0, 0x400, 8)]
    table = pa.table({AWKWARD[1]: texts, "v_km_s": np.geomspace(1e-9, 1e12, len(texts))})
    body = latex_table(table, TableLegend(AWKWARD[0], AWKWARD[2]))
    (tmp_path / "t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "ascii")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
