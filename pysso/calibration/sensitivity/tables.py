"""Takes a station's visits from the store's rows, and gives its measured efficiency back as rows."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pysso.calibration.known import are_known
from pysso.calibration.sensitivity.depths import MeasuredDepths
from pysso.calibration.sensitivity.station import StationExposures, StationFields
from pysso.calibration.sensitivity.visits import DepthCurves, FitVisits
from pysso.observing.cameras import FocalPlane
from pysso.observing.efficiency import Curves
from pysso.observing.exposures import exposures_from
from pysso.observing.logistic import SCALE_PER_WIDTH
from pysso.observing.sensitivity import FAINT_KNOTS_MAG, RATE_KNOTS_DEG_DAY
from pysso.observing.trailing import trailing_losses_mag
from pysso.runtime.arrow import floats, ints, lists
from pysso.runtime.types import Floats
from pysso.sky.vectors import unit_vectors

DISTANT_DIMMING_MAG = 6.0
"""The apparent minus the absolute magnitude of an object at 4.5 au, at opposition."""


class StatedDepths(NamedTuple):
    """What the catalogue and the settings state for each exposure. A depth or radius that neither gives is NaN."""

    curves: Curves
    fill_factor: Floats
    radius_deg: Floats

    @property
    def logistic(self) -> DepthCurves:
        """The same curves in logistic form, with the fill factor as part of the plateau."""
        peak, half_mag, width_mag = self.curves
        return DepthCurves(peak * self.fill_factor, half_mag, SCALE_PER_WIDTH * width_mag)


def visits_on_detectors(
    visits: pa.Table, exposures: pa.Table, stated: StatedDepths, focal_plane: FocalPlane
) -> tuple[pa.Table, StatedDepths]:
    """Return the visits that test the efficiency, and what is stated of those. `exposure` is a row of `exposures`.

    A miss in a stated layout's gap or bad cell tells nothing more, and a map that was fitted to it would lose the
    synthetic objects there twice. So only visits on its working detectors are kept. Their fill factor is the share of
    the hits that lie on those and not in gaps, which is 1 unless the layout or the predictions are a little off.
    """
    visits = visits.filter(~(floats(visits, "from_centre_deg") > stated.radius_deg[ints(visits, "exposure")]))
    if not focal_plane.has_layout:
        return visits, stated
    pointings = exposures_from(exposures, np.radians(stated.radius_deg))
    directions = unit_vectors(floats(visits, "ra"), floats(visits, "dec"))
    cell = focal_plane.locate(pointings, ints(visits, "exposure"), directions).cell
    is_working, is_hit = (cell >= 0) & ~focal_plane.is_bad(cell), visits["detection_id"].is_valid().to_numpy()
    n_working, n_in_gaps = max(np.sum(is_hit & is_working), 1), np.sum(is_hit & (cell < 0))
    share = np.full(len(exposures), n_working / (n_working + n_in_gaps))
    return visits.filter(is_working), stated._replace(fill_factor=share)


def fit_visits(
    rows: pa.Table, mag_err: Floats, station: StationExposures, colour_mag: Floats, unit_trail_fwhm: Floats
) -> FitVisits:
    """Return rows of `with_known_trials` for the fits. Their `exposure` is a row of each of the last three arguments.

    A trailed source is given the magnitude of a still one that is as hard to detect. So the terms with rate measure
    only what the model of trailing leaves out.
    """
    exposure, false_match, n_nights = ints(rows, "exposure"), floats(rows, "chance"), ints(rows, "n_other_nights")
    directions = unit_vectors(floats(rows, "ra"), floats(rows, "dec"))
    # Three nights of pairs too often join different objects.
    is_trial = ~np.isnan(false_match) & ((n_nights >= 4) | (ints(rows, "n_other_detections") >= 8))
    is_known = are_known(rows)
    trailing_mag = trailing_losses_mag(unit_trail_fwhm[exposure] * np.nan_to_num(floats(rows, "rate_deg_day")))
    return FitVisits(
        source=np.unique(ints(rows, "source"), return_inverse=True)[1],
        exposure=exposure,
        night=station.night[exposure],
        band=station.band[exposure],
        hit=rows["detection_id"].is_valid().to_numpy(),
        mag=floats(rows, "mag") + trailing_mag,
        mag_err=mag_err,
        offset_mag=floats(rows, "dimming_mag") + colour_mag[exposure] + trailing_mag,
        false_match=false_match,
        is_trial=np.where(is_known, rows["is_known_trial"].to_numpy(), is_trial),
        is_marginal=(n_nights < 4) & ~is_known,
        directions=directions,
        xy=station.fields.camera_xy(exposure, directions) if station.fields else np.zeros((len(rows), 2)),
        rate_deg_day=floats(rows, "rate_deg_day"),
        past_limit_mag=np.full(len(rows), -1.0),
        catalogue_h_mag=floats(rows, "catalogue_h_mag"),
        is_asteroid=is_known & ~(floats(rows, "dimming_mag") > DISTANT_DIMMING_MAG),
    )


def depth_columns(
    measured: MeasuredDepths | None, stated: StatedDepths, tested: StatedDepths, has_layout: bool
) -> dict[str, Any]:
    """Return the efficiency columns of `exposure_calibrations`: measured where replaced, and otherwise as stated.

    `tested` is what is stated of the visits that were measured, from `visits_on_detectors`.
    """
    curves, fill_factor = stated.curves, stated.fill_factor
    zero_point_mag = np.full(len(fill_factor), np.nan)
    if measured:
        (plateau, half_mag, scale_mag), replaced = measured.depths, measured.replaced
        # If more is detected than the stated fill factor allows, that factor is wrong.
        fill_factor = np.where(replaced & (not has_layout), np.maximum(fill_factor, plateau), fill_factor)
        peak = plateau / np.maximum(tested.fill_factor if has_layout else fill_factor, 1e-9)
        fitted = (np.minimum(peak, 1), half_mag, scale_mag / SCALE_PER_WIDTH)
        curves = Curves._make(np.where(replaced, *pair) for pair in zip(fitted, curves, strict=True))
        if measured.magnitude_errors.zero_point_mag.any():
            zero_point_mag = measured.magnitude_errors.zero_point_mag
    unknown = np.where(np.isnan(curves.half_mag), np.nan, 0)
    return {
        "limit_mag": curves.half_mag,
        "peak_efficiency": curves.peak + unknown,
        "width_mag": curves.width_mag + unknown,
        "fill_factor": fill_factor + unknown,
        "zero_point_mag": zero_point_mag,
        "is_flux_cut": pa.repeat(pa.scalar(measured.is_flux_cut if measured else None, pa.bool_()), len(unknown)),
    }


def error_columns(measured: MeasuredDepths | None) -> dict[str, float | None]:
    """Return the columns of `calibrations` that give the errors of the station's mean plateau and depth."""
    names = ("sigma_mean_plateau", "sigma_mean_depth_mag", "plateau_depth_correlation")
    if not measured:
        return dict.fromkeys(names)
    sigmas = np.sqrt(np.diag(measured.covariance))
    return dict(zip(names, [*sigmas.tolist(), float(measured.covariance[0, 1] / sigmas.prod())], strict=True))


