import bz2
import gzip
import json
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time

from pysso.errors import InputError, PyssoWarning
from pysso.formats.detections.astrometry import read_astrometry
from pysso.formats.tables import limits
from pysso.formats.tables.containers import open_sources, read_table
from pysso.formats.tables.text import TextFile

CLEAN = """name,mjd_utc,ra,dec,stn,mag
Pelé,57000.25,12.25,-0.2,033,21.5
b,57000.5,12.375,60.125,033,
c,57001.25,359.5,0.5,033,20.25
"""
EXPECTED = {
    "object_id": ["Pelé", "b", "c"],
    "mjd_utc": pytest.approx([57000.25, 57000.5, 57001.25], abs=1e-9),
    "ra": pytest.approx([12.25, 12.375, 359.5], abs=1e-9),
    "dec": pytest.approx([-0.2, 60.125, 0.5], abs=1e-9),
    "obs_code": ["033"] * 3,
    "mag": [21.5, None, 20.25],
}
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)

SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace("033,\n", "033,NaN\n").replace(",", "   "),
    "aligning tabs": CLEAN.replace("033,\n", "033,NaN\n").replace(",", "\t\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "stated delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "upper case": HEAD.upper() + BODY,
    "title": "Night log, December 2014\n\n" + CLEAN,
    "padded title": "Night log,,,,,\n,,,,,\n" + CLEAN,
    "comments": "# made by, among others\n# ra, dec in degrees\n" + HEAD + ROWS[0] + "# clouds\n" + "".join(ROWS[1:]),
    "commented header": "# a title\n#" + CLEAN,
    "empty rows": HEAD + "\n" + ROWS[0] + ",,,,,\n  \n" + "".join(ROWS[1:]) + ",,,,,\n\n",
    "joined files": HEAD + ROWS[0] + "\ufeff" + HEAD + "".join(ROWS[1:]),
    "units row": HEAD + "-,d,deg,deg,,mag\n---,---,---,---,---,---\n" + BODY,
    "quotes": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "trailing commas": HEAD + BODY.replace("\n", ",\n"),
    "pandas index": "," + HEAD + "".join(f"{k},{row}" for k, row in enumerate(ROWS)),
    "usual names": "Object,jd_utc,RA_deg,Dec (deg),observatory_code,Magnitude\n"
    + BODY.replace("57000.25", "2457000.75").replace("57000.5,", "2457001.0,").replace("57001.25", "2457001.75"),
    "iso times": CLEAN.replace("mjd_utc", "obsTime")
    .replace("57000.25", "2014-12-09T06:00:00Z")
    .replace("57000.5", "2014-12-09 02:00-10:00")
    .replace("57001.25", "2014-12-10T06:00:00.000Z"),
    "sexagesimal": CLEAN.replace("12.25,-0.2", "00:49:00.00,-00 12 00.0").replace(
        "12.375,60.125", "0h49m30s,+60d07m30s"
    ),
    "typeset minus": CLEAN.replace("-0.2", "−0.2"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
}


def rows_in(given):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PyssoWarning)
        return read_astrometry(given).select(list(EXPECTED)).to_pydict()


def astropy_table():
    columns = {"name": EXPECTED["object_id"], "mjd_utc": [57000.25, 57000.5, 57001.25], "stn": ["033"] * 3}
    columns |= {"ra": np.radians([12.25, 12.375, 359.5]) * units.rad, "dec": [-0.2, 60.125, 0.5] * units.deg}
    return Table(columns | {"mag": MaskedColumn([21.5, 0, 20.25], mask=[False, True, False])})


@pytest.mark.parametrize("how", SAVED_AS)
def test_a_file_as_people_save_it(write, how):
    assert rows_in(write("file.txt", SAVED_AS[how])) == EXPECTED


def test_a_code_page_is_assumed_with_a_warning_or_named(write):
    with pytest.warns(PyssoWarning, match="--encoding"):
        assert read_table(write("a.csv", CLEAN.encode("cp1252"))).texts("name")[0].as_py() == "Pelé"
    cyrillic = write("b.csv", CLEAN.replace("Pelé", "Веста").encode("cp1251"))
    assert read_table(cyrillic, "cp1251").texts("name")[0].as_py() == "Веста"


@pytest.mark.parametrize(
    ("name", "kind"), [("t.ecsv", "ascii.ecsv"), ("t.vot", "votable"), ("t.fits", "fits"), ("t.fits.gz", "fits")]
)
def test_astropys_containers_keep_their_units(tmp_path, name, kind):
    table = astropy_table()
    table["name"] = np.char.encode(table["name"], "utf-8") if kind == "fits" else table["name"]
    table.write(tmp_path / name, format=kind)
    assert rows_in(tmp_path / name) == EXPECTED


def test_tables_in_memory_json_and_sqlite(write, tmp_path):
    table = astropy_table()
    assert rows_in(table) == EXPECTED
    table["ra"] = table["ra"].to(units.deg)
    frame = table.to_pandas()
    arrow = pa.Table.from_pandas(frame)
    with closing(sqlite3.connect(tmp_path / "t.db")) as db:
        frame.to_sql('odd "name"', db, index=False)
    records = write("t.json", json.dumps(arrow.to_pylist()))
    for given in (
        frame,
        frame.set_index("name"),
        arrow,
        arrow.to_reader(1),
        arrow.to_pydict(),
        records,
        tmp_path / "t.db",
    ):
        assert rows_in(given) == EXPECTED


