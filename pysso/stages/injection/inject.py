"""Turn the synthetic objects into detections, a night at a time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import floats, ints, nullable, rows_of
from pysso.stages.base import Result, Stage, Tables, Unit
from pysso.stages.injection import survey_model
from pysso.stages.injection.ephemerides import longest_light_days
from pysso.stages.injection.object_rows import objects_of
from pysso.stages.reading.maps import read_maps

if TYPE_CHECKING:
    from pysso.injection.keyed_random import KeyedRandom
    from pysso.injection.measuring import Measurements
    from pysso.observing.cameras import Camera
    from pysso.observing.crossings import Crossings
    from pysso.orbits.paths import ChebyshevPaths
    from pysso.runtime.types import Ints
    from pysso.settings import Settings
    from pysso.store import Session

_SKY_DEG2 = 4 * math.pi * math.degrees(1) ** 2

# Each night has its own range of ids. Up to MJD 100000 they are exact as doubles, as JSON readers need.
_FIRST_ID, _IDS_PER_NIGHT = -4 * 10**15 - 1, 2 * 10**10
_NIGHTS_BEFORE_MJD_ZERO = 120_000

_NIGHT_INPUTS = ("exposures", "donors", "samples", "calibrations", "trail_sample")


def _warn_if_dense(n_drawn: int, own_density_deg2: float, settings: Settings) -> None:
    """Warn if the synthetic objects are dense enough on the sky to change the search that they measure."""
    population = settings.population
    highest_deg = min(population.i_max_deg, 180 - population.i_min_deg, 90)
    density_deg2 = own_density_deg2 + n_drawn / (_SKY_DEG2 * math.sin(math.radians(highest_deg)))
    if density_deg2 > settings.inject.warn_density_deg2:
        cure = "put fewer in population.file" if population.file else "spread them over more population.passes"
        warn(
            f"there are {density_deg2:.0f} synthetic objects to a square degree, more than the "
            f"{settings.inject.warn_density_deg2:g} of inject.warn_density_deg2. So many can change the search that "
            f"they measure: {cure}"
        )


def _warn_if_unmasked(has_chips: bool, has_pixels: bool, settings: Settings) -> None:
    """Warn if real detections are masked by chip or pixel, while the camera gives synthetic ones no such values."""
    mask, camera = settings.mask, settings.inject.camera
    by_pixel = has_pixels and camera != "gpc1" and (mask.keep_x or mask.keep_y or mask.bad_pixels_file)
    if by_pixel or (has_chips and camera == "circle" and mask.bad_cells_file):
        warn(
            f"real detections are masked by their chip or pixel, which inject.camera = {camera} does not give to "
            "synthetic ones, so those are found too often. Use a camera that does, or leave the masked area out of "
            "the fill factor or the polygons"
        )


def _warn_if_untimed(n_untimed: int, settings: Settings) -> None:
    """Warn if trailing is modelled for exposures that do not state their length."""
    from pysso.observing.trail_lengths import UNSTATED_EXPOSURE_S

    if n_untimed and settings.inject.trailing:
        warn(
            f"{n_untimed:,} exposures state no exposure_s, so fast objects trail as in one of "
            f"{UNSTATED_EXPOSURE_S:g} seconds. If that is wrong, so is the selection function: ingest their lengths"
        )


def _paths(segments: pa.Table, object_id: Ints) -> ChebyshevPaths:
    """Return the paths in rows of `path_segments`, with objects numbered by their index in the sorted `object_id`."""
    from pysso.orbits.paths import DEGREE, ChebyshevPaths

    start, end = floats(segments, "start_mjd_tdb"), floats(segments, "end_mjd_tdb")
    owner = np.searchsorted(object_id, segments["object_id"].to_numpy())
    order = np.lexsort((start, owner))
    coefficients_au = np.stack([rows_of(segments, f"{axis}_au", DEGREE + 1) for axis in "xyz"], axis=1)
    return ChebyshevPaths(owner[order], start[order], end[order], coefficients_au[order])


def night_curves(night: Tables, settings: Settings) -> pa.Table:
    """Return each exposure's row of `efficiency_curves` and its `fill_factor`, as measured or else as stated."""
    exposures, samples, calibrations = night["exposures"], night["samples"], night["calibrations"]
    measured = np.array(calibrations["depth_source"].to_pylist()) == "measured"
    samples = samples.filter(~np.isin(ints(samples, "exposure_id"), ints(exposures, "exposure_id")[measured]))
    curves, fitted = survey_model.stated_curves(
        exposures, survey_model.depths_mag(exposures, settings), samples, settings
    )
    stated = (*curves, survey_model.floats_or(exposures, "fill_factor", settings.inject.fill_factor))
    *columns, fill_factor = (
        np.where(measured, floats(calibrations, name), column)
        for name, column in zip(("peak_efficiency", "limit_mag", "width_mag", "fill_factor"), stated, strict=True)
    )
    curves = type(curves)(*columns)
    table = {"exposure_id": exposures["exposure_id"], **curves._asdict()} | {
        name: fitted[name] for name in ("n_samples", "rms")
    }
    return pa.table(table | {"fill_factor": fill_factor})


