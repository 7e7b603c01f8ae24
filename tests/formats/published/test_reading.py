"""A survey's folder is read as its authors meant, or refused with the file and the line."""

import numpy as np
import pytest

from pysso import InputError, PyssoWarning
from pysso.api.populations.folders import read_published_selection
from pysso.api.populations.sources import read_source
from pysso.estimation.class_cut import ClassCut
from pysso.formats.published.detections import read_detections
from pysso.formats.tables.containers import read_table
from pysso.runtime.arrow import rows_of
from pysso.selection.interface import element_columns
from tests.fixtures.folders import HEADER, MJD, detection_lines, efficiency, pointing, states_seen_at, write_folder


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Nothing\n", "lists no pointings"),
        ("#\n\n" + pointing("10"), "line 3: .* is not a pointing of the form"),
        (pointing("10 x"), "line 1: .* has 'x' where a number is needed"),
        (pointing("10 0"), "a height above 0"),
        (pointing(centre="0 88"), "reaches a pole"),
        (pointing(centre="12:61:00 0"), "where the RA is needed"),
        (pointing(mjd=MJD - 2_400_000.5), "has no JD"),
        (pointing(fill=90), "filling factor"),
        (pointing(file="b.eff"), "'b.eff', which is not in the folder"),
        (pointing(code="F51"), "'F51', which is not in the folder"),
        (pointing(code="a.eff"), "a.eff"),
        (pointing("poly 4") + "0 0\n1 0\n1 1\n", "followed by only 3 vertices"),
        (pointing("poly 4") + "0 0\n1 0\n1 1\n" + pointing(), "line 5: .* one of the 4 vertices"),
        (pointing("poly 4") + "0 0\n1 1\n1 0\n0 1\n", "edges that cross"),
    ],
)
def test_a_bad_pointing_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_published_selection(write_folder(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (efficiency(filter=None), "has no line `filter=`"),
        (efficiency(rate_cut="15 0.5 0 20"), "line 2: .* rates that rise"),
        (efficiency(mag_error="0.1 0.2 24"), "line 3: .* has 3 values where 6"),
        (efficiency(phot_frac="0.5 0.2 0.1"), "add up to 1"),
        (efficiency(track_frac="95 24 -1"), "at most 1"),
        (efficiency() + "mag_limit= 24", "line 11: .* has none of the keys"),
        (efficiency() + "mag_lim 24", "is not of the form"),
        (efficiency() + "mag_lim= 24", "repeats the key"),
        (efficiency() + "rates= 100 200", "followed by no line `function=`"),
        ("mag_lim= 24\n" + efficiency(), "comes before any line `rates=`"),
        (efficiency("function= cubic"), "names none of the functions"),
        (efficiency("function= single\ndouble_param= 1 24 1 1"), "no line `single_param=`"),
        (efficiency("function= single\nsingle_param= 90 24 1"), "not a fraction"),
        (efficiency("function= linear\nlinear_param= 1 25 24"), "width is above 0"),
        (efficiency("function= lookup\nlookup_param= 24 1\nlookup_param= 23 1"), "line 10: .* is not fainter"),
    ],
)
def test_a_bad_efficiency_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"a.eff.*{message}"):
        read_published_selection(write_folder(tmp_path, a=text))


def test_what_the_simulator_assumes_is_assumed_with_a_warning(tmp_path):
    folder = write_folder(tmp_path, pointing(code="568"), a=efficiency(phot_frac=None, filter="q"))
    with pytest.warns(PyssoWarning) as said:
        [block] = read_published_selection(folder).blocks
    assert block.efficiency.measured_shares == (1, 0, 0)
    for warning, text in zip(said, ("no line `phot_frac=`", "568 is taken as the geocentre", "band q"), strict=True):
        assert text in str(warning.message)


def test_a_spacecraft_is_where_its_vectors_put_it(tmp_path):
    rows = "".join(
        f"{MJD + 2_400_000.5 + day}, A.D., 1.0, {0.01 * day}, 0.5, 0, 0.01, 0,\n" for day in (-0.25, 0.25, 0.75)
    )
    header = "Target body name: Probe (-1)\nCenter body name: Solar System Barycenter (0)\nOutput units : AU-D\n"
    columns = f"{'*' * 20}\nJDTDB, Calendar Date (TDB), X, Y, Z, VX, VY, VZ,\n{'*' * 20}\n"
    (tmp_path / "probe.csv").write_text(f"{header}Reference frame : ICRF\n{columns}$$SOE\n{rows}$$EOE\n")
    [block] = read_published_selection(write_folder(tmp_path, pointing(code="probe.csv"))).blocks
    assert block.observer_au == pytest.approx(np.array([[1, 0, 0.5], [1, 0.01 / 12, 0.5]]), abs=1e-9)
    with pytest.raises(InputError, match=r"line 1: .* needs its observer's vectors"):
        read_published_selection(write_folder(tmp_path, pointing(mjd=MJD + 0.7, code="probe.csv")))


