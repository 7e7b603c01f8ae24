"""Convert the columns of a user's exposures and detections to pysso's own names and units."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.formats.bands import plain_bands
from pysso.formats.detections import ps1, rubin_flags
from pysso.formats.detections.mapping import Plan
from pysso.formats.detections.names import name_columns, read_names
from pysso.formats.ids import prefixed_ids, read_ids
from pysso.formats.tables import values
from pysso.formats.tables.table import UserTable, name_key
from pysso.runtime.arrow import nullable
from pysso.runtime.types import Floats

Columns = dict[str, pa.Array]

_AB_MAG_OF_1_JY = 8.90


def frame_columns(plan: Plan) -> list[str]:
    """Return the columns that state each row's frame or equinox, or none if the RA column's own name states it."""
    own = plan.readings["ra"].column.lower() if "ra" in plan.readings else ""
    names = () if "2000" in own or "icrs" in own else ("equinox", "radesys", "radecsys", "coord_frame", "coord_sys")
    return [column for name in names if (column := plan.source.find(name))]


def read_radec(plan: Plan, chunk: UserTable) -> tuple[Floats, Floats]:
    """Return RA, from 0 to 360, and Dec in degrees. A row that is stated not to be ICRS or J2000 is refused."""
    plan.require("ra", "dec")
    for frame in frame_columns(plan):
        is_2000 = values.matches(chunk.texts(frame).fill_null("2000"), r"(?i)^(J? ?2000([.,]0*)?|ICR[SF]\d?|FK5)$")
        chunk.check(is_2000, frame, "is not J2000; convert the positions to the ICRS")
    ra, dec = plan.numbers(chunk, "ra", required=True), plan.numbers(chunk, "dec", required=True)
    if len(ra) and (ra.min() < 0 or ra.max() >= 360):
        table, column = plan.cells(chunk, "ra")
        table.check((ra >= -180) & (ra <= 360), column, "is outside the range 0 to 360 degrees")
        if ra.min() < 0:
            plan.warn(f"column {column!r} has negative right ascensions, to which 360 degrees are added")
        ra = ra % 360 % 360  # Twice, since a tiny negative angle first rounds up to 360.
    return ra, dec


def read_keys(plan: Plan, chunk: UserTable, name: str, required: bool = True) -> tuple[pa.Array, pa.Array]:
    """Return the id field `name` as int64 keys, and as the user's text wherever that is not the key itself."""
    if not plan.has(name):
        return pa.nulls(len(chunk), pa.int64()), pa.nulls(len(chunk), pa.string())
    table, column = plan.cells(chunk, name)
    keys, texts = read_ids(table, column)
    if required and keys.null_count:
        table.check(values.flags(keys.is_valid()), column, "is not allowed here: an id is needed")
    keys = ps1.frame_numbers(keys) if name == "exposure_id" and ps1.uses_image_ids(plan) else keys
    return prefixed_ids(plan.options.id_prefix, keys, texts) if plan.options.id_prefix else (keys, texts)


def _band_names(plan: Plan, chunk: UserTable) -> pa.Array:
    """Return the band column as text. Outside their own layouts, `fid` and `filterID` are decoded with a warning."""
    texts, column = plan.texts(chunk, "band"), plan.readings["band"].column if "band" in plan.readings else ""
    letters = {"fid": "gri", "filterid": "grizy"}.get(name_key(column))
    if not letters or plan.layout.numbered_bands or values.matches(texts, "[A-Za-z]").any():
        return texts
    numbers = chunk.numbers(column)
    if not (np.isin(numbers, range(1, len(letters) + 1)) | np.isnan(numbers)).all():
        plan.warn(f"column {column!r} does not number the bands {letters} from 1, so it is not used")
        return pa.nulls(len(chunk), pa.string())
    plan.warn(f"column {column!r} is read as the bands {letters}, numbered from 1; if it is not, give --map band=none")
    return pa.array(list(letters)).take(pa.array(numbers - 1, from_pandas=True).cast(pa.int64()))


def read_bands(plan: Plan, chunk: UserTable) -> pa.Array:
    """Return each row's plain band name, decoding band numbers in the layouts that use them."""
    names, letters = _band_names(plan, chunk), plan.layout.numbered_bands
    if letters and plan.has("band"):
        coded, (table, column) = names.dictionary_encode(), plan.cells(chunk, "band")
        numbers = values.floats(pa.array(values.parse_numbers(coded.dictionary, True)).take(coded.indices))
        is_band = np.isin(numbers, range(1, len(letters) + 1))
        is_name = np.isnan(numbers)
        why = f"is not one of 1 to {len(letters)}, for {letters}"
        table.check(is_band | is_name | (numbers == values.MISSING), column, why)
        decoded = pa.array(list(letters)).take(pa.array(np.where(is_band, numbers - 1, 0).astype(int), mask=~is_band))
        names = pc.if_else(is_name, names, decoded)
    return plain_bands(names)


def read_positive(plan: Plan, chunk: UserTable, name: str) -> Floats:
    """Return a numeric field with its zeros, which mean "not stated", replaced by NaN with a warning."""
    numbers = plan.numbers(chunk, name)
    if (numbers == 0).any():
        plan.warn(f"column {plan.cells(chunk, name)[1]!r} has values of zero, which are taken as not stated")
        return np.where(numbers == 0, np.nan, numbers)
    return numbers


def read_conditions(plan: Plan, chunk: UserTable) -> Columns:
    """Return the optional columns of exposures: band, depth, seeing, radius, duration, fill factor and rotation."""
    numbers = {name: read_positive(plan, chunk, name) for name in ("limit_mag", "fwhm_arcsec", "radius_deg")}
    numbers |= {name: plan.numbers(chunk, name) for name in ("exposure_s", "fill_factor", "rotation_deg")}
    return {"band": read_bands(plan, chunk)} | {name: nullable(column) for name, column in numbers.items()}