def _as_detections(seen: Measurements, rows: Ints, exposure: Ints, exposures: pa.Table, camera: Camera) -> pa.Table:
    """Return the given measurements as detections, with null in any column that their exposure's real ones lack."""
    import pyarrow.compute as pc

    from pysso.sky import healpix
    from pysso.sky.vectors import radec_deg

    ra, dec = radec_deg(seen.directions[rows])
    chips, cells = (pa.array(names, pa.string()) for names in zip(*(camera.cells or [(None, None)]), strict=True))
    values = {
        **{name: nullable(getattr(seen, name)[rows]) for name in ("sigma_arcsec", "mag", "mag_err")},
        "flags": np.zeros(len(rows), dtype=np.int64),
        "chip": chips.take(seen.placement.cell[rows]),
        "cell": cells.take(seen.placement.cell[rows]),
        "x": nullable(seen.placement.x[rows]),
        "y": nullable(seen.placement.y[rows]),
    }
    unmeasured = exposures["unmeasured"].to_pylist()
    for name, column in values.items():
        values[name] = pc.if_else(np.array([name in names for names in unmeasured])[exposure[rows]], None, column)
    return pa.table({"ra": ra, "dec": dec, "healpix": healpix.pixel(healpix.NSIDE, ra, dec), **values})


def _with_trails(
    detections: pa.Table, seen: Crossings, paths: ChebyshevPaths, night: Tables, settings: Settings, random: KeyedRandom
) -> pa.Table:
    """Return the detections with the columns of their trails, given the crossing behind each."""
    from pysso.injection.trails import draw_trails
    from pysso.sky.planets import EARTH, body_state

    mjd_tdb = floats(night["exposures"], "mjd_tdb")[seen.exposure]
    velocity_au_day = (paths.states(seen.owner, mjd_tdb) - body_state(EARTH, mjd_tdb))[:, 3:]
    sources = night["trailed_exposures"].take(seen.exposure).append_column("mag_err", detections["mag_err"])
    motion, stated_arcsec = (seen.directions, velocity_au_day, seen.rate_deg_day), settings.tracklets.trail_sigma_arcsec
    for name, column in draw_trails(sources, *motion, night["trail_sample"], stated_arcsec, random).items():
        detections = detections.append_column(name, column)
    return detections