@pytest.fixture
def listed():
    """The rows of a list whose first four objects count. The third lies just north of the block."""
    states = states_seen_at(np.arange(8) / 2, np.array([0, 0, 3.12, 0, 0, 0, 20, 0]))
    names = ["plutino", "in_g", "edge", "uranian", "L4h04nt", "uo3e51", "far", "faint"]
    kinds = ["res N 6 4 IH", *["cla m -1 -1 S"] * 2, "res U 3 4 S", "xxx x -1 -1 x", *["det x -1 -1 S"] * 3]
    return detection_lines(states, names, [22] * 7 + [26.1], band=list("rgrrrrrr"), kind=kinds), states


def test_only_tracked_and_characterised_objects_of_the_blocks_count(tmp_path, listed):
    (write_folder(tmp_path) / "mine.detections").write_text(HEADER + listed[0])
    with pytest.warns(PyssoWarning) as said:
        data = read_source(tmp_path, False, None)
    reasons = "L4h04nt) that were not tracked", "uo3e51) that are named", "far) that have no", "faint) that are fainter"
    for warning, reason in zip(said, reasons, strict=True):
        assert reason in str(warning.message)
    found = data.discoveries.to_pydict()
    assert found["dynamical_class"] == ["resonant", "classical", "classical", "centaur"]
    assert (found["resonance"], found["secure"]) == (["3:2", None, None, None], [False, True, True, True])
    assert found["measured_h_mag"] == pytest.approx([6, 5.35, 6, 6])
    assert rows_of(data.discoveries, "state", 6) == pytest.approx(listed[1][:4], abs=1e-6)
    moved_deg = np.degrees(np.linalg.norm(data.states_in_field() - listed[1][:4], axis=1) / 40)
    assert moved_deg == pytest.approx([0, 0, 0.15, 0], abs=1e-3)


def test_a_missing_blocks_objects_do_not_count_for_its_neighbour(tmp_path):
    # The block ends at Dec ±3°, and the one to its north has been taken out.
    states = states_seen_at(np.zeros(4), np.array([2.9, -3.3, 3.3, 5]))
    lines = detection_lines(states, ["inside", "own", "neighbours", "far"])
    (write_folder(tmp_path) / "mine.detections").write_text(HEADER + lines)
    with pytest.warns(PyssoWarning) as said:
        data = read_source(tmp_path, False, None)
    assert data.discoveries["discovery_id"].to_pylist() == [1, 2]
    assert "(neighbours) that lie outside every block" in str(said[-1].message)


def test_the_cds_form_gives_the_same_table(tmp_path, listed):
    described = "".join(
        f" {n:3}-{n:3} F5.2  mag   {label}  Its meaning\n" for n, label in enumerate(HEADER.split()[1:])
    )
    rule = "-" * 80 + "\n"
    head = f"Title: Mine\nByte-by-byte Description of file: mine.CDS\n{rule}{described}{rule}Note (1): None\n{rule}"
    (tmp_path / "mine.CDS").write_text(head + listed[0])
    (tmp_path / "mine.detections").write_text(HEADER + listed[0])
    first, second = read_detections(tmp_path / "mine.CDS"), read_detections(tmp_path / "mine.detections")
    assert len(first.states) == 8
    assert (first.states == second.states).all()
    assert first.classes == second.classes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (HEADER, "", "has no header"),
        (" Omega ", " node ", "has no column 'Omega'"),
        ("edge 22.0", "edge", "line 4: .* does not have the 17 values"),
        ("edge 22.0", "edge 2x.0", r"line 4\), column 'mag'"),
        ("edge", "in_g", "has an earlier row too"),
        ("res U", "odd U", "is not one of the classes"),
        ("res N 6", "res N -1", "column 'j'"),
        (" dist a ", " a dist ", "is not the distance that the orbit gives"),
        (" g ", " q ", "the band 'q'"),
        (" 2457288.5", " 2458288.5", "are they another survey's"),
    ],
)
@pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")
def test_a_bad_list_of_detections_is_refused(tmp_path, listed, old, new, message):
    (write_folder(tmp_path) / "mine.detections").write_text((HEADER + listed[0]).replace(old, new))
    with pytest.raises(InputError, match=f"mine.detections.*{message}"):
        read_source(tmp_path, False, None)


def test_a_models_components_and_resonances_are_columns(tmp_path):
    rows = "".join(f"40 .1 5 1 2 3 7 40 {end}\n" for end in ("resonant 3 2", "classical m h", "scattering", ""))
    (path := tmp_path / "model.dat").write_text(
        f"# Epoch of elements: JD = 2453157.5\n# a e i node peri M H dist comp j k\n{rows}"
    )
    assert read_table(path).arrow.select(["comp", "resonance"]).to_pydict() == {
        "comp": ["resonant", "classical", "scattering", None],
        "resonance": ["3:2", None, None, None],
    }


@pytest.mark.filterwarnings("ignore::pysso.PyssoWarning")
def test_the_published_list_has_its_authors_counts(reference_data):
    folder = reference_data / "surveys" / "ossos"
    with pytest.warns(PyssoWarning, match="left out 35 of its 1,146 objects .* not tracked"):
        found = read_source(folder, False, None).discoveries
    assert len(found) == 1111
    assert ClassCut("3:2", None, 1).holds(found).sum() == 173
    a_au = element_columns(rows_of(found.filter(ClassCut("classical", None, 1).holds(found)), "state", 6))["a_au"]
    text = (folder / "All_Surveys_v11.detections").read_text()
    assert np.sum((a_au > 39.4) & (a_au < 48)) == text.count("\ncla m ") == 546
