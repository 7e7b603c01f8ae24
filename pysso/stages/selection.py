"""Fits the selection function to the outcomes of the synthetic objects, and validates it."""

from __future__ import annotations

import hashlib
import math
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import floats
from pysso.stages.base import Result, Stage, Tables
from pysso.stages.injection import survey_model
from pysso.stages.injection.object_rows import objects_of
from pysso.stages.injection.population import read_footprint
from pysso.stages.reading.maps import read_maps

if TYPE_CHECKING:
    from pysso.observing.coverage import Coverage
    from pysso.observing.footprint import Footprint
    from pysso.observing.variety import Variety
    from pysso.runtime.types import Floats
    from pysso.selection.interface import Ranges
    from pysso.selection.near_features import InFieldZone
    from pysso.settings import Settings
    from pysso.store import Session

_FEW_DISCOVERIES = 200


def _gap_correlation(counts: pa.Table) -> float:
    """Return the correlation, from 0 to 1, between falling in a camera's gap in one visit and in another that night."""
    n_pairs, n_missed, n_twice = counts.to_pylist()[0].values()
    if not 0 < n_missed < n_pairs:
        return 0.0
    return float(np.clip((n_twice / n_missed - n_missed / n_pairs) / (1 - n_missed / n_pairs), 0, 1))


def _calibration_errors(exposures: pa.Table) -> Floats:
    """Return `Coverage.calibration_errors`. The stations' errors are taken to go together, which is the worst case."""
    names = ("sigma_mean_plateau", "sigma_mean_depth_mag", "plateau_depth_correlation")
    plateau, depth_mag, correlation = (np.nan_to_num(floats(exposures, name)) for name in names)
    errors = np.array([[plateau, correlation * depth_mag], [0 * plateau, np.sqrt(1 - correlation**2) * depth_mag]])
    return errors if errors.any() else errors[:0]


def injected_variety(inputs: Tables, settings: Settings) -> Variety:
    """Return the distribution of the typical synthetic objects' colours and light curves."""
    from pysso.observing.colours import mean_colours
    from pysso.observing.variety import Variety

    amplitude_mag, period_hours = settings.population.max_amplitude_mag / math.sqrt(3), settings.population.period_hours
    colours = mean_colours(inputs["bands"], settings)
    return Variety(colours, 0.0, settings.inject.colour_scatter_mag, amplitude_mag, math.prod(period_hours) ** 0.5)


def _survey_variety(injected: Variety, exposures: pa.Table, settings: Settings) -> Variety:
    """Return the distribution for objects with no values of their own: as set, else as measured, else as injected."""
    from pysso.observing.variety import OTHER_COLOUR_MAG

    def chosen(name: str) -> float | None:
        measured = floats(exposures, name)[np.isfinite(floats(exposures, name))]
        given: float | None = getattr(settings.selection, name)
        return float(np.median(measured)) if given is None and len(measured) else given

    if (amplitude_mag := chosen("amplitude_mag")) is not None:
        injected = injected._replace(amplitude_mag=amplitude_mag)
    sigma_mag = chosen("redness_sigma_mag") if settings.calibrate.colours else settings.selection.redness_sigma_mag
    if sigma_mag is not None:
        injected = injected._replace(redness_sigma_mag=sigma_mag, scatter_mag=min(OTHER_COLOUR_MAG, sigma_mag))
    return injected


def _follows_near(settings: Settings) -> bool:
    """Return whether near objects may be found. An outside linker may find any of the kinds that were injected."""
    return settings.link.seeks_near or (settings.link.imported_only and bool(settings.population.kinds))