def map_tables(exposures: pa.Table, fields: StationFields, measured: MeasuredDepths) -> dict[str, pa.Table]:
    """Return a station's rows of `exposure_sensitivity` and `station_sensitivity`. It must have maps."""
    maps = measured.maps
    assert maps is not None
    by_exposure = {
        "exposure_id": exposures["exposure_id"],
        "night": exposures["night"],
        "half_width_deg": np.degrees(fields.half_width_rad),
        "throughput": lists(maps.throughput.astype(np.float32)),
        "extra_depth_mag": lists(maps.extra_depth_mag.astype(np.float32)),
    }
    by_rate = (RATE_KNOTS_DEG_DAY, maps.rate_throughput, maps.rate_depth_mag, measured.magnitude_errors.rate_bias_mag)
    station = {
        "obs_code": exposures["obs_code"][:1],
        "terms": pa.array([maps.terms], pa.list_(pa.string())),
        "camera_throughput": lists(maps.camera_throughput[None]),
        "camera_visible": lists(maps.camera_visible[None]),
        "hidden_fraction": [maps.hidden_fraction],
        "past_limit_mag": lists(FAINT_KNOTS_MAG[None]),
        "faint_throughput": lists(maps.faint_throughput[None]),
    }
    names = ("rate_deg_day", "rate_throughput", "rate_depth_mag", "rate_bias_mag")
    station |= {name: lists(values[None]) for name, values in zip(names, by_rate, strict=True)}
    return {
        "exposure_sensitivity": pa.table(by_exposure).filter(measured.replaced),
        "station_sensitivity": pa.table(station),
    }
