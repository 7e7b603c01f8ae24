"""Draws the synthetic objects, and reads the user's own, a block at a time."""

from __future__ import annotations

import hashlib
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import PyssoWarning, warn
from pysso.stages.base import Result, Stage, Tables, Unit, file_digest
from pysso.stages.injection import own_orbits, survey_model
from pysso.stages.injection.object_rows import object_columns

if TYPE_CHECKING:
    from pysso.injection.population import Population
    from pysso.observing.exposures import Exposures
    from pysso.observing.footprint import Footprint
    from pysso.observing.variety import MeanColours
    from pysso.runtime.types import Floats, Ints
    from pysso.settings import Settings
    from pysso.store import Session

BLOCK_SIZE = 5000
_SLOW_SIZE = 500_000


def _read_inputs(db: Session, settings: Settings) -> Tables:
    """Read the exposures and the camera's files."""
    return {"exposures": db.fetch("population/exposures"), **survey_model.read_camera_files(settings)}


def _epoch_mjd_tdb(inputs: Tables) -> float:
    """Return the epoch of the synthetic objects, which is the survey's midpoint."""
    return float(inputs["exposures"]["midpoint_mjd_tdb"][0].as_py())


def _depths_mag(inputs: Tables, settings: Settings) -> Floats:
    """Return each exposure's depth in the reference band."""
    from pysso.observing.colours import survey_colours_mag

    exposures = inputs["exposures"]
    return survey_model.depths_mag(exposures, settings) - survey_colours_mag(exposures, settings)


def _mag_range(inputs: Tables, settings: Settings) -> tuple[float, float]:
    """Return the range of magnitudes to draw, in the reference band."""
    from pysso.injection.population import magnitude_range

    return magnitude_range(_depths_mag(inputs, settings), settings.population)


def _median_depth_mag(inputs: Tables, settings: Settings) -> float:
    """Return the median depth in the reference band, in steps of 0.25 mag so that a small change leaves the draw."""
    return round(4 * float(np.median(_depths_mag(inputs, settings)))) / 4


def _colours(inputs: Tables, settings: Settings) -> MeanColours | None:
    """Return the mean colours about which the objects' own are drawn, or None if injection gives them their colours."""
    from pysso.observing.colours import mean_colours

    return mean_colours(inputs["exposures"], settings) if settings.population.wide_fraction else None