def coverage_of(inputs: Tables, epoch_mjd_tdb: float, settings: Settings) -> Coverage:
    """Return the survey's model and the search's rules as the selection function uses them, from the stage's input."""
    from pysso.observing.coverage import SearchRules, covered_exposures, make_coverage

    table = inputs["exposures"]
    model = survey_model.build_survey_model(table, table, table, inputs, settings)
    focal_plane = model.focal_plane
    rules = SearchRules(
        live_share=focal_plane.active_map() if focal_plane.has_layout else np.ones((1, 1)),
        half_width_rad=focal_plane.half_width_rad if focal_plane.has_layout else 1.0,
        gap_correlation=_gap_correlation(inputs["gap_counts"]) if focal_plane.has_layout else 0.0,
        max_gap_days=settings.tracklets.max_gap_hours / 24,
        max_rate_rad_day=math.radians(settings.tracklets.max_rate_deg_day),
        min_r_au=float(settings.link.min_r_au),
    )
    if settings.link.singles:
        from pysso.linking.singles.linker import REACH

        min_r_au, min_nights = settings.link.singles_min_r_au / REACH, float(settings.discoveries.min_nights)
        rules = rules._replace(singles_min_r_au=min_r_au, singles_min_nights=min_nights)
    exposures, (_, night, observer_au, *_) = covered_exposures(model, epoch_mjd_tdb), model.exposures
    errors = _calibration_errors(table)
    losses = (model.sensitivity, errors, model.unit_trail_fwhm)
    return make_coverage(exposures, night, observer_au, epoch_mjd_tdb, rules, *losses, _follows_near(settings))


def _footprint(inputs: Tables) -> Footprint | None:
    """Return the footprint that the stage's input carries as a table, or None if it has none."""
    from pysso.observing.footprint import Footprint

    if "footprint" not in inputs:
        return None
    return Footprint(**{name: np.array(values) for name, values in inputs["footprint"].to_pylist()[0].items()})


def _injected_ranges(limits: dict[str, float], settings: Settings) -> Ranges:
    """Return the ranges of elements and magnitude within which objects were injected."""
    ranges = {
        "q_au": (limits["q_min_au"], limits["q_max_au"]),
        "a_au": (0.0, limits["a_max_au"]),
        "e": (limits["e_min"], limits["e_max"]),
        "i_deg": (limits["i_min_deg"], limits["i_max_deg"]),
        **{name: getattr(settings.population, name) for name in ("node_deg", "peri_deg", "mean_anomaly_deg")},
        "mag": (limits["mag_min"], limits["mag_max"]),
    }
    return {name: ranges[name] for name in ("q_au", "e", "i_deg", "mag")} if settings.population.kinds else ranges


def _in_field_zone(brightest_mag: float, settings: Settings) -> InFieldZone:
    """Return how the injected objects looked while in the fields. Only `population.kinds` limits their distances."""
    from pysso.injection.kinds import KINDS
    from pysso.selection.near_features import InFieldZone

    kinds = [KINDS[name].whole for name in settings.population.kinds]
    boxes = [(kind.q_au, kind.delta_au, kind.excess_km_s) for kind in kinds] or [((0, math.inf), (0, math.inf), (0, 0))]
    q_au, delta_au, excess_km_s = np.array(boxes, float).transpose(1, 0, 2)
    return InFieldZone(q_au, delta_au, excess_km_s, brightest_mag)


def _enough_to_learn(n_injected: int, n_discovered: int, settings: Settings) -> bool:
    """Return whether enough synthetic objects were discovered to fit a selection function, and warn if they are few."""
    enough = n_discovered >= settings.selection.min_discoveries
    if not enough or n_discovered < _FEW_DISCOVERIES:
        needed = settings.selection.min_discoveries
        outcome = "the selection function is rough" if enough else f"no selection function is fitted: it needs {needed}"
        is_aimed = settings.population.footprint_only or settings.population.kinds
        advice = "Raise population.size" + ("" if is_aimed else ", or set population.footprint_only")
        if settings.relies_on_imports:
            advice = "Only imported linkages count: see that all were imported, or else export and link more objects"
        warn(f"only {n_discovered:,} of {n_injected:,} synthetic objects were discovered, so {outcome}. {advice}")
    return enough