class InjectStage(Stage):
    """Observes the synthetic objects, and stores their crossings and detections. A unit is one night."""

    name = "inject"
    setting_keys = ("seed", "reference_band", "colours_mag", "inject", "tracklets.trail_sigma_arcsec")
    unit_column = "night"
    extra_sql_folders = ("sensitivity",)
    can_hold = True

    def is_idle(self, settings: Settings) -> bool:
        return not settings.population.in_store

    def external_digest(self, settings: Settings) -> str:
        return survey_model.camera_digest(settings)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        return super().plan(db, settings) if self.keys(db, settings) else []

    def keys(self, db: Session, settings: Settings) -> list[int]:
        """Return the nights to inject, if any objects were drawn, and warn of settings that would bias the result."""
        [(n_drawn, has_objects)] = db.rows("inject/all_population_blocks")
        if not has_objects:
            return []
        _warn_if_dense(n_drawn, db.rows("inject/own_density")[0][0], settings)
        [(has_chips, has_pixels)] = db.rows("inject/has_camera_positions")
        _warn_if_unmasked(has_chips, has_pixels, settings)
        _warn_if_untimed(db.rows("inject/all_untimed")[0][0], settings)
        return [night for (night,) in db.rows("inject/all_exposures")]

    def read_night(self, db: Session, settings: Settings, key: int) -> Tables:
        """Read the part of a night's input that no synthetic object changes. A subclass may add the `curves`."""
        with db.bulk.within(nights=(key, key)):
            night = {name: db.fetch(f"inject/{name}", key=key) for name in _NIGHT_INPUTS}
            if len(night["trail_sample"]):
                night["trailed_exposures"] = db.fetch("inject/trailed_exposures", key=key)
        return night | {"bands": db.fetch("inject/all_bands")} | read_maps(db, night["exposures"])

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        night = self.read_night(db, settings, key)
        times = floats(night["exposures"], "mjd_tdb")
        first, last = float(times.min()) - longest_light_days(settings), float(times.max())
        return night | {
            "objects": db.fetch("inject/objects"),
            "segments": db.fetch("inject/segments", first_mjd_tdb=first, last_mjd_tdb=last),
            **survey_model.read_camera_files(settings),
        }

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Find the night's crossings, draw which are detected and how they are measured, and count the losses."""
        from pysso.calibration.synthetic_noise import MeasuredNoise
        from pysso.injection.keyed_random import KeyedRandom
        from pysso.injection.measuring import OUTCOMES, Observer, draw_magnitudes
        from pysso.observing.colours import mean_colours
        from pysso.observing.crossings import Crossings, find_crossings
        from pysso.sky.vectors import radec_deg

        exposures, calibrations = inputs["exposures"], inputs["calibrations"]
        exposures = exposures.append_column("night", pa.repeat(key, len(exposures)))
        curves = inputs["curves"] if "curves" in inputs else night_curves(inputs, settings)
        model = survey_model.build_survey_model(exposures, curves, calibrations, inputs, settings)
        noise = (
            MeasuredNoise(calibrations, inputs["donors"], settings) if calibrations["night"].null_count == 0 else None
        )
        fwhm_arcsec = survey_model.floats_or(exposures, "fwhm_arcsec", settings.inject.fwhm_arcsec)

        objects, all_ids = objects_of(inputs["objects"]), ints(inputs["objects"], "object_id")
        paths = _paths(inputs["segments"], all_ids)
        crossings = find_crossings(paths, model.exposures, objects.phase_slope)
        object_id, exposure_id = all_ids[crossings.owner], ints(exposures, "exposure_id")[crossings.exposure]
        colours = mean_colours(inputs["bands"], settings)
        true_mag = draw_magnitudes(objects, all_ids, crossings, model, settings.seed, settings, colours)
        random, nightly = (KeyedRandom(settings.seed, object_id, own) for own in (exposure_id, key))
        observer = Observer(model, fwhm_arcsec, settings.inject, noise)
        seen = observer.observe(
            crossings.exposure, crossings.directions, true_mag, random, crossings.rate_deg_day, nightly
        )

        # Ids are assigned in random order, so that they say nothing of the object.
        found = np.flatnonzero(seen.outcome == 0)
        found = found[np.argsort(random.uniform("id")[found], kind="stable")]
        detection_id = np.zeros(len(object_id), dtype=np.int64)
        detection_id[found] = _FIRST_ID - (key + _NIGHTS_BEFORE_MJD_ZERO) * _IDS_PER_NIGHT - np.arange(len(found))
        keys = {
            "object_id": object_id,
            "exposure_id": exposure_id,
            "detection_id": pa.array(detection_id, mask=seen.outcome != 0),
        }
        detections = _as_detections(seen, found, crossings.exposure, exposures, model.focal_plane.camera)
        for name, column in keys.items():
            detections = detections.append_column(name, pa.array(column).take(found))
        if "trailed_exposures" in inputs:
            random = KeyedRandom(settings.seed, object_id[found], exposure_id[found])
            detections = _with_trails(
                detections, Crossings._make(c[found] for c in crossings), paths, inputs, settings, random
            )
        true_ra, true_dec = radec_deg(crossings.directions)
        truth = {
            "outcome": pa.array(OUTCOMES).take(seen.outcome),
            "true_ra": true_ra,
            "true_dec": true_dec,
            "true_mag": true_mag,
        }
        tables = {
            "efficiency_curves": curves.drop_columns("fill_factor"),
            "synthetic_crossings": pa.table(keys | truth),
            "synthetic_detections": detections,
        }
        lost = np.bincount(seen.outcome, minlength=len(OUTCOMES))[1:].tolist()
        counts = dict(zip(OUTCOMES[1:], lost, strict=True))
        return Result(tables, {name: n for name, n in counts.items() if n or name != "too_bright"})
