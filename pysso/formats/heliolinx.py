"""Read and write the files of the heliolinx programs: hypotheses, the inputs of `make_tracklets`, and linkages.

In those files, vectors are heliocentric on the J2000 ecliptic, in km and km/s, and times are UTC.
"""

import math
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import InputError
from pysso.formats.linkages import GivenLinkages
from pysso.formats.tables import values
from pysso.formats.tables.containers import read_table
from pysso.formats.tables.table import UserTable, quoted
from pysso.formats.tables.text import TextFile
from pysso.runtime.arrow import lists
from pysso.runtime.types import FilePath, Floats, Ints
from pysso.settings.limits import HYPOTHESES
from pysso.sky import stations
from pysso.sky.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2, MJD_ZERO, MJD_ZERO_JD
from pysso.sky.planets import EARTH, FIRST_MJD, LAST_MJD, SUN, body_state
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import ecliptic_to_icrs, icrs_to_ecliptic

COLUMN_KEYWORDS = ("IDCOL", "MJDCOL", "RACOL", "DECCOL", "MAGCOL", "BANDCOL", "OBSCODECOL")
"""The columns of an exported file of detections, in order."""

_TO_KM = np.repeat([AU_KM, AU_KM / DAY_S], 3)
_MAX_R_AU, _MAX_RATE_AU_DAY, _MAX_ACCELERATION = 1e5, 1.0, 1e3
_EPHEMERIS_MARGIN_DAYS = 30
_TEST_STATION = "F51"  # `make_tracklets` tests its list of stations by looking this one up.


def read_hypotheses(path: FilePath) -> Floats:
    """Read a file of heliocentric hypotheses, whose first line may be a header, as an (n, 3) array.

    The columns are the distance r (au), its rate (au/day) and its acceleration (in units of -GM/r²).
    """
    rows, started = [], False
    for number, line in enumerate(TextFile(Path(path)).lines(), 1):
        words = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        if not words:
            continue
        numbers = [_float_or_none(word.strip('"')) for word in words[:3]]
        is_header, started = not started and all(value is None for value in numbers), True
        if is_header:
            continue
        location = f"{path}, line {number}: {quoted(line)}"
        if len(numbers) < 3 or not all(value is not None and math.isfinite(value) for value in numbers):
            raise InputError(f"{location} is not three numbers: r in au, its rate in au/day, and its acceleration")
        r_au, rate, acceleration = (float(value or 0) for value in numbers)
        if not (0 < r_au <= _MAX_R_AU and abs(rate) <= _MAX_RATE_AU_DAY and abs(acceleration) <= _MAX_ACCELERATION):
            raise InputError(
                f"{location} is out of range: r must be above 0 and at most {_MAX_R_AU:g} au, its rate within "
                f"{_MAX_RATE_AU_DAY:g} au/day, and its acceleration within {_MAX_ACCELERATION:g} times gravity's"
            )
        rows.append((r_au, rate, acceleration))
        if len(rows) > HYPOTHESES:
            raise InputError(f"{path}: holds more than the limit of {HYPOTHESES:,} hypotheses")
    if not rows:
        raise InputError(f"{path}: holds no hypotheses")
    return np.array(rows)


def _float_or_none(word: str) -> float | None:
    """Return a word as a float, or None if it is not a number."""
    try:
        return float(word)
    except ValueError:
        return None


def hypotheses_text(hypotheses: Floats) -> str:
    """Return the text of a hypothesis file, given an (n, 3) array in the units of `read_hypotheses`."""
    lines = (f"{r_au:.8f} {rate:.10f} {acceleration:.8f}\n" for r_au, rate, acceleration in hypotheses)
    return "#r(AU) rdot(AU/day) mean_accel\n" + "".join(lines)


def columns_text() -> str:
    """Return the text of the column-format file that tells `make_tracklets` how exported detections are laid out."""
    return "".join(f"{keyword} {number}\n" for number, keyword in enumerate(COLUMN_KEYWORDS, 1))