class SelectionStage(Stage):
    """Fits the selection function to all the injected objects, as one unit."""

    name = "selection"
    measures_search = True
    extra_sql_folders = ("population", "inject", "sensitivity")
    setting_keys = (
        "seed", "reference_band", "colours_mag", "selection", "population", "inject", "tracklets", "link",
        "discoveries.min_nights",
    )  # fmt: skip

    def is_idle(self, settings: Settings) -> bool:
        return not settings.population.size

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        names = ["injections", "zone", "exposures"] + ["gap_counts"] * (settings.inject.camera != "circle")
        inputs = {name: db.fetch(f"selection/{name}") for name in names} | survey_model.read_camera_files(settings)
        inputs |= {"bands": db.fetch("inject/all_bands")} | read_maps(db, inputs["exposures"])
        if (footprint := read_footprint(db, settings)) is not None:
            inputs["footprint"] = pa.table({name: [array.tolist()] for name, array in footprint._asdict().items()})
        return inputs

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Fit both functions, and return their file, out-of-sample predictions, Brier scores and marginals."""
        objects = inputs["injections"]
        discovered = objects["discovered"].to_numpy()
        summary = {"n_injected": len(objects), "n_discovered": int(discovered.sum())}
        if not _enough_to_learn(summary["n_injected"], summary["n_discovered"], settings):
            return Result({"selection_functions": pa.Table.from_pylist([summary | {"status": "too_few"}])})

        from pysso.injection.keyed_random import text_key
        from pysso.observing.colours import colours_by_band
        from pysso.selection.calibrated import fit_calibrated
        from pysso.selection.function import SelectionFunction
        from pysso.selection.marginals import PARAMETERS, PARAMETERS_OF_KINDS, marginalise
        from pysso.selection.nearest import are_centaurs, fit_apart
        from pysso.selection.outside import fit_outside

        rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(text_key(self.name),)))
        wanted, epoch_mjd_tdb = settings.selection, objects["epoch_mjd_tdb"][0].as_py()
        injected, variety = objects_of(objects), injected_variety(inputs, settings)
        states = injected.states
        columns = {
            name: floats(objects, name) for name in (PARAMETERS_OF_KINDS if settings.population.kinds else PARAMETERS)
        }
        coverage = coverage_of(inputs, epoch_mjd_tdb, settings)
        fit = fit_outside if settings.link.imported_only else fit_calibrated
        calibrated, out_of_sample = fit(injected, discovered, coverage, variety, wanted.members, rng)
        calibrated = calibrated._replace(variety=_survey_variety(variety, inputs["exposures"], settings))
        zone = _injected_ranges(inputs["zone"].to_pylist()[0], settings)
        if _follows_near(settings):
            calibrated = calibrated._replace(in_field_zone=_in_field_zone(zone["mag"][0], settings))
        apart = are_centaurs(states) & wanted.centaurs_apart
        nearest, others, left_out = fit_apart(states, floats(objects, "mag"), discovered, apart)
        file = SelectionFunction(
            epoch_mjd_tdb,
            settings.reference_band,
            colours_by_band(inputs["bands"], settings),
            wanted.model,
            zone,
            calibrated,
            nearest,
            _footprint(inputs),
            others,
        ).to_bytes()

        # A focused pass chose by orbit and H, on which the fits are conditioned, so only means need the weights.
        predictions, weight = (
            {"nearest": left_out.astype(float), "calibrated": out_of_sample},
            floats(objects, "weight"),
        )
        marginals, bootstraps = marginalise(
            columns, discovered, predictions, wanted.bins, wanted.bootstraps, rng, weight
        )
        scores = {
            f"brier_{model}": float(np.average((p - discovered) ** 2, weights=weight))
            for model, p in predictions.items()
        }
        fitted = {"status": "ok", "digest": hashlib.sha256(file).hexdigest(), "file": file}
        validation = [
            pa.table({"object_id": objects["object_id"], "model": pa.repeat(model, len(p)), "probability": p})
            for model, p in predictions.items()
        ]
        tables = {
            "selection_functions": pa.Table.from_pylist([summary | scores | fitted]),
            "selection_validation": pa.concat_tables(validation),
            "selection_marginals": marginals,
            "selection_bootstraps": bootstraps,
        }
        return Result(tables)
