"""Convert the store's tables of exposures and detections into the records that the linkers' kernels take."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pysso.linking.catalogue import DEG2_SR, DETECTION, EXPOSURE, MAG_BINS, DetectionRecords, ExposureRecords
from pysso.linking.index import build_index
from pysso.linking.priors import DISTANT, Sought
from pysso.observing.colours import typical_colours_mag
from pysso.observing.fields import FieldIndex, index_fields
from pysso.observing.time_order import in_time_order
from pysso.orbits.fit import Observations
from pysso.runtime.arrow import floats, ints, observers_au, rows_by_id
from pysso.runtime.types import Floats, Ints
from pysso.settings import Settings
from pysso.sky.constants import ARCSEC_RAD, AU_KM, DAY_S
from pysso.sky.vectors import unit_vectors

_DEFAULT_FILL = 0.9
_MIN_REACH_RAD = 1e-3


def sought_by(settings: Settings) -> Sought:
    """Return the kinds of object that the settings ask for, as kernels take them."""
    return Sought(True, settings.link.max_excess_km_s * DAY_S / AU_KM) if settings.link.seeks_near else DISTANT


class DetectionColumns(NamedTuple):
    """A table of detections as arrays, in its own order, with rows of exposures in place of their ids."""

    directions: Floats
    sigma_rad: Floats
    mag: Floats
    mag_err: Floats
    exposure: Ints


def _coded(table: pa.Table, name: str) -> tuple[NDArray[np.str_], Ints]:
    """Return the distinct values of a column of text, in order and with null as empty, and each row's index in them."""
    coded = table[name].cast(pa.string()).fill_null("").combine_chunks().dictionary_encode()
    values, rank = np.unique(np.array(coded.dictionary.to_pylist(), dtype=str), return_inverse=True)
    return values, rank[np.asarray(coded.indices)]


def load_exposures(table: pa.Table, settings: Settings) -> ExposureRecords:
    """Return sorted, indexed records for a table with the columns of `exposures` and `exposure_backgrounds`."""
    if (np.diff(order := in_time_order(table)) < 0).any():
        table = table.take(order)
    rows, night = np.zeros(len(table), EXPOSURE), ints(table, "night")
    centres, reach_rad = unit_vectors(floats(table, "ra"), floats(table, "dec")), np.radians(floats(table, "reach_deg"))
    nights, night_starts, rows["night"] = np.unique(night, return_index=True, return_inverse=True)
    rows["mjd_tdb"], rows["observer_au"], rows["centre"] = floats(table, "mjd_tdb"), observers_au(table), centres
    rows["station"] = _coded(table, "obs_code")[1]
    rows["reach_rad"], rows["limit_mag"] = reach_rad, floats(table, "limit_mag")
    rows["radius_rad"] = np.fmin(np.radians(floats(table, "radius_deg")), rows["reach_rad"])
    rows["cos_radius"] = np.cos(rows["radius_rad"])
    rows["fill_factor"] = np.nan_to_num(floats(table, "fill_factor"), nan=_DEFAULT_FILL)
    bands, band = _coded(table, "band")
    rows["colour_mag"] = typical_colours_mag(bands, settings)[band]
    rows["clutter_sr"] = floats(table, "clutter_deg2") / DEG2_SR
    rows["still_sr"] = floats(table, "still_deg2") / DEG2_SR
    rows["distant_sr"] = floats(table, "distant_deg2") / DEG2_SR
    rows["movers_sr"] = floats(table, "movers_day2_deg4") / DEG2_SR**2
    histograms = table["mag_density"].combine_chunks()
    if histograms.null_count == len(table):
        rows["mag_density"] = np.nan
    else:
        rows["mag_density"] = histograms.flatten().to_numpy(False).reshape(len(table), MAG_BINS)
    max_reach_rad = float(reach_rad.max(initial=_MIN_REACH_RAD))
    starts, fields = np.append(night_starts, len(rows)), index_fields(night, centres, reach_rad)
    return ExposureRecords(rows, ints(table, "exposure_id"), nights, starts, fields, max_reach_rad)


def one_night(exposures: ExposureRecords, night: int) -> ExposureRecords:
    """Return the records of one of the nights, as `load_exposures` would give them for that night alone."""
    (start, end), fields = exposures.night_starts[night : night + 2], exposures.fields
    rows, starts = exposures.rows[start:end].copy(), np.array([0, end - start])
    rows["night"], own = 0, slice(night, night + 1)
    index = FieldIndex(
        starts[1:],
        fields.max_radius_rad[own],
        fields.exposure[start:end] - start,
        fields.centres[start:end],
        fields.radius_rad[start:end],
    )
    max_reach_rad = max(float(fields.max_radius_rad[night]), _MIN_REACH_RAD)
    return ExposureRecords(rows, exposures.ids[start:end], exposures.nights[own], starts, index, max_reach_rad)


def sigmas_rad(table: pa.Table, settings: Settings) -> Floats:
    """Return the astrometric error that the search uses for each detection, in radians.

    It is the table's `sigma_arcsec`, or the default where that is null, and never less than the settings' floor.
    """
    stated = np.nan_to_num(floats(table, "sigma_arcsec"), nan=settings.tracklets.default_sigma_arcsec)
    return np.asarray(np.maximum(stated, settings.tracklets.min_sigma_arcsec) * ARCSEC_RAD)


def detection_columns(
    table: pa.Table, directions: Floats, exposures: ExposureRecords, settings: Settings
) -> DetectionColumns:
    """Return a table of detections as arrays, with the errors that the search uses.

    `directions` has each detection's unit vector, and `exposures` must hold every exposure that the table names.
    """
    mag_err = np.nan_to_num(floats(table, "mag_err"), nan=settings.tracklets.default_mag_err)
    exposure = rows_by_id(ints(table, "exposure_id"), exposures.ids)
    return DetectionColumns(directions, sigmas_rad(table, settings), floats(table, "mag"), mag_err, exposure)


def index_detections(given: DetectionColumns, exposures: ExposureRecords, row_height_rad: float) -> DetectionRecords:
    """Return records for some detections, sorted into a sky index whose rows are `row_height_rad` high."""
    night, ties = exposures.rows["night"][given.exposure], (given.sigma_rad, given.mag, given.exposure)
    index, order = build_index(night, len(exposures.nights), given.directions, row_height_rad, ties)
    rows = np.empty(len(order), DETECTION)
    rows["direction"] = index.directions
    for name in ("sigma_rad", "mag", "mag_err", "exposure"):
        rows[name] = getattr(given, name)[order]
    return DetectionRecords(rows, order, index)


def load_detections(
    table: pa.Table, directions: Floats, exposures: ExposureRecords, settings: Settings, row_height_rad: float
) -> DetectionRecords:
    """Return indexed records for a table of detections, by `detection_columns` and `index_detections`."""
    return index_detections(detection_columns(table, directions, exposures, settings), exposures, row_height_rad)


def observations_of(table: pa.Table, settings: Settings) -> Observations:
    """Return a table of detections, with their times and observers' positions, as the input of an orbit fit."""
    observer_au = observers_au(table)
    directions, sigma_rad = unit_vectors(floats(table, "ra"), floats(table, "dec")), sigmas_rad(table, settings)
    return Observations(floats(table, "mjd_tdb"), observer_au, directions, np.column_stack([sigma_rad, sigma_rad]))