def _sigma_arcsec(plan: Plan, chunk: UserTable) -> Floats | None:
    """Return each detection's astrometric error in arcsec, or None if the table gives none.

    Separate errors in RA and Dec are combined as their root mean square.
    """
    axes = [read_positive(plan, chunk, name) for name in ("sigma_ra_arcsec", "sigma_dec_arcsec") if plan.has(name)]
    if "sigma_arcsec" in plan.readings or not axes:
        return read_positive(plan, chunk, "sigma_arcsec") if plan.has("sigma_arcsec") else None
    both = np.sqrt((axes[0] ** 2 + axes[-1] ** 2) / 2)
    either = np.where(np.isnan(both), np.fmax(axes[0], axes[-1]), both)
    return np.where(np.isnan(either), plan.numbers(chunk, "sigma_arcsec"), either)


def _photometry(plan: Plan, chunk: UserTable) -> dict[str, Floats]:
    """Return whichever of `mag` and `mag_err` the table gives. Without magnitudes, fluxes are converted to AB."""
    if plan.has("flux_jy") and not plan.has("mag"):
        flux = plan.numbers(chunk, "flux_jy")
        flux = np.where(flux > 0, flux, np.nan)
        mag_err = 2.5 / np.log(10) * read_positive(plan, chunk, "flux_err_jy") / flux
        return {"mag": _AB_MAG_OF_1_JY - 2.5 * np.log10(flux), "mag_err": mag_err}
    found = {}
    if plan.has("mag"):
        mag, (table, column) = plan.numbers(chunk, "mag"), plan.cells(chunk, "mag")
        found["mag"] = mag = mask_placeholder_mags(mag)
        table.check(~(np.abs(mag) > 50), column, "is not a magnitude; for a flux, give --map flux=COLUMN:UNIT")
        if selected := chunk.find("selPhot"):
            found["mag"] = np.where(values.matches(chunk.texts(selected), "^[Dd]$"), np.nan, mag)
    if plan.has("mag_err"):
        found["mag_err"] = mask_placeholder_mags(read_positive(plan, chunk, "mag_err"))
    return found


def mask_placeholder_mags(mag: Floats) -> Floats:
    """Replace with NaN the 99, 99.99, −99 or 999 that photometry programs write for an unmeasured magnitude."""
    if not (np.abs(mag) >= 99).any():
        return mag
    return np.where(np.isin(np.floor(np.abs(mag)), (99, 999, 9999)), np.nan, mag)


def _trails(plan: Plan, chunk: UserTable) -> Columns:
    """Return the columns of the trails' lengths and angles, if the table has both.

    A row has neither unless both are usable. A fit that fails leaves any number, and heliolinx writes a length of 0.
    """
    names = ("trail_length_arcsec", "trail_angle_deg")
    if not all(map(plan.has, names)):
        if any(map(plan.has, names)) and not plan.left_out & set(names):
            plan.warn(f"has only one of {' and '.join(names)}, so its trails are not used; see --map")
        return {}
    length_arcsec, angle_deg = (plan.numbers(chunk, name) for name in names)
    is_usable = (length_arcsec.astype(np.float32) > 0) & ~np.isnan(angle_deg)
    measured = zip(names, (length_arcsec, angle_deg % 180), strict=True)
    return {name: nullable(np.where(is_usable, column, np.nan).astype(np.float32)) for name, column in measured}


def read_measurements(plan: Plan, chunk: UserTable) -> Columns:
    """Return the detections' `ra` and `dec` in degrees, and whichever optional columns the table has.

    Those are `sigma_arcsec, mag, mag_err, flags, chip, cell, x, y`, `object_name`, and those of a trail.
    """
    ra, dec = read_radec(plan, chunk)
    columns = {"ra": pa.array(ra), "dec": pa.array(dec)}
    if (sigma_arcsec := _sigma_arcsec(plan, chunk)) is not None:
        columns["sigma_arcsec"] = nullable(sigma_arcsec)
    columns |= {name: nullable(numbers) for name, numbers in _photometry(plan, chunk).items()}
    if plan.has("flags"):
        table, column = plan.cells(chunk, "flags")
        flags = table.integers(column)
        flags = pc.if_else(pc.equal(flags, values.MISSING), None, flags)
        columns["flags"] = pc.bit_wise_and(flags, ps1.BAD_BITS) if name_key(column) == "infoflag" else flags
    if rubin_flags.flag_columns(plan):
        flags = pa.array(rubin_flags.read_flags(plan, chunk))
        columns["flags"] = pc.bit_wise_or(columns["flags"].fill_null(0), flags) if "flags" in columns else flags
    for name in filter(plan.has, ("chip", "cell")):
        table, column = plan.cells(chunk, name)
        columns[name] = table.names(column)
    columns |= {name: nullable(plan.numbers(chunk, name)) for name in ("x", "y") if plan.has(name)}
    if plan.layout.name == "ps1":
        columns |= ps1.read_camera_positions(plan, chunk)
    elif any((pc.max(columns[axis]).as_py() or 0) > ps1.CELL_PITCH[axis] for axis in "xy" if axis in columns):
        plan.warn(
            "x and y go beyond a Pan-STARRS cell, whose edges the mask cuts by default; change those settings, "
            "or leave the columns out with --map x=none --map y=none"
        )
    if name_columns(plan) or plan.has("object_name"):
        columns["object_name"] = read_names(plan, chunk)
    return columns | _trails(plan, chunk)
