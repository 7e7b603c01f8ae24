"""Convert the store's tables of exposures and detections into the records that the linkers' kernels take."""

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import DEG2_SR, DETECTION, EXPOSURE, MAG_BINS, DetectionRecords, ExposureRecords
from pysso.linking.index import build_index
from pysso.linking.priors import Sought
from pysso.observing.colours import typical_colours_mag
from pysso.observing.exposures import exposures_from
from pysso.observing.fields import index_fields
from pysso.orbits.fit import Observations
from pysso.runtime.arrow import floats, ints, observers_au, rows_by_id, rows_of
from pysso.runtime.types import Floats
from pysso.settings import Settings
from pysso.sky.constants import ARCSEC_RAD, AU_KM, DAY_S
from pysso.sky.vectors import unit_vectors

_DEFAULT_FILL = 0.9


def sought_by(settings: Settings) -> Sought:
    """Return the kinds of object that the settings ask for, as kernels take them."""
    return Sought(settings.link.seeks_near, settings.link.max_excess_km_s * DAY_S / AU_KM)


def load_exposures(table: pa.Table, settings: Settings) -> ExposureRecords:
    """Return sorted, indexed records for a table with the columns of `exposures` and `exposure_backgrounds`."""
    table = table.sort_by([(name, "ascending") for name in ("night", "mjd_tdb", "ra", "dec", "exposure_id")])
    exposures, rows = exposures_from(table, np.radians(floats(table, "reach_deg"))), np.zeros(len(table), EXPOSURE)
    nights, night_starts, rows["night"] = np.unique(exposures.night, return_index=True, return_inverse=True)
    rows["mjd_tdb"], rows["observer_au"], rows["centre"] = exposures.mjd_tdb, exposures.observer_au, exposures.centres
    rows["station"] = np.unique(np.array(table["obs_code"].to_pylist(), dtype=str), return_inverse=True)[1]
    rows["reach_rad"], rows["limit_mag"] = exposures.radius_rad, floats(table, "limit_mag")
    rows["radius_rad"] = np.fmin(np.radians(floats(table, "radius_deg")), rows["reach_rad"])
    rows["cos_radius"] = np.cos(rows["radius_rad"])
    rows["fill_factor"] = np.nan_to_num(floats(table, "fill_factor"), nan=_DEFAULT_FILL)
    rows["colour_mag"] = typical_colours_mag(exposures.band, settings)
    rows["clutter_sr"] = floats(table, "clutter_deg2") / DEG2_SR
    rows["still_sr"] = floats(table, "still_deg2") / DEG2_SR
    rows["distant_sr"] = floats(table, "distant_deg2") / DEG2_SR
    rows["movers_sr"] = floats(table, "movers_day2_deg4") / DEG2_SR**2
    rows["mag_density"] = rows_of(table, "mag_density", MAG_BINS)
    max_reach_rad = float(rows["reach_rad"].max(initial=1e-3))
    fields = index_fields(exposures.night, exposures.centres, exposures.radius_rad)
    starts = np.append(night_starts, len(rows))
    return ExposureRecords(rows, ints(table, "exposure_id"), nights, starts, fields, max_reach_rad)


def sigmas_rad(table: pa.Table, settings: Settings) -> Floats:
    """Return the astrometric error that the search uses for each detection, in radians.

    It is the table's `sigma_arcsec`, or the default where that is null, and never less than the settings' floor.
    """
    stated = np.nan_to_num(floats(table, "sigma_arcsec"), nan=settings.tracklets.default_sigma_arcsec)
    return np.asarray(np.maximum(stated, settings.tracklets.min_sigma_arcsec) * ARCSEC_RAD)


def load_detections(
    table: pa.Table, directions: Floats, exposures: ExposureRecords, settings: Settings, row_height_rad: float
) -> DetectionRecords:
    """Return records for a table of detections, sorted into a sky index whose rows are `row_height_rad` high.

    `directions` has each detection's unit vector, and `exposures` must hold every exposure that the table names.
    """
    exposure = rows_by_id(ints(table, "exposure_id"), exposures.ids)
    mag, sigma_rad = floats(table, "mag"), sigmas_rad(table, settings)
    night, ties = exposures.rows["night"][exposure], (sigma_rad, mag, exposure)
    index, order = build_index(night, len(exposures.nights), directions, row_height_rad, ties)
    rows = np.empty(len(order), DETECTION)
    rows["direction"], rows["sigma_rad"], rows["mag"] = index.directions, sigma_rad[order], mag[order]
    rows["mag_err"] = np.nan_to_num(floats(table, "mag_err"), nan=settings.tracklets.default_mag_err)[order]
    rows["exposure"] = exposure[order]
    return DetectionRecords(rows, order, index)


def observations_of(table: pa.Table, settings: Settings) -> Observations:
    """Return a table of detections, with their times and observers' positions, as the input of an orbit fit."""
    observer_au = observers_au(table)
    directions, sigma_rad = unit_vectors(floats(table, "ra"), floats(table, "dec")), sigmas_rad(table, settings)
    return Observations(floats(table, "mjd_tdb"), observer_au, directions, np.column_stack([sigma_rad, sigma_rad]))
