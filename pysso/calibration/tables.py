"""Calibrates each station, and assembles the tables of the stage `calibrate`."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.calibration.bright import bright_limit_mag
from pysso.calibration.colours import measure_colours
from pysso.calibration.error_model import ErrorModel, variance_terms
from pysso.calibration.known import are_known, with_known_trials
from pysso.calibration.offsets import no_offsets
from pysso.calibration.scatter import KINDS, MeasuredScatter, astrometric_scatter, photometric_scatter
from pysso.calibration.sensitivity.counts import station_fields
from pysso.calibration.sensitivity.depths import MeasuredDepths, measure_depths
from pysso.calibration.sensitivity.station import StationExposures
from pysso.calibration.sensitivity.tables import (
    DISTANT_DIMMING_MAG,
    StatedDepths,
    depth_columns,
    error_columns,
    fit_visits,
    map_tables,
    visits_on_detectors,
)
from pysso.observing.cameras import FocalPlane
from pysso.observing.colours import typical_colours_mag
from pysso.observing.efficiency import Curves
from pysso.observing.exposures import bands_of
from pysso.observing.sensitivity import RATE_KNOTS_DEG_DAY
from pysso.observing.trail_lengths import trails_at_unit_rate
from pysso.observing.variety import reddening
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id
from pysso.runtime.blas import one_blas_thread
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings

Columns = dict[str, Any]
POSITION_MODEL_COLUMNS = ("sigma_scale", "floor_arcsec", "faint_arcsec", "unstated_arcsec")
MAGNITUDE_MODEL_COLUMNS = ("mag_err_scale", "floor_mag", "faint_mag_err", "unstated_mag_err")

# Stars test the efficiency only if they are this much of the catalogue. In difference images they come and go anyway.
_MIN_STATIONARY_FRACTION = 0.25
_AMPLE_SIGMA_MAG = 0.06  # Once the depths are known this well, no further kind of calibrator is tried.


class Catalogue(NamedTuple):
    """What calibration reads of a survey's detections."""

    visits: pa.Table
    """The result of `with_known_visits`, in order of `source` (a number for each calibrator) and then of time."""
    brightest: pa.Table
    """The exposures' brightest detections."""
    stationary_fraction: float
    """The fraction of all detections that are of stars."""
    count_plan: pa.Table
    cells: pa.Table
    """These two are the plan and the result of counting the detections in cells, as in `sensitivity/counts.py`."""


def _dense_ranks(column: pa.ChunkedArray) -> Ints:
    """Number a text column's distinct values from 0, in sorted order, and return each row's number."""
    return np.asarray(pc.rank(column.fill_null(""), tiebreaker="dense")).astype(np.int64) - 1


def _rows_of_exposures(table: pa.Table, exposures: pa.Table) -> pa.Table:
    """Return the rows that belong to these exposures, with each one's row of `exposures` added as `exposure`."""
    table = table.filter(np.isin(ints(table, "exposure_id"), ints(exposures, "exposure_id")))
    return table.append_column("exposure", [rows_by_id(ints(table, "exposure_id"), ints(exposures, "exposure_id"))])


def _source_labels(replaced: Bools, judged: Bools | bool) -> Any:
    """Return `measured`, `confirmed` or `stated` for each exposure, to say where its values come from."""
    return np.where(replaced, "measured", np.where(judged, "confirmed", "stated"))


def _model_columns(scatter: MeasuredScatter | None, count: int, names: tuple[str, ...]) -> tuple[Columns, Bools]:
    """Return the columns that turn stated errors into measured ones, and the exposures whose errors they change.

    `names` are the columns for the four parameters of `ErrorModel`. With no `scatter`, the stated errors stand.
    """
    model, factor = (scatter.model, scatter.factor * scatter.tail_margin) if scatter else (ErrorModel(), np.ones(count))
    changed = (factor != 1) | bool(scatter and not scatter.confirmed)
    return {name: number * factor for name, number in zip(names, model[:4], strict=True)}, changed