def write_detections(detections: pa.RecordBatchReader, path: Path) -> int:
    """Stream detections to the CSV file that `columns_text` describes, and return its number of lines.

    heliolinx reads no quotes or blanks, and keeps four characters of a band.
    """
    import pyarrow.csv

    def plain(batch: pa.RecordBatch) -> pa.RecordBatch:
        band = pc.utf8_slice_codeunits(
            pc.replace_substring_regex(batch["band"].fill_null(""), "[^A-Za-z0-9]", ""), 0, 4
        )
        columns = {name: batch[name] for name in ("detection_id", "mjd_utc", "ra", "dec")}
        columns |= {"mag": batch["mag"].fill_null(0), "band": pc.if_else(pc.equal(band, ""), "V", band)}
        return pa.record_batch(columns | {"obs_code": batch["obs_code"]})

    schema, n_lines = plain(pa.RecordBatch.from_pylist([], detections.schema)).schema, 1
    with pyarrow.csv.CSVWriter(path, schema, write_options=pyarrow.csv.WriteOptions(quoting_style="none")) as writer:
        for batch in detections:
            writer.write_batch(plain(batch))
            n_lines += len(batch)
    return n_lines


def images_text(exposures: pa.Table) -> str:
    """Return the text of the image file for `make_tracklets`: each exposure's UTC MJD, pointing (deg) and station."""
    return "".join("{mjd_utc:.10f} {ra:.8f} {dec:.8f} {obs_code}\n".format(**row) for row in exposures.to_pylist())


def stations_text(obs_codes: list[str]) -> str:
    """Return these stations' lines in the format of the MPC's list of observatory codes. Each must be a fixed site."""
    obs_codes = sorted({*obs_codes, _TEST_STATION})
    if moving := [code for code in obs_codes if not stations.is_fixed(code)]:
        raise InputError(f"station {moving[0]} has no fixed position on the Earth, which heliolinx needs")
    lines = (
        "{0} {Longitude:9.5f}{cos:8.6f}{sin:+9.6f}{0}\n".format(code, **stations.listing()[code]) for code in obs_codes
    )
    return "Code  Long.   cos      sin    Name\n" + "".join(lines)


def earth_text(first_mjd: float, last_mjd: float) -> str:
    """Return the Earth's daily heliocentric ecliptic state (km, km/s) as the text of a JPL Horizons vector table.

    It covers the given span, with a margin of 30 days on each side.
    """
    days = np.arange(math.floor(first_mjd) - _EPHEMERIS_MARGIN_DAYS, last_mjd + _EPHEMERIS_MARGIN_DAYS, dtype=float)
    states = icrs_to_ecliptic(body_state(EARTH, days) - body_state(SUN, days)) * _TO_KM
    dates = np.datetime64(MJD_ZERO, "D") + days.astype("timedelta64[D]")
    lines = (
        f"{day + MJD_ZERO_JD:.9f}, A.D. {date} 00:00:00.0000, "
        + "".join(f"{x:.15E}, " for x in (*state, 0, 0, 0))
        + "\n"
        for day, date, state in zip(days, dates, states, strict=True)
    )
    return "$$SOE\n" + "".join(lines) + "$$EOE\n"


def _read_output_table(path: FilePath) -> UserTable:
    """Read one of heliolinx's CSV files, which may hold only a header.

    Rows are referred to by their index, so a commented-out row is refused.
    """
    header, n_rows = "", 0
    for number, line in enumerate(TextFile(Path(path)).lines(), 1):
        if header and line.startswith("#") and "," in line:
            raise InputError(f"{path}, line {number}: {quoted(line)} is not a row, and would shift those after it")
        n_rows += bool(header and line.strip())
        header = header or (line if "," in line else "")
    if header.startswith("#") and not n_rows:
        return read_table(pa.table({name: pa.array([], pa.string()) for name in header[1:].strip().split(",")}))
    return read_table(path)


def _integer_column(table: UserTable, name: str) -> Ints:
    """Return a required column of whole numbers."""
    return np.array(table.integers(table.require(name), required=True), dtype=np.int64)