def test_astropys_times_and_coordinates(tmp_path):
    table = QTable(astropy_table())
    table["time"] = Time(table["mjd_utc"], format="mjd", scale="utc").tai
    table["where"] = SkyCoord(table["ra"], table["dec"]).galactic
    table.remove_columns(["mjd_utc", "ra", "dec"])
    table.write(tmp_path / "t.ecsv")
    assert rows_in(table) == rows_in(tmp_path / "t.ecsv") == EXPECTED


def test_globs_folders_and_hats(write, tmp_path):
    whole = read_table(write("whole.csv", CLEAN)).arrow
    for k in range(3):
        write(f"parts/[{k}].csv", HEAD + ROWS[k])
        path = write(f"hats/dataset/Norder=0/Dir=0/Npix={k}.parquet", "")
        pyarrow.parquet.write_table(whole[k : k + 1], path)
    write("hats/partition_info.csv", "Norder,Npix\n0,0\n")
    write("hats/dataset/_metadata", "PAR1")
    for given in ("parts", "parts/*.csv", "hats"):
        assert rows_in(tmp_path / given) == EXPECTED
    assert len(read_astrometry(tmp_path / "parts/[0].csv")) == 1
    with pytest.raises(InputError, match="no file matches"):
        list(open_sources(tmp_path / "*.fits"))


def test_rows_and_lines_are_counted_across_blocks(write, monkeypatch):
    blocks = TextFile.blocks
    monkeypatch.setattr(TextFile, "blocks", lambda self, size=0: blocks(self, 64))
    rows = [f'{k},"a\r\nb",{k}.5\r\n' if k % 7 == 0 else f"{k},c,{k}.5\r\n" for k in range(100)]
    table = read_table(write("t.csv", "# note\r\nid,note,ra\r\n" + "".join(rows) + "\r\n100,c,x\r\n"))
    assert table.integers("id").to_pylist() == list(range(101))
    with pytest.raises(InputError, match=r"row 101 \(line 119\), column 'ra': 'x'"):
        table.numbers("ra")


def test_exact_case_wins(write):
    table = read_table(write("t.csv", "M,m,q,Q,Ra,rA\n1,2,3,4,5,6\n"))
    assert [table.numbers(table.require(name))[0] for name in "MmqQ"] == [1, 2, 3, 4]
    with pytest.raises(InputError, match="could each be 'ra'"):
        table.find("ra")


def test_a_comma_that_could_be_either_is_refused(write):
    with pytest.raises(InputError, match="'1,234' could have a decimal comma"):
        read_table(write("t.tsv", "a\tb\n1,234\t5\n")).numbers("a")
    table = read_table(write("t.csv", 'a,b\n"57,000.5",0.5d0\n"1,234,567",.564\n'))
    assert [list(table.numbers(name)) for name in "ab"] == [[57000.5, 1234567], [0.5, 0.564]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6\n", "no header line"),
        ("u,v\n1,2\nra,dec\n3,4\n", "line 2: is a row of values, but stands above"),
        ("a,b\n1," + "2" * (limits.LINE_BYTES + 1) + "\n", "longer than the limit"),
        (",".join(f"c{k}" for k in range(limits.COLUMNS + 1)), "the limit is 5,000"),
        ("<ades>" + "<a>" * 100, "deeper than the limit"),
        ('<!DOCTYPE ades [<!ENTITY a "b">]><ades>&a;</ades>', "entity"),
        ('<VOTABLE><STREAM href="rows.bin"/></VOTABLE>', "fetches nothing"),
        ('a,b\n1,"2\n3,4\n5,6\n7,8\n9,0\n', "quotation mark"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot be read"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"PK\x03\x04", "save it as CSV"),
        ("[" * 5 + "{", "no header|JSON"),
    ],
    ids=range(13),
)
def test_what_cannot_be_read_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write("file", content))


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!"])
@pytest.mark.parametrize("rows", ["{},1\n2,3\n", "2,3\n{},1\n"])
def test_a_spreadsheet_error_is_a_bad_value_and_not_a_comment(tmp_path, cell, rows):
    (path := tmp_path / "table.csv").write_text("ra,dec\n" + rows.format(cell))
    table = read_table(path)
    assert len(table) == 2
    with pytest.raises(InputError, match=cell):
        table.numbers("ra", required=True)


@pytest.mark.parametrize(
    ("text", "columns", "n_rows"),
    [("chip\nleft side\nXY 01\nB\n", ["chip"], 3), ("Survey\nwhen alpha\n1.5 2.5\n", ["when", "alpha"], 1)],
)
def test_a_lone_word_is_a_columns_name_unless_a_table_follows(tmp_path, text, columns, n_rows):
    (path := tmp_path / "list.txt").write_text(text)
    table = read_table(path)
    assert (list(table.source.columns), len(table)) == (columns, n_rows)


def test_an_sqlite_column_may_change_its_type_after_many_rows(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "long.db")) as db, db:
        db.execute("CREATE TABLE visits (id, depth, name)")
        db.executemany("INSERT INTO visits VALUES (?, ?, ?)", [(k, None, k) for k in range(5000)] + [(0.5, 24, "x")])
    table = read_table(path)
    assert table.numbers("id").tolist() == [*range(5000), 0.5]
    assert (table.numbers("depth")[-1], table.texts("name").to_pylist()[-2:]) == (24, ["4999", "x"])