def _error_columns(astrometry: MeasuredScatter | None, mags: MeasuredScatter | None, count: int) -> Columns:
    """Return the columns of `exposure_calibrations` that describe astrometric and photometric errors and offsets."""
    columns, changed = _model_columns(astrometry, count, POSITION_MODEL_COLUMNS)
    offsets = astrometry.offsets if astrometry else no_offsets(count)
    columns |= {
        "floor_arcsec": np.hypot(columns["floor_arcsec"], offsets.sigma_arcsec),
        "offset_east_arcsec": offsets.arcsec[:, 0],
        "offset_north_arcsec": offsets.arcsec[:, 1],
        "sigma_offset_arcsec": offsets.sigma_arcsec,
        "tail_fraction": np.full(count, astrometry.model.tail_fraction if astrometry else np.nan),
        "tail_factor": np.full(count, astrometry.model.tail_factor if astrometry else np.nan),
        "tail_margin": np.full(count, astrometry.tail_margin if astrometry else 1.0),
        "error_source": _source_labels(changed | bool(offsets.shared_arcsec), astrometry is not None),
    }
    photometry, changed = _model_columns(mags, count, MAGNITUDE_MODEL_COLUMNS)
    return columns | photometry | {"photometry_source": _source_labels(changed, mags is not None)}


def _bright_limits_mag(brightest: pa.Table, faint_mag: Floats, band: Ints) -> Floats:
    """Return each exposure's saturation limit, or NaN, from the brightest detections in its band."""
    limits_mag, exposure = np.full(len(band), np.nan), ints(brightest, "exposure")
    for number in np.unique(band):
        rows = band[exposure] == number
        edge = bright_limit_mag(
            floats(brightest, "mag")[rows], ints(brightest, "pixel")[rows], faint_mag[exposure[rows]]
        )
        if edge is not None:
            limits_mag[band == number] = np.fmax(edge[0], edge[1] + faint_mag[band == number])
    return limits_mag


def _are_distant(visits: pa.Table) -> Bools:
    """Return whether each visit is of a moving object beyond about 4.5 au."""
    is_moving: Bools = ints(visits, "kind") == KINDS.index("mover")
    return is_moving & (floats(visits, "dimming_mag") > DISTANT_DIMMING_MAG)


def _calibrator_name(kind: str, is_known: Bools) -> str:
    """Return the name to store for a kind of calibrator: `known` if most of its visits are of known objects."""
    return "known" if kind == "mover" and 2 * is_known.sum() > len(is_known) else kind


def _measure_depths(
    exposures: pa.Table, visits: pa.Table, station: StationExposures, mags: MeasuredScatter | None, is_direct: bool,
    settings: Settings,
) -> tuple[MeasuredDepths | None, str]:  # fmt: skip
    """Return the most precise measurement of a station's depths, or None, and the kind of calibrator that gave it.

    Distant moving objects are tried first, since they meet the same gaps and losses as the objects sought. Known
    asteroids then join them, if there are any. Then come all the pilot's moving objects, and then stars if the
    catalogue `is_direct`, that is, not from difference images.
    """
    colour_mag, results = typical_colours_mag(bands_of(exposures), settings), []
    visits = with_known_trials(visits)
    is_moving, is_star = (ints(visits, "kind") == KINDS.index(kind) for kind in ("mover", "star"))
    is_distant, is_known = _are_distant(visits), are_known(visits)
    # The pilot finds an asteroid only on the few nights when it looks distant, so those nights are a biased trial.
    # That is not so if it seeks near objects.
    is_fair = is_distant | (is_moving & ~is_known & settings.link.seeks_near)
    choices = [("mover", is_fair)]
    if (is_known & ~is_fair).any():
        choices.append(("mover", is_fair | is_known))
    n_always, variety = len(choices), (np.nan, np.nan)
    if (is_moving & ~is_fair & ~is_known).any():
        choices.append(("mover", is_moving))
    for number, (kind, rows) in enumerate([*choices, ("star", is_star & is_direct)], start=1):
        some = visits.filter(rows)
        exposure, mag_err = ints(some, "exposure"), floats(some, "mag_err")
        if mags:
            terms = variance_terms(mag_err, floats(some, "mag"), station.faint_mag[exposure])
            mag_err = np.sqrt(mags.model.variance(terms)) * mags.factor[exposure]
        mag_err = np.nan_to_num(mag_err, nan=settings.tracklets.default_mag_err)
        fitted = fit_visits(some, mag_err, station, colour_mag, trails_at_unit_rate(exposures, settings))
        if settings.link.seeks_near:
            fitted = fitted._replace(is_asteroid=~(floats(some, "dimming_mag") > DISTANT_DIMMING_MAG))
        if measured := measure_depths(fitted, station):
            if rows is is_fair:
                variety = measured.amplitude_mag, measured.redness_sigma_mag
            kind = _calibrator_name(kind, are_known(some))
            results.append((float(np.median(measured.sigma_mag)), kind, measured))
        if number >= n_always and results and min(sigma_mag for sigma_mag, _, _ in results) < _AMPLE_SIGMA_MAG:
            break
    _, kind, best = min(results, key=lambda result: result[0], default=(0.0, "", None))
    return best and best._replace(amplitude_mag=variety[0], redness_sigma_mag=variety[1]), kind