def _float_columns(table: UserTable, *names: str, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return required numeric columns as an (n_rows, n_names) array, refusing values outside `low` to `high`."""
    # `UserTable.numbers` can take -999 for a missing value, but here it is a valid coordinate.
    columns = [table.require(name) for name in names]
    return np.column_stack([table.within(table.any_numbers(c), c, True, low, high) for c in columns])


def _linkages_from_summary(table: UserTable) -> pa.Table:
    """Convert heliolinx's linkage summary to a table of each linkage's number, hypothesis and barycentric ICRS state.

    The state is in au and au/day, at the linkage's reference time.
    """
    from pysso.orbits.kepler import advance_states

    number = _integer_column(table, "clusternum")
    first = np.zeros(len(number), np.bool_)
    first[np.unique(number, return_index=True)[1]] = True
    table.check(first, table.require("clusternum"), "is given twice")
    reference_utc = _float_columns(table, "reference_MJD", low=FIRST_MJD, high=LAST_MJD)[:, 0]
    orbit_utc = _float_columns(table, "orbit_MJD", low=FIRST_MJD, high=LAST_MJD)[:, 0]
    # `heliolinc` gives only each cluster's mean state; `link_purify` adds a fitted one.
    fitted = orbit_utc != 0
    mean = _float_columns(table, "posX", "posY", "posZ", "velX", "velY", "velZ")
    states = np.where(fitted[:, None], _float_columns(table, *(f"orbit{v}{x}" for v in ("", "V") for x in "XYZ")), mean)
    states = ecliptic_to_icrs(states / _TO_KM)
    table.check(np.linalg.norm(states[:, :3], axis=1) > 0, table.require("posX"), "puts the object at the Sun's centre")
    states = advance_states(states, np.where(fitted, reference_utc - orbit_utc, 0.0), GM_SUN_AU3_DAY2)
    table.check(np.isfinite(states.sum(axis=1)), table.require("orbitX"), "begins a state that is no orbit")
    epoch_tdb, r_au = utc_to_tdb(reference_utc), _float_columns(table, "heliohyp0", low=1e-3, high=_MAX_R_AU)[:, 0]
    rate_km_s, acceleration_m_s2 = _float_columns(table, "heliohyp1", "heliohyp2").T
    columns = {
        "number": number,
        "r_au": r_au,
        "r_rate_au_day": rate_km_s * DAY_S / AU_KM,
        "r_acceleration": -acceleration_m_s2 / 1000 * DAY_S**2 / AU_KM * r_au**2 / GM_SUN_AU3_DAY2,
        "epoch_mjd_tdb": epoch_tdb,
        "state": lists(states + body_state(SUN, epoch_tdb)),
    }
    return pa.table(columns)


def read_linkages(pairdets: FilePath, summary: FilePath, members: FilePath) -> GivenLinkages:
    """Read linkages from the files that `heliolinc` and `link_purify` call `-pairdets`, `-outsum` and `-clust2det`."""
    listed, paired = _read_output_table(members), _read_output_table(pairdets)
    linkages, number, detection_row = (
        _linkages_from_summary(_read_output_table(summary)),
        _integer_column(listed, "clusternum"),
        _integer_column(listed, "detnum"),
    )
    listed.check(np.isin(number, linkages["number"]), listed.require("clusternum"), f"is not a linkage of {summary}")
    listed.check(
        (detection_row >= 0) & (detection_row < len(paired)), listed.require("detnum"), f"is not a row of {pairdets}"
    )
    if len(empty := np.setdiff1d(linkages["number"], number)):
        raise InputError(f"{members}: lists no detections of linkage {empty[0]} of {summary}")
    used = np.unique(detection_row)
    detections = {
        "mjd_utc": _float_columns(paired, "MJD", low=FIRST_MJD, high=LAST_MJD)[used, 0],
        "ra": _float_columns(paired, "RA", low=-360, high=360)[used, 0] % 360,
        "dec": _float_columns(paired, "Dec", low=-90, high=90)[used, 0],
        "obs_code": paired.texts(paired.require("obscode"), required=True).take(used),
    }
    rows = pa.table({"number": number, "row_index": np.searchsorted(used, detection_row)})
    detections |= {"row_index": np.arange(len(used)), "file_row": used + 1}
    return GivenLinkages(
        os.fspath(summary), linkages, rows, _whole_ids(paired, used), pa.table(detections), os.fspath(pairdets)
    )


def _whole_ids(paired: UserTable, rows: Ints) -> Ints | None:
    """Return the ids in some rows of the `-pairdets` file, if they could be an export's: all whole numbers."""
    if (column := paired.find("idstring")) is None:
        return None
    texts = paired.texts(column).take(rows).fill_null("")
    return np.array(texts.cast(pa.int64())) if values.matches(texts, r"^\d{1,18}$").all() else None