def _n_drawn_blocks(settings: Settings) -> int:
    """Return the number of blocks that are drawn at random. Those of `population.file` follow them."""
    return -(-settings.population.size // BLOCK_SIZE)


def _fields(inputs: Tables, settings: Settings) -> Exposures:
    """Return the exposures with their fields of view, or raise an `InputError` if one has no radius."""
    from pysso.observing.exposures import exposures_from

    exposures = inputs["exposures"]
    radii_rad = survey_model.radii_rad(exposures, survey_model.focal_plane_of(inputs, exposures, settings), settings)
    return exposures_from(exposures, radii_rad)


def _footprint(inputs: Tables, settings: Settings) -> Footprint | None:
    """Return the survey's footprint, or None unless `population.footprint_only` chooses the objects by it."""
    from pysso.observing.footprint import make_footprint

    # Found in any case, so that a missing radius is reported before the integration and not after it.
    fields = _fields(inputs, settings)
    if not settings.population.footprint_only or settings.population.kinds:
        return None
    return make_footprint(fields, _epoch_mjd_tdb(inputs))


def warn_of_unused_settings(settings: Settings) -> None:
    """Warn if ranges of elements were set, though `population.kinds` says what to draw."""
    if settings.population.size and (unused := settings.population.unused_keys):
        warn(
            f"population.kinds says which objects are drawn, so population.{', '.join(unused)} had no effect. "
            "To draw by the ranges of the elements, set population.kinds=[]"
        )


def _drawn_limits(settings: Settings) -> dict[str, object]:
    """Return the columns of `population_blocks` that bound the orbits."""
    from pysso.injection.kinds import KINDS, excess_eccentricity

    wanted = settings.population
    if not wanted.kinds:
        limits = {"footprint_only", "q_min_au", "q_max_au", "e_min", "e_max", "i_min_deg", "i_max_deg"}
        return wanted.model_dump(include=limits) | {"a_max_au": wanted.largest_a_au}
    ranges = [KINDS[name].whole for name in wanted.kinds]
    return {
        "footprint_only": False,
        "q_min_au": min(each.q_au[0] for each in ranges),
        "q_max_au": max(each.q_au[1] for each in ranges),
        "e_min": float(all(each.excess_km_s[1] for each in ranges)),
        "e_max": max(float(np.ceil(excess_eccentricity(each.q_au[1], each.excess_km_s[1]))) for each in ranges),
        "a_max_au": np.inf,
        "i_min_deg": 0.0,
        "i_max_deg": 180.0,
    }


def read_footprint(db: Session, settings: Settings) -> Footprint | None:
    """Return the footprint that every synthetic object can reach, or None if they were not chosen by one."""
    inputs = _read_inputs(db, settings)
    return _footprint(inputs, settings) if settings.population.size and len(inputs["exposures"]) else None


class PopulationStage(Stage):
    """Draws the synthetic objects. A unit is one block of `BLOCK_SIZE` objects."""

    name = "population"
    setting_keys = ("seed", "reference_band", "colours_mag", "population")
    unit_column = "block"
    can_hold = True

    def is_idle(self, settings: Settings) -> bool:
        return not settings.population.in_store

    def external_digest(self, settings: Settings) -> str:
        """Return only those injection settings that shape the draw, since a new draw means a new integration."""
        population, inject = settings.population, settings.inject
        parts: list[object] = []
        if population.footprint_only or population.kinds:
            parts += [inject.camera, inject.radius_deg, file_digest(inject.camera_file, "inject.camera_file")]
        if None in (population.mag_min, population.mag_max) or population.kinds:
            parts += [sorted(inject.limit_mag.items()), inject.colours]
        if population.wide_fraction or population.file:
            parts += [inject.colours, inject.colour_scatter_mag, file_digest(population.file, "population.file")]
        return repr(parts)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each block, with a digest of the epoch, the magnitudes, the colours and any footprint."""
        from pysso.observing.colours import colours_by_band
        from pysso.observing.exposures import bands_of

        if not len((inputs := _read_inputs(db, settings))["exposures"]):
            return []
        warn_of_unused_settings(settings)
        if settings.population.size >= _SLOW_SIZE:
            warn(
                f"population.size is {settings.population.size:,}: integrating and injecting so many synthetic objects "
                "comes before the search, and is slow however small the survey. To search without them, stop and run "
                "with --set population.size=0; a smaller size with population.footprint_only=true suits a small field"
            )
        digest = hashlib.sha256(repr((_epoch_mjd_tdb(inputs), _mag_range(inputs, settings))).encode())
        for array in _footprint(inputs, settings) or ():
            digest.update(array.tobytes())
        if settings.population.kinds:
            fields = _fields(inputs, settings)
            for array in (fields.mjd_tdb, fields.centres, fields.radius_rad, fields.observer_au):
                digest.update(array.tobytes())
            digest.update(repr(_median_depth_mag(inputs, settings)).encode())
        n_blocks = _n_drawn_blocks(settings)
        if settings.population.wide_fraction or settings.population.file:
            digest.update(repr(sorted(colours_by_band(inputs["exposures"], settings).items())).encode())
            digest.update(repr(np.unique(bands_of(inputs["exposures"])).tolist()).encode())
        if settings.population.file:
            n_blocks += -(-len(own_orbits.read_own_orbits(inputs["exposures"], settings)) // BLOCK_SIZE)
        return [Unit(block, digest.hexdigest()) for block in range(n_blocks)]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        inputs = _read_inputs(db, settings)
        if settings.population.file and (own_block := key - _n_drawn_blocks(settings)) >= 0:
            with warnings.catch_warnings(action="ignore", category=PyssoWarning):  # The plan has given them.
                orbits = own_orbits.read_own_orbits(inputs["exposures"], settings)
            inputs["orbits"] = orbits.slice(own_block * BLOCK_SIZE, BLOCK_SIZE)
        return inputs

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        if "orbits" in inputs:
            first_id = settings.population.size + (key - _n_drawn_blocks(settings)) * BLOCK_SIZE
            rows = own_orbits.as_synthetic_objects(inputs["orbits"], inputs["exposures"], first_id, settings)
            return Result({"synthetic_objects": rows})
        object_id = np.arange(key * BLOCK_SIZE, min((key + 1) * BLOCK_SIZE, settings.population.size))
        drawn = self.draw(inputs, settings, len(object_id), (key,))
        counts = {"misses_footprint": drawn.n_drawn - len(object_id)}
        return Result(self.tables(inputs, settings, drawn, object_id), counts)

    def draw(self, inputs: Tables, settings: Settings, size: int, stream: tuple[int, ...]) -> Population:
        """Draw `size` objects from the random stream that the seed and `stream` identify."""
        from pysso.injection.keyed_random import text_key
        from pysso.injection.kinds import draw_kinds
        from pysso.injection.population import draw_population

        seed = np.random.SeedSequence(settings.seed, spawn_key=(text_key(self.name), *stream))
        epoch_mjd_tdb, mag_range = _epoch_mjd_tdb(inputs), _mag_range(inputs, settings)
        footprint, colours = _footprint(inputs, settings), _colours(inputs, settings)
        scatter_mag = settings.inject.colour_scatter_mag
        if settings.population.kinds:
            depth_mag, fields = _median_depth_mag(inputs, settings), _fields(inputs, settings)
            return draw_kinds(
                size, epoch_mjd_tdb, mag_range, depth_mag, settings.population, seed, fields, colours, scatter_mag
            )
        return draw_population(
            size, epoch_mjd_tdb, mag_range, settings.population, seed, footprint, colours, scatter_mag
        )

    def tables(self, inputs: Tables, settings: Settings, drawn: Population, object_id: Ints) -> Tables:
        """Return the rows of `synthetic_objects` and `population_blocks` for a draw."""
        wanted, mag_range = settings.population, _mag_range(inputs, settings)
        bands = own_orbits.named_bands(inputs["exposures"]) if wanted.wide_fraction else None
        objects = {"object_id": object_id, "mag": drawn.mag, **drawn.elements._asdict()}
        objects |= object_columns(drawn.objects, bands) | ({"is_wide": drawn.is_wide} if wanted.wide_fraction else {})
        objects |= drawn.in_field._asdict() if drawn.in_field else {}
        block = _drawn_limits(settings) | {
            "n_drawn": drawn.n_drawn,
            "n_kept": len(object_id),
            "mag_min": mag_range[0],
            "mag_max": mag_range[1],
        }
        return {"synthetic_objects": pa.table(objects), "population_blocks": pa.Table.from_pylist([block])}