def _colour_columns(
    exposures: pa.Table, hits: pa.Table, limit_mag: Floats, band: Ints, settings: Settings
) -> list[Columns]:
    """Return the colour columns of each band's row of `calibrations`.

    A measured colour is injected only if it refutes the default, the user has set no other, and `calibrate.colours` is
    on.
    """
    names = exposures["band"].take(np.unique(band, return_index=True)[1]).to_pylist()
    typical_mag = np.array([settings.colour_mag(name) for name in names])
    hits = hits.filter(_are_distant(hits) & np.isfinite(floats(hits, "mag")))
    exposure = ints(hits, "exposure")
    offset_mag = floats(hits, "dimming_mag") + typical_mag[band[exposure]]
    is_reference = np.array([name == settings.reference_band for name in names])
    h_mag, limit_h_mag = floats(hits, "mag") - offset_mag, limit_mag[exposure] - offset_mag
    found = measure_colours(ints(hits, "source"), band[exposure], h_mag, limit_h_mag, is_reference)
    usual = Settings.model_construct(reference_band=settings.reference_band)
    replaced = (
        settings.calibrate.colours & found.are_refuted & (typical_mag == [usual.colour_mag(name) for name in names])
    )
    columns = {
        "measured_colour_mag": typical_mag + found.shift_mag,
        "sigma_colour_mag": found.sigma_mag,
        "injected_colour_mag": np.where(replaced, typical_mag + found.stepped_mag, np.nan),
    }
    return pa.table({name: nullable(values) for name, values in columns.items()}).to_pylist()  # type: ignore[no-any-return]


def _median(values: Floats) -> float | None:
    """Return the median of the finite values, or None if there is none."""
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else None


def _band_summary(
    rows: Bools,
    columns: Columns,
    stated: StatedDepths,
    astrometry: MeasuredScatter | None,
    mags: MeasuredScatter | None,
    depth: MeasuredDepths | None,
) -> dict[str, object]:
    """Return the errors and depths in one band's row of `calibrations`. `rows` marks that band's exposures."""
    summary: dict[str, object] = {"n_exposures": int(rows.sum()), "bright_mag": _median(columns["bright_mag"][rows])}
    for name in ("error_source", "photometry_source", "depth_source"):
        sources, counts = np.unique(columns[name][rows], return_counts=True)
        summary[name] = str(sources[counts.argmax()])
    for scatter, unit in ((astrometry, "arcsec"), (mags, "mag_err")):
        own = rows[scatter.exposure] if scatter else np.zeros(0, bool)
        summary[f"stated_{unit}"] = _median(scatter.stated[own]) if scatter else None
        summary[f"measured_{unit}"] = _median(scatter.measured[own]) if scatter else None
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = columns["peak_efficiency"] * columns["fill_factor"] / (stated.curves.peak * stated.fill_factor)
    return (
        summary
        | error_columns(depth)
        | {
            "amplitude_mag": _median(np.array([depth.amplitude_mag])) if depth else None,
            "redness_sigma_mag": _median(np.array([depth.redness_sigma_mag])) if depth else None,
            "error_calibrator": astrometry.calibrator if astrometry else None,
            "n_residuals": int(rows[astrometry.exposure].sum()) if astrometry else 0,
            "shared_arcsec": astrometry.offsets.shared_arcsec if astrometry else None,
            "n_visits": int(depth.n_visits[rows].sum()) if depth else 0,
            "depth_shift_mag": _median((columns["limit_mag"] - stated.curves.half_mag)[rows]) if depth else None,
            "sigma_depth_mag": _median(depth.sigma_mag[rows]) if depth else None,
            "plateau_ratio": _median(ratio[rows]) if depth else None,
        }
    )


def _calibrate_station(
    exposures: pa.Table, stated: StatedDepths, catalogue: Catalogue, focal_plane: FocalPlane, settings: Settings
) -> tuple[dict[str, pa.Table], list[dict[str, object]]]:
    """Return one station's rows of the tables that have a row for each exposure, and its rows of `calibrations`."""
    seen = _rows_of_exposures(catalogue.visits, exposures)
    band, faint_mag, night_mjd = (
        _dense_ranks(exposures["band"]),
        floats(exposures, "faint_mag"),
        ints(exposures, "night"),
    )
    pools = [band, np.unique(night_mjd, return_inverse=True)[1], np.arange(len(exposures))]
    hits = seen.filter(seen["detection_id"].is_valid())
    astrometry, mags = astrometric_scatter(hits, faint_mag, pools), photometric_scatter(hits, faint_mag, pools)
    if astrometry:
        is_known = are_known(hits)[ints(hits, "kind") == KINDS.index("mover")]
        astrometry = astrometry._replace(calibrator=_calibrator_name(astrometry.calibrator, is_known))
    bright_mag = _bright_limits_mag(_rows_of_exposures(catalogue.brightest, exposures), faint_mag, band)

    fields = station_fields(exposures, band, catalogue.count_plan, catalogue.cells, focal_plane)
    by_band = reddening(np.unique(bands_of(exposures)), settings.reference_band)
    inside, tested = visits_on_detectors(seen, exposures, stated, focal_plane)
    station = StationExposures(tested.logistic, faint_mag, bright_mag, by_band, band, pools[1], night_mjd, fields)
    is_direct = catalogue.stationary_fraction > _MIN_STATIONARY_FRACTION
    depth, kind = _measure_depths(exposures, inside, station, mags, is_direct, settings)
    if depth and (zero_point_mag := depth.magnitude_errors.zero_point_mag).any():
        # The search subtracts the zero points, so their scatter is no part of its errors.
        corrected_mag = floats(hits, "mag") - zero_point_mag[ints(hits, "exposure")]
        hits = hits.drop_columns("mag").append_column("mag", nullable(corrected_mag))
        mags = photometric_scatter(hits, faint_mag - zero_point_mag, pools)

    replaced, judged = (depth.replaced, depth.judged) if depth else (np.zeros(len(exposures), bool), False)
    columns = _error_columns(astrometry, mags, len(exposures))
    columns |= depth_columns(depth, stated, tested, focal_plane.has_layout)
    columns |= {"faint_mag": faint_mag, "bright_mag": bright_mag, "depth_source": _source_labels(replaced, judged)}
    arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    tables = {"exposure_calibrations": pa.table({name: exposures[name] for name in ("exposure_id", "night")} | arrays)}
    if fields and depth and depth.maps:
        tables |= map_tables(exposures, fields, depth)

    limit_mag = np.where(np.isnan(columns["limit_mag"]), faint_mag, columns["limit_mag"])
    if depth:  # A night on which the objects move slowly may measure them all too faint.
        bias_mag = np.interp(floats(hits, "rate_deg_day"), RATE_KNOTS_DEG_DAY, depth.magnitude_errors.rate_bias_mag)
        hits = hits.drop_columns("mag").append_column("mag", nullable(floats(hits, "mag") - bias_mag))
    colours = _colour_columns(exposures, hits, limit_mag, band, settings)
    return tables, [
        {name: exposures[name][first].as_py() for name in ("obs_code", "band")}
        | _band_summary(band == band[first], columns, stated, astrometry, mags, depth)
        | colours[band[first]]
        | {"depth_calibrator": kind or None}
        for first in np.unique(band, return_index=True)[1]
    ]


@one_blas_thread()  # SciPy has its own BLAS, which may have been loaded only with this module.
def calibrate(
    exposures: pa.Table, stated: StatedDepths, catalogue: Catalogue, focal_plane: FocalPlane, settings: Settings
) -> dict[str, pa.Table]:
    """Measure each station's errors, offsets, zero points, efficiency, saturation limits and colours.

    Return `exposure_calibrations` and `calibrations`, with `exposure_sensitivity` and `station_sensitivity` if any
    station needs maps.
    """
    station, visits = _dense_ranks(exposures["obs_code"]), catalogue.visits
    kind = pc.index_in(visits["kind"], pa.array(KINDS))
    catalogue = catalogue._replace(visits=visits.drop_columns("kind").append_column("kind", kind))
    parts: dict[str, list[pa.Table]] = {}
    summaries = []
    for number in np.unique(station):
        rows = station == number
        curves = Curves._make(column[rows] for column in stated.curves)
        own = StatedDepths(curves, stated.fill_factor[rows], stated.radius_deg[rows])
        tables, by_band = _calibrate_station(exposures.filter(rows), own, catalogue, focal_plane, settings)
        summaries += by_band
        for name, table in tables.items():
            parts.setdefault(name, []).append(table)
    return {name: pa.concat_tables(each) for name, each in parts.items()} | {
        "calibrations": pa.Table.from_pylist(summaries)
    }
